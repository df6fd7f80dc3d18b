"""Profile one strip of each of a scan's patches."""

import numpy as np

from refinable.inference.scans import profile_strip
from refinable.jobs import Task
from refinable.jobs.scan_grid import curves, read_grids
from refinable.storage import write_arrays

BATCH_KIND = "scan_batch"


def run(task: Task) -> None:
    params, grids = task.params, read_grids(task.inputs["grid"])
    arrays: dict[str, np.ndarray] = {}
    for curve, profiler in curves(task):
        starts = list(np.array(grids[curve].minima))
        for patch, (first, *others) in enumerate(grids[curve].patches):
            share = np.array_split(first, params["batches"])[params["batch"]].tolist()
            strip = profile_strip(profiler, params["pois"], [share, *others], starts)
            arrays |= {f"{curve}/{patch}/{name}": array for name, array in vars(strip).items()}
    write_arrays(task.output, BATCH_KIND, {}, arrays)
