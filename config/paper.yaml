# The paper's size, on top of config.yaml: snakemake --cores all --configfile config/paper.yaml
processes:
  ttbar:
    generate: {files: 10, events: 246000} # 1.2 million are selected
    smeft:
      learner: {min_leaf: 50}
  drell_yan:
    generate: {events: 200000}
nuisances:
  shower:
    samples:
      ttbar:
        generate: {files: 10, events: 246000}
learner:
  n_trees: 300
  early_stopping: false
