"""What a job asks of the batch system: more for larger inputs, and twice as much on each retry."""

from dataclasses import dataclass
from math import ceil


@dataclass(frozen=True)
class Needs:
    """Each pair is a fixed part and a part per MB of input."""

    mem_mb: tuple[float, float] = (1000, 4)
    runtime: tuple[float, float] = (10, 0.02)
    disk_mb: tuple[float, float] = (500, 1)
    max_threads: int = 1
    mb_per_thread: float = 100
    """Below this, a second job uses a core better than a second thread does."""

    def amount(self, resource: str, input_mb: float, attempt: int) -> int:
        """Return how much of a resource to ask for, given the inputs' size and the attempt."""
        fixed, per_mb = getattr(self, resource)
        return ceil((fixed + per_mb * input_mb) * 2 ** (attempt - 1))

    def threads(self, input_mb: float) -> int:
        """Return the number of threads for inputs of this size."""
        return min(self.max_threads, 1 + int(input_mb / self.mb_per_thread))


_TRAINING = Needs(mem_mb=(1000, 8), runtime=(20, 0.3), max_threads=4)
_MERGING = Needs(mem_mb=(1500, 4), runtime=(10, 0.05), max_threads=4, mb_per_thread=400)
_FITS = Needs(mem_mb=(1000, 2), runtime=(15, 0.2), max_threads=4, mb_per_thread=500)
_LONG_FITS = Needs(mem_mb=(1000, 3), runtime=(60, 0.5), max_threads=4, mb_per_thread=500)

NEEDS = {
    "generate": Needs(mem_mb=(2000, 0), runtime=(30, 0)),
    # These three stream their input in chunks.
    "skim": Needs(mem_mb=(2000, 0)),
    **dict.fromkeys(("derive", "derive_batch"), Needs(mem_mb=(1500, 0.5), runtime=(15, 0.05))),
    **dict.fromkeys(("weights", "weights_batch", "tally"), Needs(mem_mb=(1500, 1))),
    "train": _TRAINING,
    "train_replica": _TRAINING,
    "train_compared": _TRAINING,
    "evaluate": Needs(),
    "merge": _MERGING,
    "combine": _MERGING,
    "cutflow": Needs(),
    "validate": Needs(),
    "validate_compared": Needs(),
    "features": Needs(),
    "figures": Needs(runtime=(20, 0.02)),
    "report": Needs(),
    "hepdata": Needs(),
    "smefit": Needs(),
    "distributions": Needs(mem_mb=(1500, 8), runtime=(15, 0.1)),
    "goodness_of_fit": Needs(mem_mb=(1500, 6), runtime=(30, 0.3), max_threads=4),
    "limits": _LONG_FITS,
    "directions": _LONG_FITS,
    "energy_cut": Needs(mem_mb=(1500, 4), runtime=(30, 0.3), max_threads=4),
    "simulation_statistics": _FITS,
    "scan_grid": _FITS,
    "scan_batch": _LONG_FITS,
    "scan": _FITS,
    "intervals": _FITS,
    "impacts": _LONG_FITS,
    "closure": _LONG_FITS,
    "replica_fit": _FITS,
    "toy_batch": _LONG_FITS,
    "toys": _FITS,
}
