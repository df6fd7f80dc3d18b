"""Scans in one or two POIs: find their ranges, then profile the points strip by strip."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from refinable.inference.fits import global_minima
from refinable.inference.intervals import Interval, ProfileCurve
from refinable.inference.minimiser.minimisers import TOLERANCE, Array, Minimum
from refinable.inference.minimiser.profiler import Profiler
from refinable.model import Likelihood

_MARGIN = 0.15
_OPEN_RANGE = 30  # in widths, on a side where the data sets no limit
_SWEEPS = 4


@dataclass(frozen=True)
class Grid:
    """Where a scan looks: one patch of axes around each separate region."""

    patches: list[list[list[float]]]
    minima: list[list[float]]
    """The parameters at the local minima, the global one first."""


@dataclass(frozen=True)
class Strip:
    """Profiled points, with the shape of their axes."""

    value: Array
    converged: NDArray[np.bool_]
    parameters: Array


def profiler_for(
    likelihood: Likelihood, pois: Sequence[str], other_pois: str, frozen: Sequence[str] = ()
) -> Profiler:
    """Return a profiler of the data, with other POIs `fixed` at the SM or `profiled`.

    The nuisances in ``frozen`` keep their best fit.
    """
    data = likelihood.data.joint
    held = {
        poi: sm for poi, sm in likelihood.sm.items() if poi not in pois and other_pois == "fixed"
    }
    profiler = Profiler.holding(data, held)
    if not frozen:
        return profiler
    fitted = global_minima(profiler)[0].values if data.truth is None or held else data.truth
    best = dict(zip(data.names, fitted, strict=True))
    return Profiler(
        profiler.objective, held | {name: best[name] for name in frozen}, profiler.scales
    )


def find_grid(
    profiler: Profiler,
    pois: Sequence[str],
    threshold: float,
    points: int,
    ranges: Mapping[str, Sequence[float]] | None = None,
) -> Grid:
    """Return axes of ``points`` values that span each POI's interval at ``threshold``."""
    # Ranges need no precision, so they come from the sketch.
    rough = Profiler(profiler.shortcuts.sketch, profiler.frozen, profiler.scales, tolerance=0.02)
    minima = global_minima(rough, within=threshold)
    spans: list[list[tuple[float, float]]] = []
    for poi in pois:
        if ranges and poi in ranges:
            spans.append([(ranges[poi][0], ranges[poi][1])])
            continue
        curve = ProfileCurve(rough, poi, threshold, minima, random_starts=1, precision=0.05)
        pieces = curve.below(threshold)
        minima = curve.minima
        centre, width = curve.best.values[curve.index], profiler.scales.width[curve.index]
        wide = _spans(pieces, float(centre), _OPEN_RANGE * float(width))
        spans.append(
            [(max(low, curve.bounds[0]), min(high, curve.bounds[1])) for low, high in wide]
        )
    patches = list(product(*spans))
    if all(len(pieces) > 1 for pieces in spans) and len(pois) > 1:
        # Of the crossings of several pieces by several, most are empty.
        patches = [
            patch for patch in patches if _occupied(profiler, pois, patch, minima)
        ] or patches
    minima[0] = profiler.descend(minima[0].values, {}, tolerance=1e-6)
    return Grid(
        [[np.linspace(low, high, points).tolist() for low, high in patch] for patch in patches],
        [minimum.values.tolist() for minimum in minima],
    )


def _spans(pieces: Sequence[Interval], centre: float, far: float) -> list[tuple[float, float]]:
    spans: list[tuple[float, float]] = []
    for piece in pieces:
        known = [centre, *(edge for edge in (piece.low, piece.high) if edge is not None)]
        low = min(known) - far if piece.low is None else piece.low
        high = max(known) + far if piece.high is None else piece.high
        low, high = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
        if spans and low < spans[-1][1]:
            low = min(low, spans.pop()[0])
        spans.append((low, high))
    return spans


def _occupied(
    profiler: Profiler,
    pois: Sequence[str],
    patch: Sequence[tuple[float, float]],
    minima: Sequence[Minimum],
) -> bool:
    indices = [profiler.objective.names.index(poi) for poi in pois]
    low, high = np.transpose(patch)
    return any(((low <= m.values[indices]) & (m.values[indices] <= high)).all() for m in minima)


def profile_strip(
    profiler: Profiler,
    pois: Sequence[str],
    axes: Sequence[Sequence[float]],
    starts: Sequence[Array],
) -> Strip:
    """Return the profile on the grid of ``axes``, from ``starts`` and each point's neighbours."""
    shape = tuple(map(len, axes))
    cells = list(np.ndindex(shape))
    fixed = {
        cell: {p: axis[i] for p, axis, i in zip(pois, axes, cell, strict=True)} for cell in cells
    }
    found: dict[tuple[int, ...], list[Minimum]] = {}

    def best(cell: tuple[int, ...]) -> Minimum:
        return min(found[cell], key=lambda minimum: minimum.value)

    def neighbours(cell: tuple[int, ...]) -> list[tuple[int, ...]]:
        steps = [sign * unit for unit in np.eye(len(shape), dtype=int)[::-1] for sign in (-1, 1)]
        return [other for step in steps if (other := tuple(map(int, cell + step))) in found]

    for number, cell in enumerate(cells):
        tries = [best(other).values for other in neighbours(cell)[:1]] or [profiler.centre]
        if number % 5 == 0:
            tries += profiler.random_starts(fixed[cell], 1)
        elif number % 5 == 2 and len(starts) > 1:
            tries.append(np.asarray(starts[number // 5 % len(starts)]))
        found[cell] = [profiler.explore(start, fixed[cell]) for start in tries]
    tried: set[tuple[tuple[int, ...], int]] = set()
    for sweep in range(_SWEEPS):
        for cell in cells[:: -1 if sweep % 2 == 0 else 1]:
            for other in map(best, neighbours(cell)):
                if (cell, id(other)) not in tried:
                    tried.add((cell, id(other)))
                    if _other_branch(profiler, best(cell), other, fixed[cell]):
                        found[cell].append(profiler.explore(other.values, fixed[cell]))
    finisher = _OneStepProfiler(profiler.objective, profiler.frozen, profiler.scales)
    results = [finisher.polished(found[cell], fixed[cell])[0] for cell in cells]
    return Strip(
        np.reshape([result.value for result in results], shape),
        np.reshape([result.converged for result in results], shape),
        np.reshape([result.values for result in results], (*shape, len(profiler.centre))),
    )


class _OneStepProfiler(Profiler):
    """From a sketch's minimum one Newton step is usually enough, and needs no checking."""

    def descend(
        self, start: Array, fixed: Mapping[str, float], tolerance: float = TOLERANCE
    ) -> Minimum:
        free, point = self.free(fixed), self.placed(start, fixed)
        stepped = self.is_rough and self.shortcuts.last_step(point, free, tolerance)
        return stepped or super().descend(start, fixed, tolerance)


def _other_branch(
    profiler: Profiler, own: Minimum, neighbour: Minimum, fixed: Mapping[str, float]
) -> bool:
    """Whether a neighbour's solution, moved to this point, lies beyond a ridge from our own."""
    moved = profiler.placed(neighbour.values, fixed)
    height = profiler.shortcuts.rough_value
    far = height(moved)
    # Within one basin the objective is convex: halfway it has risen by less than half.
    return far < own.value - 1e-3 or (
        not height((moved + own.values) / 2) < (far + own.value) / 2 + 1e-3
    )
