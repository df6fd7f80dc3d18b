"""The fractions' tilt and the weight a(x), both fitted along the POIs' scores."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from refinable.model import paging
from refinable.model.calibrate.algebra import Array, belief_in
from refinable.model.calibrate.directions import scores_from, total_scores
from refinable.model.calibration import Columns, Preparation, Scores
from refinable.model.channel import layout, smeft_terms
from refinable.polynomial import Term

_MOST_AXES = 8
_NEW_SHARE = 0.05  # of an axis's variance
_GLIMPSE, _MOST_ROWS = 100_000, 1_500_000
_KNOT_SHARES = np.array([0.01, 0.12, 0.3, 0.5, 0.7, 0.88, 0.99])
_SWEEPS = 12
_PRIOR_EVENTS = 0.5
_LARGEST_FACTOR = 6.0  # its logarithm


def prepare(
    predicted: Columns,
    expected: Array,
    terms: Mapping[str, Mapping[str, list[Term]]],
    rows_of: Mapping[str, slice],
    pooled: bool,
    reuse: Array,
) -> Preparation:
    """Return the preparation of unbinned rows with these predictions; a is 0 unless ``pooled``.

    ``reuse`` is each process's factor on a.
    """
    fractions = np.array([place.start for _, name, place in layout(terms) if name is None])
    weights = [expected[rows] for rows in rows_of.values()]
    means = np.array([w @ w / w.sum() if pooled and len(w) else 0.0 for w in weights])
    several = sum(len(w) > 0 for w in weights) > 1
    uneven = pooled and any(len(w) and np.ptp(w) > 0 for w in weights)
    axes = _axes(predicted, expected, terms, fractions, _MOST_AXES if several or uneven else 0)
    count = len(axes.matrix)
    flat = np.zeros((count, len(_KNOT_SHARES)))
    found = Preparation(
        fractions, axes, np.zeros((len(means), 1 + count)), reuse * means, flat, flat
    )
    # What so few numbers lack for want of all the rows is carried as noise.
    step = len(expected) // _MOST_ROWS + 1
    some, own = predicted[:, ::step], expected[::step]
    of_each = [slice(-(-rows.start // step), -(-rows.stop // step)) for rows in rows_of.values()]
    place = paging.filled((count, len(own)), lambda part: found.coordinates(some[:, part]))
    if several and count:
        shares = some[fractions].astype(np.float64)
        tilts = _tilts(shares, own, 1 / (1 + found.mean_weights @ shares), place, of_each)
        if tilts.any():
            found = _balanced(replace(found, tilts=tilts), predicted, expected, weights)
    if uneven and count:
        knots = np.array([_knots(axis, np.abs(own)) for axis in place])
        # Against each event's own process: how the processes mix is the fractions' matter.
        own_means = np.repeat(means, [rows.stop - rows.start for rows in of_each])
        found = replace(found, knots=knots, log_weights=_log_weights(place, knots, own, own_means))
    return found


def _balanced(
    tilted: Preparation, predicted: Columns, expected: Array, weights: list[Array]
) -> Preparation:
    """With each process's fraction adding up to its yield again."""

    def piece(part: slice) -> Array:
        return tilted.tilted(predicted[:, part], tilted.coordinates(predicted[:, part]))

    shares, tilts = paging.filled((len(weights), len(expected)), piece), tilted.tilts.copy()
    tilts[:, 0] += np.log(balancing_factors(shares, expected, np.array(list(map(np.sum, weights)))))
    return replace(tilted, tilts=tilts)


def balancing_factors(shares: Array, expected: Array, wanted: Array) -> Array:
    """Return the factors on (processes, rows) fractions with which they sum to ``wanted``."""
    factors = np.ones(len(wanted))
    for _ in range(200):
        found = factors * (shares @ (expected / (factors @ shares)))
        steps = np.divide(wanted, found, out=np.ones(len(wanted)), where=found > 0).clip(1e-6, 1e6)
        factors = np.maximum(factors * steps, 1e-12)
        if np.abs(steps - 1)[wanted > 0].max() < 1e-7:
            break
    return factors


