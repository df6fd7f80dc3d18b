"""Intervals and p-values whose thresholds come from toys, by Neyman's construction.

The toys at a tested value have all other parameters where the data puts them for that value.
"""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from scipy.special import chdtrc, chdtri, chndtrix, ndtr, ndtri_exp

from refinable.inference.intervals import Interval, ProfileCurve
from refinable.inference.local_toys import LocalToys
from refinable.inference.minimiser.minimisers import Array, Minimum
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.thresholds import LEVELS, thresholds

TOYS = 2000
TIE = 1e-3
"""Values of q this close are one outcome of a count."""
_AS_GOOD_AS_CHI2 = 0.04  # the share by which a threshold differs, and twice that of a width
_SETTLED, _MOST_ROUNDS = 0.12, 3  # the former in σ
_PRECISION = 5e-3  # in σ, which is finer than the toys are
_RARE, _BEYOND_TOYS = 2.0, 30.0  # σ
_BISECTIONS = 12
_MEDIANS = (0.3, 3.0)  # beyond which a count's few outcomes decide, and not the distribution
_CLS_TOYS, _FEW_TOYS = 10_000, 0.01  # the latter as a share


def threshold_factors(
    profiler: Profiler, poi: str, values: Array, best: Array | None, toys: int = TOYS
) -> dict[int, float]:
    """Return by level the toys' quantile of q over that of χ², at a minimum with ``poi`` held.

    ``best`` is the lowest minimum of all. Asimov data stands for the median experiment. Where the
    toys at its truth have another median than Wald's formula, that is divided out too.
    """
    truth, chi2 = profiler.objective.truth, thresholds(1, "wilks")
    local = LocalToys(profiler, poi, values, best if truth is None else None)
    if local.is_gaussian:
        return dict.fromkeys(LEVELS, 1.0)
    q = local.q(local.draw(local.affordable(toys))[0])[0]
    found = {n: (float(np.quantile(q, n / 100, method="higher")) + TIE) / chi2[n] for n in LEVELS}
    if truth is not None:
        q = local.q(local.draw(local.affordable(toys) // 2, at := local.place_of(truth))[0])[0]
        factor = chndtrix(0.5, 1, local.asimov_q(at)) / max(float(np.median(q)), TIE)
        found = {level: own * float(np.clip(factor, *_MEDIANS)) for level, own in found.items()}
    return {n: 1.0 if abs(own - 1) < _AS_GOOD_AS_CHI2 else own for n, own in found.items()}


def toy_intervals(
    curve: ProfileCurve,
    levels: Mapping[int, float],
    asymptotic: Mapping[int, list[Interval]],
) -> tuple[dict[int, list[Interval]], dict[float, dict[int, float]]]:
    """Return the intervals for the toys' thresholds, and each tested value with its factors.

    Toys are drawn at the ends of the ``asymptotic`` intervals, and then wherever the ends move to.
    Between those values the factors on the ``levels`` are interpolated.
    """
    factors, pieces = dict[float, dict[int, float]](), dict(asymptotic)
    curve.precision = max(curve.precision, _PRECISION)
    # Many POIs afford few toys, whose own error is larger than what a short move changes.
    settled = _SETTLED * (3 if curve.profiler.has_many_pois([curve.poi]) else 1)

    def threshold(level: int, value: float) -> float:
        nodes = sorted(factors)
        return levels[level] * float(np.interp(value, nodes, [factors[n][level] for n in nodes]))

    for _ in range(0 if curve.is_unbounded else _MOST_ROUNDS):
        ends = [end for own in pieces.values() for p in own for end in (p.low, p.high)]
        known = len(factors)
        if None in ends:  # a limit may appear, or the farthest point be allowed
            ends += [min(curve.samples), max(curve.samples)]
        ends += _sm_if_in_doubt(curve)
        for end in (end for end in ends if end is not None):
            height, near = np.sqrt(curve.q(end)), (n for n in factors if _same_side(curve, end, n))
            if all(abs(height - np.sqrt(curve.q(node))) >= settled for node in near):
                values = curve.samples[end].values
                factors[end] = threshold_factors(
                    curve.profiler, curve.poi, values, curve.best.values
                )
        if len(factors) == known:
            break
        for level in levels:
            if any(own[level] != 1 for own in factors.values()):
                curve.extend(levels[level] * max(own[level] for own in factors.values()))
                pieces[level] = curve.below(partial(threshold, level))
    return pieces, dict(sorted(factors.items()))


def _sm_if_in_doubt(curve: ProfileCurve) -> list[float]:
    """The SM, if it is excluded by no more than the hidden shapes could gain at the best fit.

    They are narrowest at the SM, so its threshold may be far above those at an interval's ends.
    """
    data = curve.profiler.objective
    sm, hidden = float(data.origin[curve.index]), len(data.names) - data.visible
    if data.truth is not None or not hidden or not curve.bounds[0] <= sm <= curve.bounds[1]:
        return []
    most = chdtri(hidden + len(data.pois), _FEW_TOYS)
    return [sm] * bool(chdtri(1, 1 - max(LEVELS) / 100) < curve.q(sm) < most)


def _same_side(curve: ProfileCurve, one: float, other: float) -> bool:
    """Whether two values are much nearer to each other than to the best fit."""
    return bool(abs(one - other) <= abs(one - curve.best.values[curve.index]) / 3)


def significance(
    profiler: Profiler, poi: str, held: Minimum, best: Minimum, one_sided: bool
) -> float:
    """Return the σ that the q between two minima is worth. If ``one_sided``, only an excess counts.

    For a large q the toys are drawn where it is typical and weighted, so that 5σ takes no more of
    them than 2σ.
    """
    q = max(held.value - best.value, 0.0)
    if not TIE < q < _BEYOND_TOYS**2:
        return float(np.sqrt(q))
    if (local := LocalToys(profiler, poi, held.values, best.values)).is_gaussian:
        return float(np.sqrt(q))
    count, p_value, tested = local.affordable(2 * TOYS), 0.0, local.width * local.x[0]
    if q < _RARE**2:
        found, fitted = local.q(local.draw(count)[0])
        p_value = float(np.mean((found > q - TIE) & ((fitted > tested) | (not one_sided))))
    else:
        for sign in (1,) if one_sided else (1, -1):
            toys, weights = local.draw(count, _where_typical(local, sign, q), tilted=True)
            found, fitted = local.q(toys)
            p_value += float(np.mean(weights * (found > q - TIE) * (sign * (fitted - tested) > 0)))
    if not p_value > 0:  # beyond what the toys can reach
        return float(np.sqrt(q))
    sigmas = max(float(-ndtri_exp(np.log(min(p_value, 1.0) / (1 if one_sided else 2)))), 0.0)
    return float(np.sqrt(q)) if abs(sigmas**2 / q - 1) < _AS_GOOD_AS_CHI2 else sigmas


def _where_typical(local: LocalToys, sign: int, q: float) -> Array:
    """The place on one side whose data would give this q at the tested point."""
    low, high, tested = -8.0, 12.0, local.width * local.x[0]
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        place = local.following(tested + sign * local.width * np.exp(middle))
        low, high = (middle, high) if local.divergence(place) < q else (low, middle)
    return place


def joint_p_value(profiler: Profiler, held: Minimum, best: Minimum) -> float:
    """Return the p-value of the q between two minima, where all POIs are tested at once.

    Beyond the toys' reach, q is scaled as their 99% quantile is against that of χ².
    """
    pois, q = profiler.objective.pois, max(held.value - best.value, 0.0)
    local = LocalToys(profiler, pois[0], held.values, best.values)
    if local.is_gaussian:
        return float(chdtrc(len(pois), q))
    found = local.joint_q(local.draw(local.affordable(2 * TOYS))[0])
    if (p_value := float(np.mean(found > q - TIE))) > _FEW_TOYS:
        return p_value
    factor = np.quantile(found, 1 - _FEW_TOYS) / chdtri(len(pois), _FEW_TOYS)
    return float(chdtrc(len(pois), q / max(factor, TIE)))


def cls_values(
    profiler: Profiler, poi: str, values: Array, observed: float | None, sigmas: Sequence[int]
) -> Array | None:
    """Return CLs = P(q̃ ≥ q | μ) / P(q̃ ≥ q | 0) at ``values``, or None if q̃ is asymptotic there.

    The q are the ``observed`` one, or else those that the background gives at these ``sigmas``.
    """
    local = LocalToys(profiler, poi, values)
    if local.is_gaussian:
        return None
    count = local.affordable(_CLS_TOYS)

    def q_tilde(share: float, tilted: bool) -> tuple[Array, Array]:
        """Of toys with this share of the tested signal, and their weights."""
        toys, weights = local.draw(count, np.append(share * local.x[0], local.x[1:]), tilted)
        q, best = local.q(toys, held := local.held_at(toys))
        at_zero = held[0] - local.held_at(toys, 0.0)[0]
        return np.where(best < 0, at_zero, q) * (best < local.width * local.x[0]), weights

    # A deficit is so rare with the whole signal that weighted toys with half of it show it better.
    (with_signal, weights), without = q_tilde(0.5, True), q_tilde(0.0, False)[0]
    q = np.quantile(without, ndtr(-np.array(sigmas))) if observed is None else np.array([observed])
    # Past the background's last toys, a deficit excludes no more than it does there.
    q = np.minimum(q, np.quantile(without, 1 - _FEW_TOYS, method="lower")) - TIE
    return np.asarray(weights @ (with_signal[:, None] > q) / np.sum(without[:, None] > q, axis=0))
