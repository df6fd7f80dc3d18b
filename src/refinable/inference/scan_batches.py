"""A scan that is shared among jobs: its batches, and the result as it is stored."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.inference.contours import ScanResult, finish_scan
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.scans import Grid, Strip, profile_strip


def profile_batch(
    curve: str, profiler: Profiler, pois: Sequence[str], grid: Grid, batch: int, batches: int
) -> dict[str, NDArray[Any]]:
    """Return one batch's strip of each patch, as arrays named ``curve/patch/field``."""
    arrays: dict[str, NDArray[Any]] = {}
    starts = list(np.array(grid.minima))
    for patch, (first, *others) in enumerate(grid.patches):
        share = np.array_split(first, batches)[batch].tolist()
        strip = profile_strip(profiler, pois, [share, *others], starts)
        arrays |= {f"{curve}/{patch}/{name}": array for name, array in vars(strip).items()}
    return arrays


def join_batches(
    curve: str,
    profiler: Profiler,
    pois: Sequence[str],
    grid: Grid,
    batches: Sequence[Mapping[str, NDArray[Any]]],
    levels: dict[int, float],
) -> ScanResult:
    """Return a curve's contours at ``levels``, from all that `profile_batch` gave."""

    def whole(patch: int) -> Strip:
        names = (f"{curve}/{patch}/{field.name}" for field in fields(Strip))
        return Strip(*(np.concatenate([batch[name] for batch in batches]) for name in names))

    return finish_scan(profiler, pois, grid, list(map(whole, range(len(grid.patches)))), levels)


def point_rows(result: ScanResult) -> list[list[Any]]:
    """Return each scanned point's coordinates, its q, and whether its fit converged."""
    return [
        [
            *(axis[i] for axis, i in zip(patch.axes, cell, strict=True)),
            float(q),
            bool(patch.converged[cell]),
        ]
        for patch in result.patches
        for cell, q in np.ndenumerate(patch.q)
    ]


def described(result: ScanResult) -> dict[str, Any]:
    """Return a curve's entry in contours.json."""
    return {
        "best_fit": result.best_fit,
        "refitted": result.refitted,
        "failed_points": [point[:-2] for point in point_rows(result) if not point[-1]],
        "contours": list(map(asdict, result.contours)),
        "profiles": [[p.axes[0], p.q.tolist()] for p in result.patches if len(p.axes) == 1],
    }
