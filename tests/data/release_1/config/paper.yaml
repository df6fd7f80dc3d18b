# The paper's size, on top of config.yaml: snakemake --cores all --configfile config/paper.yaml
learner:
  n_trees: 300
  early_stopping: false
# Three surrogates learn noise with the paper's leaves and rate: see docs/study.md.
processes:
  ttbar:
    generate: {files: 10, events: 246000} # 1.2 million are selected
    smeft:
      learner: {min_leaf: 2000}
  drell_yan:
    generate: {events: 200000}
nuisances:
  jes:
    learner: {min_leaf: 30000, learning_rate: 0.1}
  shower:
    samples:
      ttbar:
        generate: {files: 10, events: 246000}
    learner: {min_leaf: 30000, learning_rate: 0.02}
# The background, which the paper does not have, is small.
ratios:
  learner: {early_stopping: true}
