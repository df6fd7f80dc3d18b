# On top of toy.yaml, this gives every rule a job.
validation: {replicas: 4, compare: {scale: {min_leaf: 2000}}}
toys:
  few: {pois: [c1]}
