"""The fractions g and the weight a of unbinned rows, both fitted along the scores."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from refinable.model import paging
from refinable.model.matching.directions import Candidates
from refinable.model.matching.sums import confidence, products, summed
from refinable.model.response_map import Array, Columns, Index, Ladder, Scores, Weighing, normalised

HIDDEN_TILTS = 12
"""For each signal."""
_MOST_AXES = 8
_GLIMPSE, _MOST_ROWS = 100_000, 1_500_000
_MOST_STEPS, _LONGEST_STEP = 40, 3.0
_PRIOR_TILT = 10.0  # which keeps samples that do not overlap at a finite one
_LARGEST_LEVERAGE = 0.9
_KNOT_SHARES = np.array([0.01, 0.12, 0.3, 0.5, 0.7, 0.88, 0.99])
_SWEEPS = 12
_PRIOR_EVENTS = 0.5
_LARGEST_FACTOR = 6.0  # its logarithm
_NO_AXES = Scores(np.zeros(0, np.intp), np.zeros(0, np.intp), np.zeros((0, 1)))


def weighing_for(
    predicted: Columns,
    expected: Array,
    rows_of: Mapping[str, slice],
    candidates: Candidates,
    ladder: Ladder,
    reuse: Array,
    tilt_columns: Index,
) -> Weighing:
    """Return the weighing of rows with these predictions. ``reuse`` has each factor on a."""
    weights = [expected[rows] for rows in rows_of.values()]
    means = np.array([w @ w / w.sum() if len(w) else 0.0 for w in weights])
    several = sum(len(w) > 0 for w in weights) > 1
    uneven = reuse.any() and any(len(w) and np.ptp(w) > 0 for w in weights)
    axes = _axes(predicted, expected, candidates, ladder) if several or uneven else _NO_AXES
    none, fitted = np.zeros((0, 0)), np.zeros((0, 0, 0))
    found = Weighing(ladder, axes, none, fitted, tilt_columns, reuse * means, none, none)
    if not (several or uneven):
        return found
    # What so few numbers lack for want of all the rows is carried as noise.
    step = len(expected) // _MOST_ROWS + 1
    some, own = predicted[:, ::step], expected[::step]
    owners = np.repeat(np.arange(len(weights)), list(map(len, weights)))[::step]
    features = found.features(some, heights := ladder.heights(some))
    if several:
        logs = found.untilted(some, heights)
        tilts = _tilts(logs, features, own, owners)
        shares = normalised(logs + tilts @ features)
        noise = [
            _tilt_noise(signal @ shares, features, own, signal[owners], reuse[owners])
            for signal in ladder.signals[: tilt_columns.shape[1]]
        ]
        noise_shape = len(noise), HIDDEN_TILTS, len(features)
        found = replace(found, tilts=tilts, tilt_noise=np.reshape(noise, noise_shape))
        if step > 1:
            found = _balanced(found, predicted, expected, np.array(list(map(np.sum, weights))))
    if uneven:
        # Against each event's own process: how the processes mix is the fractions' matter.
        knots = np.array([_knots(feature, np.abs(own)) for feature in features])
        logs = _log_weights(features, knots, own, means[owners])
        found = replace(found, weight_knots=knots, log_weights=logs)
    return found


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


def _balanced(found: Weighing, predicted: Columns, expected: Array, yields: Array) -> Weighing:
    """With each process's fraction adding up to its yield on all the rows."""

    def piece(part: slice) -> Array:
        own = predicted[:, part], found.ladder.heights(predicted[:, part])
        return normalised(found.untilted(*own) + found.tilts @ found.features(*own))

    shares, tilts = paging.filled((len(yields), len(expected)), piece), found.tilts.copy()
    tilts[:, 0] += np.log(balancing_factors(shares, expected, yields))
    return replace(found, tilts=tilts)


def _axes(predicted: Columns, expected: Array, candidates: Candidates, ladder: Ladder) -> Scores:
    """The first directions after the constant, with a mean square of 1."""
    step = len(expected) // _GLIMPSE + 1
    some, own = predicted[:, ::step], expected[::step]
    plain = replace(ladder, climbs=ladder.climbs[:0], knots=ladder.knots[:0])
    zeros = np.zeros(some.shape[1])
    table = plain.table(some, plain.heights(some), zeros, zeros.astype(np.intp))
    found = candidates.chosen(table, own, plain, 1)
    matrix = found.matrices[0, 1 : 1 + _MOST_AXES] * np.sqrt(np.abs(own).sum())
    return Scores(found.columns, found.fractions, matrix)


