# All the cores of this machine: snakemake --profile profiles/local
cores: all
