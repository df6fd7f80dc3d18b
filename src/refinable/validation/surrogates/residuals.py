"""What a surrogate leaves unexplained: in projections, in its slope and in the rate.

``inflation`` multiplies the held-out variance, to allow for the training sample's own.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from scipy.special import chdtrc

from refinable.validation.surrogates.comparison import (
    Array,
    BinSums,
    Comparison,
    Index,
    bin_index,
    chi_square,
    excess_rms,
    per_event,
    quantile_edges,
    shared_rows,
)

_EVENTS_PER_BIN = 100
_MAX_BINS = 10
_DEGREE_BINS = 4


@dataclass(frozen=True)
class Projection:
    """The observed and the predicted ratio to the nominal, in bins of one quantity."""

    point: str
    feature: str
    edges: list[float]
    observed: list[float]
    predicted: list[float]
    error: list[float]
    chi2: float
    freedom: int
    p_value: float
    residual: float
    """The RMS error of the predicted shape."""
    effect: float
    """The RMS of the shape that there is to learn."""


@dataclass(frozen=True)
class Calibration:
    """The observed ratio against the predicted one. The slope of a perfect surrogate is 1."""

    curve: Projection
    slope: float | None
    slope_error: float | None
    spread: float
    """The RMS of the predicted shape. Times √(expected events) it is a significance."""


@dataclass(frozen=True)
class Rate:
    point: str
    observed: float
    predicted: float
    error: float


@dataclass(frozen=True)
class DegreeResidual:
    """What no polynomial with the surrogate's terms could describe, where that is largest."""

    point: str
    feature: str
    p_value: float
    residual: float
    effect: float


def projection(pair: Comparison, column: int, feature: str, inflation: float) -> Projection:
    """Return the observed and predicted ratio in bins of the ``feature`` in ``column``."""
    return projections([pair], column, feature, inflation)[0]


def projections(
    pairs: Sequence[Comparison], column: int, feature: str, inflation: float
) -> list[Projection]:
    """Return the `projection` of each of ``pairs``, which share their nominal events."""
    x, found = pairs[0].nominal.x, []
    binned = cache(partial(_binned, np.ascontiguousarray(x[:, column])))
    for pair in pairs:
        edges, index = binned(_bin_count(pair, _MAX_BINS))
        varied = index if pair.varied.x is x else bin_index(pair.varied.x[:, column].copy(), edges)
        found.append(_project(pair, edges, index, varied, feature, inflation))
    return found


def calibration(pair: Comparison, inflation: float) -> Calibration:
    """Return the observed ratio in bins of the predicted one, and its slope."""
    edges, index = _binned(pair.ratio_on_nominal, _bin_count(pair, _MAX_BINS))
    same = pair.ratio_on_varied is pair.ratio_on_nominal
    on_varied = index if same else bin_index(pair.ratio_on_varied, edges)
    curve = _project(pair, edges, index, on_varied, "prediction", inflation)
    total = pair.nominal.w.sum()
    mean = pair.predicted.sum() / total
    shape, shape_on_varied = pair.ratio_on_nominal / mean - 1, pair.ratio_on_varied / mean - 1
    variance = float(np.sum(pair.nominal.w * shape**2) / total)
    if variance < 1e-14:
        return Calibration(curve, None, None, 0.0)
    # The variation moves the mean of the predicted shape by its variance, if that is all real.
    varied = pair.varied.w / pair.varied.w.sum()
    shift = float(np.sum(varied * shape_on_varied))
    slope = shift / variance
    nominal = pair.nominal.w / total * (shape + slope * (shape**2 - variance))
    parts = [(pair.rows[0], 0, -nominal), (pair.rows[1], 0, varied * (shape_on_varied - shift))]
    error = float(np.linalg.norm(per_event(parts, 1))) / variance
    return Calibration(curve, slope, error, float(np.sqrt(variance)))


def inclusive_rate(pair: Comparison, inflation: float) -> Rate:
    """Return the observed and the predicted change of the total rate."""
    total = pair.nominal.w.sum()
    difference = per_event(
        [(pair.rows[0], 0, -pair.predicted), (pair.rows[1], 0, pair.varied.w)], 1
    )
    error = np.sqrt(inflation) * np.linalg.norm(difference) / total
    return Rate(
        pair.label, float(pair.varied.w.sum() / total), float(pair.predicted.sum() / total), error
    )


