"""From a scan's profiled points to confidence regions, and whether those can be trusted."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError, RefinableWarning
from refinable.inference.fits import global_minima
from refinable.inference.intervals import LOWER_MINIMUM
from refinable.inference.minimiser.minimisers import Array
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.scans import Grid, Strip

_FINE_POINTS = 241
_SPOT_CHECKS = 6
_TOLERATED_MISS = 0.15


@dataclass(frozen=True)
class Contour:
    level: int
    threshold: float
    lines: list[list[list[float]]]
    """In two dimensions each is a line of (x, y); in one, the two ends of an interval."""
    open: bool
    """The region reaches the edge of the scanned range, where that is no bound."""
    largest_miss: float
    """The largest relative error of the threshold, where the contour was profiled afresh."""


@dataclass(frozen=True)
class Patch:
    axes: list[list[float]]
    q: Array
    converged: NDArray[np.bool_]


@dataclass(frozen=True)
class ScanResult:
    best_fit: dict[str, float]
    refitted: bool
    """The scan found a lower minimum than the global fit, which was then done again."""
    failed_points: int
    patches: list[Patch]
    contours: list[Contour]


def finish_scan(
    profiler: Profiler,
    pois: Sequence[str],
    grid: Grid,
    strips: Sequence[Strip],
    levels: dict[int, float],
) -> ScanResult:
    """Return the contours at ``levels``, from one profiled strip for each patch of the grid."""
    data = profiler.objective
    best = np.array(grid.minima[0])
    floor = profiler.shortcuts.summed.value(best)
    lowest = min(strips, key=lambda strip: strip.value.min())
    if refitted := bool(lowest.value.min() < floor - LOWER_MINIMUM):
        start = lowest.parameters.reshape(-1, len(best))[lowest.value.argmin()]
        refit = global_minima(profiler, [start])[0]
        best, floor = refit.values, refit.value
    patches = [
        Patch(axes, np.maximum(strip.value - floor, 0.0), strip.converged)
        for axes, strip in zip(grid.patches, strips, strict=True)
    ]
    contours, bounds = [], list(map(profiler.bounds_of, pois))
    for level, threshold in levels.items():
        lines, misses = [], [0.0]
        for patch, strip in zip(patches, strips, strict=True):
            found = _lines(patch, threshold)
            lines += [line.tolist() for line in found]
            heights = _heights_on(profiler, pois, patch, strip, found)
            misses += [abs((height - floor) / threshold - 1) for height in heights]
        is_open = any(_reaches_edge(patch, threshold, bounds) for patch in patches)
        contours.append(Contour(level, threshold, lines, is_open, float(min(max(misses), 1e9))))
    result = ScanResult(
        data.named(best),
        refitted,
        sum(int((~patch.converged).sum()) for patch in patches),
        patches,
        contours,
    )
    for finding in _findings(result):
        warnings.warn(f"scan of {' and '.join(pois)}: {finding}", RefinableWarning, stacklevel=2)
    return result


def smooth(patch: Patch) -> tuple[list[Array], Array]:
    """Return finer axes and the patch's q on them, by a spline that is exact for a parabola."""
    from scipy.interpolate import make_interp_spline

    finite = np.isfinite(patch.q)
    if not finite.any():
        raise RefinableError("Every point of the scan failed. Narrow its `ranges`.")
    q = np.where(finite, patch.q, patch.q[finite].max())
    # Far above any threshold, a wall (where a ratio reaches zero) would make the spline ring.
    knee = 100.0
    q = np.where(q > knee, knee * (1 + np.log1p(np.log(np.maximum(q, knee) / knee))), q)
    fine = [np.linspace(axis[0], axis[-1], _FINE_POINTS) for axis in patch.axes]
    for dimension, (axis, finer) in enumerate(zip(patch.axes, fine, strict=True)):
        q = make_interp_spline(axis, q, k=3, axis=dimension)(finer)
    return fine, q


def _lines(patch: Patch, threshold: float) -> list[Array]:
    axes, q = smooth(patch)
    if len(axes) == 2:
        import contourpy

        return list(
            map(np.asarray, contourpy.contour_generator(axes[0], axes[1], q.T).lines(threshold))
        )
    x, excess = axes[0], q - threshold
    steps = np.flatnonzero((excess[:-1] < 0) != (excess[1:] < 0))
    crossings = x[steps] + (x[1] - x[0]) * excess[steps] / (excess[steps] - excess[steps + 1])
    ends = [*x[:1][excess[:1] < 0], *crossings, *x[-1:][excess[-1:] < 0]]
    return list(np.reshape(ends, (-1, 2, 1)))


def _reaches_edge(patch: Patch, threshold: float, bounds: Sequence[Sequence[float]]) -> bool:
    _, q = smooth(patch)
    return any(
        patch.axes[axis][side] != bounds[axis][side] and (q.take(side, axis) < threshold).any()
        for axis in range(q.ndim)
        for side in (0, -1)
    )


def _heights_on(
    profiler: Profiler, pois: Sequence[str], patch: Patch, strip: Strip, lines: list[Array]
) -> list[float]:
    """The true profile at a few places on the interpolated contour."""
    edges = [(axis[0], axis[-1]) for axis in patch.axes]
    points = [
        p for line in lines for p in line if not any(v in e for v, e in zip(p, edges, strict=True))
    ]
    heights = []
    for point in points[:: len(points) // _SPOT_CHECKS + 1]:
        pairs = zip(patch.axes, point, strict=True)
        cell = tuple(int(np.abs(np.subtract(axis, value)).argmin()) for axis, value in pairs)
        fixed = dict(zip(pois, point.tolist(), strict=True))
        heights.append(
            profiler.descend(profiler.explore(strip.parameters[cell], fixed).values, fixed).value
        )
    return heights


def _findings(result: ScanResult) -> list[str]:
    findings = []
    if result.failed_points:
        findings.append(f"{result.failed_points} points failed to converge twice, and are marked.")
    for contour in result.contours:
        if contour.open:
            findings.append(f"the {contour.level}% region is open: it leaves the scanned range.")
        elif not contour.lines:
            findings.append(f"no scanned point is in the {contour.level}% region. Check `ranges`.")
        if contour.largest_miss > _TOLERATED_MISS:
            findings.append(
                f"between grid points the {contour.level}% contour misses its threshold by up to "
                f"{contour.largest_miss:.0%}. Raise `points`."
            )
    return findings
