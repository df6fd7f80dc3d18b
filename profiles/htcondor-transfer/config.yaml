# snakemake --profile profiles/htcondor-transfer
# For workers that do not see the analysis folder. They must see the installation, at its path here.

# Your site: edit these.
default-resources:
  # classad_AccountingGroup: group_physics.me
  # requirements: "'OpSysMajorVer == 9'"
  getenv: "'True'" # off by default, which would hide your grid proxy and library paths
  # The plugin reads these three, not Snakemake's own. Our rules replace them with their needs.
  htcondor_request_mem_mb: 2000
  htcondor_request_disk_mb: 1000
  allowed_execute_duration: 3600
jobs: 200 # in the queue at once
cores: 4 # the most for one job; unset, the submit host's cores would cap it

executor: htcondor
shared-fs-usage: none
htcondor-jobdir: logs/htcondor
htcondor-held-timeout: 0 # a job held for its memory or time is removed, and retried at once
latency-wait: 60
retries: 2 # each with twice the memory, disk and time
keep-going: true

# Jobs that take seconds share a batch job, sixteen at a time.
# Skims cannot, as each is sent its file.
groups:
  weights: weights
  weights_batch: weight_batches
  evaluate: columns
group-components:
  weights: 16
  weight_batches: 16
  columns: 16
