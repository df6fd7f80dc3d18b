usage:
  mandatory-flags:
    desc: Install the package into Snakemake's environment first (`pip install .`), since the rules are planned by it.
  software-stack-deployment:
    conda: true
    apptainer: false
    apptainer+conda: false
  report: true
