"""Where each job writes, as patterns for both Snakemake and `str.format`."""

from refinable.config.samples import GENERATED

__all__ = ["GENERATED"]

SKIM = "results/skims/{sample}/{file}.parquet"
EVENTS = "results/events/{process}/{variation}.parquet"
WEIGHTS = "results/weights/{process}/{name}.npz"
SURROGATE = "results/surrogates/{process}/{name}.npz"
COLUMNS = "results/columns/{process}/{name}.npz"
LIKELIHOOD = "results/likelihood"
BINNED_LIKELIHOOD = "results/likelihood_binned"
ANY_LIKELIHOOD = "results/{likelihood,likelihood|likelihood_binned}"
CUTFLOW = "results/cutflow.csv"

# Not an output of any rule: Snakemake removes a job's outputs before it retries the job.
CHECKPOINT = "results/checkpoints/{process}/{name}.npz"
