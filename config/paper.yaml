# The paper's size, on top of config.yaml: snakemake --cores all --configfile config/paper.yaml
processes:
  ttbar:
    generate: {files: 10, events: 246000} # 1.2 million are selected
  drell_yan:
    generate: {events: 200000}
nuisances:
  shower:
    samples:
      ttbar:
        generate: {files: 10, events: 246000}
