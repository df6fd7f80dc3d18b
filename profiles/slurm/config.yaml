# snakemake --profile profiles/slurm

# Your site: edit these. Left out, they are the cluster's defaults for you.
default-resources:
  # slurm_account: my_account
  # slurm_partition: my_partition
  tmpdir: system_tmpdir
jobs: 200 # in the queue at once
cores: 4 # the most for one job; unset, the submit host's cores would cap it

executor: slurm
latency-wait: 60
retries: 2 # each with twice the memory, disk and time
keep-going: true

# Jobs that take seconds share a batch job, sixteen at a time.
groups:
  skim: skims
  weights: weights
  weights_batch: weight_batches
  evaluate: columns
group-components:
  skims: 16
  weights: 16
  weight_batches: 16
  columns: 16