def _axes(
    predicted: Columns,
    expected: Array,
    terms: Mapping[str, Mapping[str, list[Term]]],
    fractions: NDArray[np.intp],
    most: int,
) -> Scores:
    """The POIs' linear scores, the fractions and the squares: standardised, and each one new."""
    own = [term for term in smeft_terms(terms) if len(set(term)) == 1]
    scores, linear = total_scores(terms, own, []), np.array([len(t) == 1 for t in own], dtype=bool)
    matrix = np.vstack([scores[linear], np.eye(scores.shape[1])[1 + fractions], scores[~linear]])
    step = len(expected) // _GLIMPSE + 1
    values, weights = scores_from(terms, matrix).on(predicted[:, ::step]), np.abs(expected[::step])
    weights = weights / weights.sum()
    means = values @ weights
    covariance = ((values - means[:, None]) * weights) @ (values - means[:, None]).T
    spreads, chosen = np.sqrt(np.diag(covariance)), list[int]()
    for axis in np.flatnonzero(spreads > 1e-5 * np.abs(means)).tolist():
        if len(chosen) < most and covariance[axis, axis] > _NEW_SHARE * spreads[axis] ** 2:
            chosen.append(axis)
            covariance = covariance - np.outer(*[covariance[axis]] * 2) / covariance[axis, axis]
    matrix[:, 0] -= means
    return scores_from(terms, matrix[chosen] / spreads[chosen, None])


def _tilts(
    shares: Array, expected: Array, dilution: Array, place: Array, rows_of: list[slice]
) -> Array:
    """A logistic regression for each process whose own events lie elsewhere than its fraction."""
    terms = np.vstack([np.ones(len(expected)), place])
    weights, tilts = expected * dilution, np.zeros((len(shares), len(terms)))
    wanted = np.array([terms[:, rows] @ weights[rows] for rows in rows_of])
    off = []
    for process, rows in enumerate(rows_of):
        left = -shares[process]
        left[rows] += 1
        parts = terms * (weights * left)
        if rows.stop > rows.start and belief_in(parts.sum(axis=1), parts @ parts.T).applied:
            off.append(process)
    if not off:
        return tilts

    def tilted() -> Array:
        moved = shares * np.exp(tilts @ terms)
        return moved / moved.sum(axis=0)

    # As if one event lay on every axis, which keeps samples that do not overlap at a finite tilt.
    prior = np.abs(weights).mean() * np.eye(len(terms))
    for process in off * _SWEEPS:
        share = tilted()[process]
        curvature = (terms * (np.abs(weights) * share * (1 - share))) @ terms.T + prior
        missing = wanted[process] - terms @ (weights * share) - prior @ tilts[process]
        step = np.linalg.solve(curvature, missing)
        tilts[process] += step / max(np.linalg.norm(step), 1.0)
    return tilts


def _knots(axis: Array, weights: Array) -> Array:
    """Dense where a fit gets its information, which is in the tails."""
    order = np.argsort(axis)
    cumulative = np.cumsum((weights * (1 + axis**2))[order])
    knots = axis[order][np.searchsorted(cumulative, _KNOT_SHARES * cumulative[-1])]
    return knots + 1e-6 * np.arange(len(knots))


def _log_weights(place: Array, knots: Array, expected: Array, weight: Array) -> Array:
    """Scale a, axis by axis, until Σ w·a is Σ w² around every knot, where it clearly is not."""
    count = knots.shape[1]
    positions = [np.interp(axis, own, range(count)) for axis, own in zip(place, knots, strict=True)]
    below = [np.minimum(position.astype(np.intp), count - 2) for position in positions]
    beyond = [position - knot for position, knot in zip(positions, below, strict=True)]

    def around_knots(axis: int, values: Array) -> Array:
        upper = np.bincount(below[axis], values * beyond[axis], count)
        return np.asarray(
            np.bincount(below[axis], values, count) - upper + np.roll(upper, 1), float
        )

    def is_off(axis: int) -> bool:
        """If a followed a few events' luck, it would weigh their excess down and bias the sum."""
        left = expected * (expected - weight)
        mismatch, variance = around_knots(axis, left), around_knots(axis, left**2)
        return belief_in(mismatch, np.diag(variance)).applied > 0

    axes = list(filter(is_off, range(len(place))))
    wanted = np.array([around_knots(axis, expected**2) for axis in range(len(place))])
    fourth = np.array([around_knots(axis, expected**4) for axis in range(len(place))])
    typical = np.divide(
        fourth, wanted, out=np.full(knots.shape, np.mean(expected**2)), where=wanted > 0
    )
    prior, logs, found = _PRIOR_EVENTS * typical, np.zeros(knots.shape), expected * weight
    for axis in axes * _SWEEPS:
        have = around_knots(axis, found).clip(0) + prior[axis] * np.exp(logs[axis])
        new = logs[axis] + np.log((wanted[axis] + prior[axis]) / have).clip(-1, 1)
        step = new.clip(-_LARGEST_FACTOR, _LARGEST_FACTOR) - logs[axis]
        logs[axis] += step
        found *= np.exp(step[below[axis]] + np.diff(step)[below[axis]] * beyond[axis])
    return logs
