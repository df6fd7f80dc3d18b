"""The distribution of q from toys: coverage, Wilks and Wald, and the intervals that follow."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import bdtr, bdtrc, chdtr, chndtr, kolmogorov

from refinable.inference.fits import global_minima
from refinable.inference.intervals import Interval
from refinable.inference.minimiser.minimisers import Array, Minimum
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.pseudo_data import ToyMaker
from refinable.inference.thresholds import thresholds
from refinable.seeds import seed_from

_SIGNIFICANT_P = 0.002
_OUT_OF_REACH = 50.0
logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ToyPoint:
    """Toys drawn at a tested point, and at the SM, against their asymptotic distributions."""

    point: dict[str, float]
    toys: int
    failed: int
    coverage: dict[int, float]
    """Of the regions that Wilks' theorem gives, by confidence level."""
    coverage_error: dict[int, float]
    critical: dict[int, float]
    """The quantiles of q that replace those of χ²."""
    wilks_p_value: float
    wilks_holds: bool
    noncentrality: float
    wald_p_value: float
    median_q_at_sm: float


def toy_statistics(
    maker: ToyMaker,
    tested: Sequence[Mapping[str, float]],
    frozen: Mapping[str, float],
    seeds: Sequence[object],
) -> Array:
    """Return q as (toys, tested points), with one toy per seed and NaN where a fit failed."""
    asimov = maker.likelihood.asimov_data(
        dict(zip(maker.likelihood.parameters, maker.truth, strict=True))
    )
    expected = Profiler(asimov, frozen)
    one_start_is_enough = _is_one_parabola(expected)

    def minimum(profiler: Profiler, point: Mapping[str, float], warm: Array) -> Minimum:
        if one_start_is_enough:
            return profiler.descend(warm, point)
        return profiler.minima(point, [warm], random=1)[0]

    q = np.full((len(seeds), len(tested)), np.nan)
    for toy, seed in enumerate(seeds):
        try:
            profiler = Profiler(maker.draw(seed_from(seed)), frozen, expected.scales)
            at_points = [minimum(profiler, point, maker.truth) for point in tested]
            lowest = min(at_points, key=lambda found: found.value)
            best = minimum(profiler, {}, lowest.values)
        except (ArithmeticError, ValueError, RuntimeError):
            logger.exception("toy %s failed", seed)
            continue
        for index, found in enumerate(at_points):
            if found.converged and best.converged:
                q[toy, index] = max(found.value - best.value, 0.0)
    return q


def _is_one_parabola(expected: Profiler) -> bool:
    """Whether one POI is free, with no other minimum that a fluctuation could reach."""
    data, free = expected.objective, expected.free()
    if np.sum(free < len(data.pois)) != 1:
        return False
    step = expected.scales.width * (np.arange(len(data.names)) == free[0])
    for side in (step, -step):
        near, far = (data.value(expected.centre + widths * side) for widths in (1, 3))
        if not 6 * near < far < 13 * near:
            return False
    best, *others = global_minima(expected, within=_OUT_OF_REACH)
    return not any(m.value < _OUT_OF_REACH and expected.separated(best, m) for m in others)


def summarise(
    point: Mapping[str, float], at_point: Array, at_sm: Array, noncentrality: float
) -> ToyPoint:
    """Return how q in toys at ``point``, and at the SM, compares with Wilks and Wald."""
    failed = int(np.isnan(at_point).sum() + np.isnan(at_sm).sum())
    q, alternative = at_point[~np.isnan(at_point)], at_sm[~np.isnan(at_sm)]
    if not len(q) or not len(alternative):
        raise RuntimeError(f"every toy at {dict(point)} failed; the batches' logs say why")
    quantiles = thresholds(len(point), "wilks")
    covered = {level: int((q < value).sum()) for level, value in quantiles.items()}
    p_values = [_kolmogorov_p(chdtr(len(point), np.sort(q)))]
    for level, count in covered.items():
        below, above = bdtr(count, len(q), level / 100), bdtrc(count - 1, len(q), level / 100)
        p_values.append(2 * min(below, above))
    wilks = float(min(1.0, len(p_values) * min(p_values)))
    return ToyPoint(
        point=dict(point),
        toys=len(at_point),
        failed=failed,
        coverage={level: count / len(q) for level, count in covered.items()},
        coverage_error={lv: float(np.sqrt(lv * (100 - lv) / len(q)) / 100) for lv in covered},
        critical={level: float(np.quantile(q, level / 100)) for level in covered},
        wilks_p_value=wilks,
        wilks_holds=wilks > _SIGNIFICANT_P,
        noncentrality=noncentrality,
        wald_p_value=_kolmogorov_p(chndtr(np.sort(alternative), len(point), noncentrality)),
        median_q_at_sm=float(np.median(alternative)),
    )


def _kolmogorov_p(cumulative: Array) -> float:
    steps = np.arange(len(cumulative) + 1) / len(cumulative)
    distance = max((steps[1:] - cumulative).max(), (cumulative - steps[:-1]).max())
    return float(kolmogorov(np.sqrt(len(cumulative)) * distance))


def calibrated_interval(
    values: Sequence[float],
    q: Sequence[float],
    critical: Sequence[float],
    bounds: Sequence[float] = (),
) -> list[Interval]:
    """Return where q is under its critical value, by interpolating √q between ``values``.

    It is open at the outermost value, unless that is one of the POI's ``bounds``.
    """
    order = np.argsort(values)
    x, excess = np.array(values)[order], (np.sqrt(q) - np.sqrt(critical))[order]
    first, last = (float(end) if end in bounds else None for end in x[[0, -1]])
    edges: list[float | None] = [first] * bool(excess[0] <= 0)
    for (left, before), (right, after) in pairwise(zip(x, excess, strict=True)):
        if (before <= 0) != (after <= 0):
            edges.append(float(left + (right - left) * before / (before - after)))
    edges += [last] * bool(excess[-1] <= 0)
    return [Interval(low, high) for low, high in zip(edges[::2], edges[1::2], strict=True)]
