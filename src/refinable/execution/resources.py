"""What a job asks of the batch system: more for larger inputs, and twice as much on each retry."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any

from refinable.execution.usage import megabytes
from refinable.records import Record
from refinable.stages.common.job import leaves


@dataclass(frozen=True)
class Needs:
    """Each pair is a fixed part and a part per MB of input."""

    mem_mb: tuple[float, float] = (1000, 4)
    """Of the input that it holds at one time."""
    runtime: tuple[float, float] = (10, 0.02)
    disk_mb: tuple[float, float] = (500, 2)
    """Of the input that is sent to it."""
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


def held_mb(inputs: Any) -> float:
    """Return the size of a job's inputs less the skims, and with only its largest variation."""
    paths, variations = list[str](), [0.0]
    for name, value in _fields(inputs):
        if name == "varied" and isinstance(value, dict):
            variations += (megabytes(leaves(files)) for files in value.values())
        elif name not in ("skims", "slim"):
            paths += leaves(value)
    return megabytes(paths) + max(variations)


def _fields(value: Any) -> Iterator[tuple[str, Any]]:
    """Those of the innermost records, or a nameless one."""
    named: Any = value.items() if isinstance(value, dict) else [("", value)]
    if isinstance(value, Record):
        named = [(name, getattr(value, name)) for name in value.__struct_fields__]
    for name, item in named:
        is_whole = isinstance(value, Record) and name in ("skims", "slim", "varied")
        if isinstance(item, Record | dict) and not is_whole:
            yield from _fields(item)
        else:
            yield name * is_whole, item


_TRAINING = Needs(mem_mb=(1000, 8), runtime=(15, 0.1), max_threads=4, mb_per_thread=300)
_MERGING = Needs(mem_mb=(1500, 3.5), max_threads=4, mb_per_thread=400)
# Fits to observed data sum over every row, and take several times as long as expected limits.
_FITS = Needs(mem_mb=(1000, 2), runtime=(10, 0.05), max_threads=4, mb_per_thread=500)
_LONG_FITS = Needs(mem_mb=(1000, 4), runtime=(20, 0.1), max_threads=4, mb_per_thread=500)

NEEDS = {
    "generate": Needs(mem_mb=(2000, 0), runtime=(30, 0)),
    # These stream their skims in chunks.
    "skim": Needs(mem_mb=(2000, 0)),
    **dict.fromkeys(("derive", "derive_batch"), Needs(mem_mb=(2000, 0.5), runtime=(15, 0.03))),
    **dict.fromkeys(("weights", "weights_batch", "slim", "tally"), Needs(mem_mb=(1500, 3))),
    **dict.fromkeys(("train", "train_replica", "train_compared"), _TRAINING),
    **dict.fromkeys(("merge", "combine"), _MERGING),
    **dict.fromkeys(("evaluate", "cutflow", "validate", "validate_compared"), Needs()),
    **dict.fromkeys(("features", "report", "hepdata", "smefit"), Needs()),
    "unblind": Needs(),
    **dict.fromkeys(("read_external", "pyhf_workspace", "datacard"), Needs(mem_mb=(2000, 4))),
    **dict.fromkeys(("learn_bins", "synchronise"), _LONG_FITS),
    "figures": Needs(runtime=(20, 0.02)),
    "distributions": Needs(mem_mb=(1500, 4)),
    "goodness_of_fit": Needs(mem_mb=(1500, 6), runtime=(30, 0.3), max_threads=4),
    "energy_cut": Needs(mem_mb=(1500, 4), runtime=(20, 0.05), max_threads=4, mb_per_thread=400),
    "closure": Needs(mem_mb=(1500, 5), runtime=(15, 0.02), max_threads=4, mb_per_thread=500),
    **dict.fromkeys(("intervals", "scan_grid", "scan", "toys"), _FITS),
    **dict.fromkeys(("replica_fit", "simulation_statistics"), _FITS),
    **dict.fromkeys(("poi_batch", "limits", "directions", "impacts", "scan_batch"), _LONG_FITS),
    "toy_batch": Needs(mem_mb=(1000, 4), runtime=(60, 0.5), max_threads=4),
}