def held_out_loss(pairs: Sequence[Comparison]) -> float:
    """Return the cross-entropy per event and base point, less a flat surrogate's."""

    def loss(pair: Comparison, on_nominal: Array | float, on_varied: Array | float) -> float:
        floored = [np.maximum(ratio, 1e-9) for ratio in (on_nominal, on_varied)]
        total = np.sum(pair.nominal.w * np.log1p(floored[0]))
        return float(
            (total + np.sum(pair.varied.w * np.log1p(1 / floored[1]))) / pair.nominal.w.sum()
        )

    rates = [float(pair.varied.w.sum() / pair.nominal.w.sum()) for pair in pairs]
    gains = [
        loss(pair, pair.ratio_on_nominal, pair.ratio_on_varied) - loss(pair, rate, rate)
        for pair, rate in zip(pairs, rates, strict=True)
    ]
    return float(np.mean(gains))


def degree_residual(
    pairs: Sequence[Comparison], design: Array, features: Sequence[str]
) -> DegreeResidual | None:
    """Return the largest residual that no change of the terms in ``design`` could remove.

    None if the terms can fit any values at the base points.
    """
    unfitted = np.eye(len(pairs)) - design @ np.linalg.pinv(design)
    if len(pairs) == design.shape[1]:
        return None
    samples = [pairs[0].nominal, *(pair.varied for pair in pairs)]
    rows = shared_rows(samples)
    found = []
    for column, feature in enumerate(features):
        edges = quantile_edges(samples[0].x[:, column], _bin_count(pairs[0], _DEGREE_BINS))
        bins = len(edges) - 1
        indices = [bin_index(sample.x[:, column], edges) for sample in samples]
        total = np.bincount(indices[0], samples[0].w, bins)
        varied = [(r, i, s.w) for r, i, s in zip(rows, indices, samples, strict=True)][1:]
        predicted = [(rows[0], indices[0], pair.predicted) for pair in pairs]
        sums = np.array([np.bincount(i, w, bins) for _, i, w in (*varied, *predicted)])
        if (sums <= 0).any() or (total <= 0).any():
            continue
        log_ratios = np.log(sums[: len(pairs)] / total)
        residuals = unfitted @ np.log(sums[: len(pairs)] / sums[len(pairs) :])
        shares = total / total.sum()
        worst = int(np.argmax(residuals**2 @ shares))
        # The residual is a combination of log sums, so each event enters as weight / sum.
        parts = zip((*varied, *predicted), sums, (*unfitted[worst], *-unfitted[worst]), strict=True)
        noise = per_event([(r, i, f * w / own[i]) for (r, i, w), own, f in parts], bins)
        variance = np.maximum(np.sum(noise**2, axis=0), 1e-300)
        residual = residuals[worst]
        found.append(
            DegreeResidual(
                point=pairs[worst].label,
                feature=feature,
                p_value=float(chdtrc(bins, np.sum(residual**2 / variance))),
                residual=float(np.sqrt(max((residual**2 - variance) @ shares, 0.0))),
                effect=float(np.sqrt(np.max(log_ratios**2 @ shares))),
            )
        )
    return max(found, key=lambda entry: entry.residual * (1 - entry.p_value), default=None)


def _bin_count(pair: Comparison, most: int) -> int:
    events = min(len(pair.nominal.w), len(pair.varied.w))
    return int(np.clip(events // _EVENTS_PER_BIN, 2, most))


def _binned(values: Array, bins: int) -> tuple[Array, Index]:
    edges = quantile_edges(values, bins)
    return edges, bin_index(values, edges)


def _project(
    pair: Comparison, edges: Array, index: Index, on_varied: Index, name: str, inflation: float
) -> Projection:
    bins = len(edges) - 1
    totals = np.bincount(index, pair.nominal.w, bins)
    expected = np.bincount(index, pair.predicted, bins)
    observed = np.bincount(on_varied, pair.varied.w, bins)

    def shape_difference(weights: Array) -> BinSums:
        # The rate has a check of its own, and would drown a shape that is wrong.
        scaled = weights * (-observed.sum() / weights.sum())
        if pair.is_reweighted and on_varied is index:  # each event lies in one bin
            own = scaled + pair.varied.w
            sums = BinSums(np.bincount(index, own, bins), np.diag(np.bincount(index, own**2, bins)))
        else:
            parts = [(pair.rows[0], index, scaled), (pair.rows[1], on_varied, pair.varied.w)]
            sums = BinSums.of(per_event(parts, bins))
        return sums.without_total(observed / observed.sum())

    residual = shape_difference(pair.predicted)
    chi2, freedom, p_value = chi_square(residual, inflation)
    scale = np.divide(1.0, totals, out=np.zeros(bins), where=totals > 0)
    return Projection(
        point=pair.label,
        feature=name,
        edges=edges.tolist(),
        observed=(observed * scale).tolist(),
        predicted=(expected * scale).tolist(),
        error=(np.sqrt(inflation * residual.variances) * scale).tolist(),
        chi2=chi2,
        freedom=freedom,
        p_value=p_value,
        residual=excess_rms(residual, observed, inflation),
        effect=excess_rms(shape_difference(pair.nominal.w), observed),
    )