def _tilts(logs: Array, features: Array, weights: Array, owners: Index) -> Array:
    """The logistic regression after which Σ W·g_p·f is each process's own Σ w·f."""
    count, size = len(logs), len(features)
    tilts, last = np.zeros((count, size)), np.inf
    present = np.bincount(owners, minlength=count) > 0
    prior = np.tile(np.r_[1e-9, np.ones(size - 1)], count) * abs(weights).mean() / _PRIOR_TILT**2
    # A process with lighter events has its tilt measured better, so its prior is lighter too.
    sizes = np.bincount(owners, np.abs(weights), count) / np.bincount(owners, None, count).clip(1)
    prior *= np.repeat(np.where(present, sizes / abs(weights).mean(), 1.0), size)
    own = owners == np.arange(count)[:, None]

    def piece(part: slice) -> tuple[Array, Array]:
        shares = normalised(logs[:, part] + tilts @ features[:, part])
        spread = (shares[:, None] * features[:, part]).reshape(count * size, -1)
        curvature = -products(spread, np.abs(weights[part]))
        for first, share in zip(range(0, count * size, size), shares, strict=True):
            block = slice(first, first + size)
            curvature[block, block] += products(features[:, part], share * np.abs(weights[part]))
        return (own[:, part] - shares) * weights[part] @ features[:, part].T, curvature

    for _ in range(_MOST_STEPS):
        missing, curvature = summed(len(weights), piece)
        curvature *= weights.sum() / np.abs(weights).sum()
        force = missing.ravel() - prior * tilts.ravel()
        step = np.linalg.solve(curvature + np.diag(prior), force).reshape(count, size)
        reach = np.ptp(step @ features[:, :: len(weights) // 5000 + 1], axis=0).max()
        gain = float(force @ step.ravel())
        tilts += step / max(reach / _LONGEST_STEP, 1.0 if gain < last else 2.0)
        if (last := gain) < 1e-9 * abs(weights).mean():
            break
    return tilts


def _tilt_noise(share: Array, features: Array, weights: Array, own: Array, reuse: Array) -> Array:
    """A root of the covariance of a signal's tilt, by the sandwich formula, in its leading axes."""
    spread = share * (1 - share)
    curvature = products(features, np.abs(weights) * spread) * weights.sum() / abs(weights).sum()
    sizes, axes = np.linalg.eigh(
        curvature + np.eye(len(features)) * abs(weights).mean() / _PRIOR_TILT**2
    )
    white = (axes / np.sqrt(sizes)).T
    values = white @ features
    leverage = (np.abs(weights) * spread * np.sum(values**2, axis=0)).clip(0, _LARGEST_LEVERAGE)
    scatter = reuse * (weights * (own - share)) ** 2 / (1 - leverage)
    # Where a sample has few events their scatter is itself noisy, and the expected one is not.
    expected = spread * np.abs(weights) * np.average(reuse * np.abs(weights), weights=abs(weights))
    variances, axes = np.linalg.eigh(products(values, (scatter + expected) / 2))
    root = (axes * np.sqrt(variances.clip(0))).T[::-1][:HIDDEN_TILTS] @ white
    return np.pad(root, ((0, HIDDEN_TILTS - len(root)), (0, 0)))


def _knots(feature: Array, weights: Array) -> Array:
    """Dense where a fit gets its information, which is in the tails."""
    order, centred = np.argsort(feature), feature - np.average(feature, weights=weights)
    squares = centred**2 / (np.average(centred**2, weights=weights) + 1e-30)
    cumulative = np.cumsum((weights * (1 + squares))[order])
    knots = feature[order][np.searchsorted(cumulative, _KNOT_SHARES * cumulative[-1])]
    return knots + 1e-6 * np.arange(len(knots))


def _log_weights(features: Array, knots: Array, expected: Array, weight: Array) -> Array:
    """Scale a, feature by feature, until Σ w·a is Σ w² around every knot."""
    count = knots.shape[1]
    places = [np.interp(f, own, range(count)) for f, own in zip(features, knots, strict=True)]
    below = [np.minimum(place.astype(np.intp), count - 2) for place in places]
    beyond = [place - knot for place, knot in zip(places, below, strict=True)]

    def around_knots(values: Array, chosen: Sequence[int] = ()) -> Array:
        chosen = chosen or range(len(features))
        found = np.empty((len(chosen), count))
        for row, n in zip(found, chosen, strict=True):
            upper = np.bincount(below[n], values * beyond[n], count)
            row[:] = np.bincount(below[n], values, count) - upper + np.roll(upper, 1)
        return found

    # If a followed a few events' luck, it would weigh their excess down and bias the sum.
    left = expected * (expected - weight)
    chi2 = np.sum(around_knots(left) ** 2 / around_knots(left**2).clip(1e-300), axis=1)
    trust = confidence(chi2, count)
    wanted, fourth = around_knots(expected**2), around_knots(expected**4)
    typical = np.full(knots.shape, np.mean(expected**2))
    prior = _PRIOR_EVENTS * np.divide(fourth, wanted, out=typical, where=wanted > 0)
    logs, found = np.zeros(knots.shape), expected * weight
    for n in list(range(1, len(features))) * _SWEEPS:
        have = around_knots(found, [n])[0].clip(0) + prior[n] * np.exp(logs[n])
        step = np.log((wanted[n] + prior[n]) / have).clip(-1, 1) - (1 - trust[n]) * logs[n]
        step = (logs[n] + trust[n] * step).clip(-_LARGEST_FACTOR, _LARGEST_FACTOR) - logs[n]
        logs[n] += step
        found *= np.exp(step[below[n]] + np.diff(step)[below[n]] * beyond[n])
    return logs
