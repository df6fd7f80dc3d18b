"""The SMEFT terms in a datacard, such that Combine scales a bin's errors with its yield.

Combine's interference model multiplies a nominal template by θᵀMθ, and leaves its shapes' changes
and its `autoMCStats` error as they are. With noisy templates that biases a fit to data. A
`rateParam` does scale all three. So a process has the rate N(θ), a mean of θᵀMθ over its bins, and
its template is scaled with θ/√N. The bins that are too far from that mean get a channel each.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from refinable.external.templates import Array, Export, Histogram, Sample, within
from refinable.polynomial import Term, design_matrix

_TOLERATED = 0.01  # the estimated share by which the bins that stay may move an interval's end


def with_bins_apart(export: Export) -> Export:
    """Return the same histograms, less the bins that become histograms `<name>__<n>`."""
    points = [
        {poi: end}
        for poi, own in export.intervals.items()
        for end in (own[95].low, own[95].high)
        if end is not None and not export.likelihood.sm[poi]
    ]
    if not points:
        return export
    parts = [_errors(histogram, points) for histogram in export.histograms]
    errors, whole = (np.hstack(each) for each in zip(*parts, strict=True))
    errors /= whole.sum(axis=1, keepdims=True).clip(1e-300)
    order = np.argsort(errors.max(axis=0), kind="stable")
    stays = np.empty(len(order), dtype=bool)
    stays[order] = errors[:, order].cumsum(axis=1).max(axis=0) < _TOLERATED
    ends = np.cumsum([len(each.data) for each in export.histograms])[:-1]
    pairs = zip(export.histograms, np.split(stays, ends), strict=True)
    return replace(export, histograms=[own for pair in pairs for own in _divided(*pair)])


def _errors(histogram: Histogram, points: list[dict[str, float]]) -> tuple[Array, Array]:
    """As (points, bins): how much of a bin's q the scaling gets wrong, and that q."""
    spread = sum(each.nominal + each.variances for each in histogram.samples) + np.array(1e-300)
    change, wrong = np.zeros((2, len(points), len(histogram.data)))
    for sample in (each for each in histogram.samples if each.smeft):
        monomials = design_matrix(list(sample.smeft), points)
        own = monomials @ np.array(list(sample.smeft.values()))
        beyond = own - (monomials @ list(_mean_terms(sample).values()))[:, None]
        shapes = [
            each.up / np.average(each.up, weights=sample.nominal) - 1
            for each in sample.variations.values()
        ]
        change += own * sample.nominal
        wrong += np.abs(beyond) * sample.variances / spread
        wrong += (
            np.sqrt(np.sum(np.square(shapes), axis=0)) * np.abs(beyond) / np.abs(own).clip(1e-9)
        )
    q = change**2 / spread
    return q * wrong.clip(max=1), q


def _divided(histogram: Histogram, stays: Any) -> Iterator[Histogram]:
    numbers = np.arange(len(stays))
    parts = {"": stays} | {f"__{n}": numbers == n for n in numbers[~stays]}
    for suffix, bins in parts.items():
        if samples := [within(s, bins) for s in histogram.samples if s.nominal[bins].any()]:
            yield Histogram(histogram.name + suffix, samples, histogram.data[bins])


def _mean_terms(sample: Sample) -> dict[Term, float]:
    """Each bin counts by the simulation's share of its variance, which cancels the bias."""
    weights = sample.nominal
    if sample.variances.any():
        weights = sample.variances / (sample.nominal + sample.variances).clip(1e-300)
    return {term: float(np.average(own, weights=weights)) for term, own in sample.smeft.items()}


def rate_formula(sample: Sample) -> tuple[str, str]:
    """Return N as a formula of ROOT's, and its arguments."""
    names = _coefficients(sample)
    terms = (
        f"{size:+.9e}" + "".join(f"*@{names.index(name)}" for name in term)
        for term, size in _mean_terms(sample).items()
    )
    return f"(1.0{''.join(terms)})", ",".join(names)


def scaling_entry(channel: str, sample: Sample) -> Mapping[str, Any]:
    """Return a process's entry in the scaling file: θ/√N, and each bin's lower triangle of M."""
    names, (rate, arguments) = ["", *_coefficients(sample)], rate_formula(sample)
    terms = {(): np.ones(len(sample.nominal))} | sample.smeft
    triangle = [
        terms.get(tuple(filter(None, (other, one))), 0 * terms[()]) / (1 + (one != other))
        for place, one in enumerate(names, 1)
        for other in names[:place]
    ]
    tops = ["1.0", *(f"@{place}" for place in range(len(names) - 1))]
    return {
        "channel": channel,
        "process": sample.name,
        "parameters": [
            f"expr::scaled{place}_{channel}_{sample.name}('{top}/sqrt{rate}',{arguments})"
            for place, top in enumerate(tops)
        ],
        "scaling": np.transpose(triangle).tolist(),
    }


def _coefficients(sample: Sample) -> list[str]:
    return sorted({name for term in sample.smeft for name in term})
