"""What a NanoAOD file says about the events that a skim dropped."""

from typing import Any

import awkward as ak
import numpy as np

from refinable.inputs.readers.base import Generated

# PocketCoffea's: the sum of genWeight before its skim over that after it, for the event's chunk.
_RESCALE = "skimRescaleGenWeight"


def find_generated(directory: Any, tree: Any) -> Generated | None:
    """Take a ROOT file and its tree of events. Return None if the file has no count."""
    branches = dict(tree.items(recursive=False))
    counted = _from_runs(directory["Runs"], tree, branches) if "Runs" in directory else None
    if counted and counted.weight is not None:
        return counted
    if not tree.num_entries or not {_RESCALE, "genWeight"} <= set(branches):
        return counted
    own, factor = (ak.to_numpy(branches[name].array()) for name in ("genWeight", _RESCALE))
    # Each event carries its share, so no two files can repeat one count.
    return Generated(float(own.astype(np.float64) @ factor), f"file {directory.file.uuid}")


def _from_runs(runs: Any, tree: Any, branches: dict[str, Any]) -> Generated | None:
    # Version 6 ends these names with an underscore.
    named = {name.removesuffix("_"): branch for name, branch in runs.items(recursive=False)}
    if "genEventSumw" not in named or not runs.num_entries:
        return None
    count = int(ak.sum(named["genEventCount"].array())) if "genEventCount" in named else None
    if count == tree.num_entries:
        return Generated(None)
    job = _job(branches["event"], count) if count and "event" in branches else None
    return Generated(float(ak.sum(named["genEventSumw"].array())), job)


def _job(numbers: Any, count: int) -> str | None:
    """Jobs of ``count`` events number them from 1, from count + 1, and so on."""
    jobs = np.unique((ak.to_numpy(numbers.array()).astype(np.int64) - 1) // count)
    return f"job {jobs[0]} of {count} events" if len(jobs) == 1 else None
