# snakemake --profile profiles/cern
# For CERN's batch service, from lxplus. These settings have not been run there.
# Keep the analysis folder and the installation on AFS, and read large inputs by root:// URLs.

# Your site: edit these.
default-resources:
  # classad_AccountingGroup: "'group_u_CMS.users'"
  classad_WantOS: "'el9'"
  getenv: "'True'" # off by default, which would hide your grid proxy and library paths
  # The plugin reads these, not Snakemake's own. Our rules replace them with their needs.
  htcondor_request_mem_mb: 2000
  htcondor_request_disk_mb: 1000
  allowed_execute_duration: 3600
  classad_MaxRuntime: 3600 # without it the pool ends a job after 20 minutes
jobs: 200 # in the queue at once
cores: 4 # the most for one job; unset, the submit host's cores would cap it

executor: htcondor
htcondor-jobdir: logs/htcondor
htcondor-held-timeout: 0 # a job held for its memory or time is removed, and retried at once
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
