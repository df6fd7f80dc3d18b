"""What the simulation's size does to a limit: which sample matters, and which single events."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from refinable.inference.minimiser.minimisers import Array
from refinable.model import Likelihood, Objective
from refinable.model.noise import WEIGHT_COLUMN
from refinable.polynomial import design_matrix

_HEAVY_SHARE = 0.25
_NAMED_SHARE = 0.1


class Shares(NamedTuple):
    """Parts of a POI's variance."""

    samples: dict[str, float]
    responses: float
    """Of all those, what the responses to parameters make, and not the nominal sum."""


def mean_shares(
    likelihood: Likelihood, data: Objective, best: Array, edges: Sequence[Array]
) -> Shares:
    """Return the mean of the `variance_shares` at an interval's ``edges``."""
    shares = [variance_shares(likelihood, data, best, edge) for edge in edges]
    samples = {n: float(np.mean([each.samples[n] for each in shares])) for n in shares[0].samples}
    return Shares(samples, float(np.mean([each.responses for each in shares])))


def variance_shares(likelihood: Likelihood, data: Objective, best: Array, edge: Array) -> Shares:
    """Return the parts at an interval's ``edge``, for two minima of the joint objective ``data``.

    A part of the variance is the relative fall of q when that noise grows by a relative amount,
    and at minima that needs no new fit.
    """
    q = data.value(edge) - data.value(best)
    nominal, responses = Counter[str](), Counter[str]()
    for values, sign in ((edge, -1 / q), (best, 1 / q)):
        for parts, slopes in ((nominal, _nominal_slopes), (responses, _response_slopes)):
            parts.update({n: sign * s for n, s in slopes(likelihood, data, values).items()})
    names = sorted({*nominal, *responses})
    samples = {name: float(np.clip(nominal[name] + responses[name], 0, 1)) for name in names}
    return Shares(samples, float(np.clip(sum(responses.values()), 0, 1)))


def _nominal_slopes(likelihood: Likelihood, data: Objective, values: Array) -> dict[str, float]:
    """By process, the change of −2 log L with the logarithm of its events' weight."""
    slopes: dict[str, float] = {}
    for number, block in enumerate(data.blocks):
        channel = likelihood.channels[number % len(likelihood.channels)]
        if not channel.statistics:
            continue
        a = block.weights().clip(1e-12)
        excess = block.structure.ratios(block.columns, data.effective(values)).clip(0) - 1
        slope = (block.expected + a * block.counted) * excess / ((1 + a) * (1 + a + a * excess))
        slope -= block.expected / a * np.log1p(a * excess / (1 + a))
        strengths = {
            p.name: data.named(values).get(p.signal_strength or "", 1.0) for p in channel.processes
        }
        means = {n: mean * strengths[n] ** 2 for n, mean in channel.statistics.mean_weights.items()}
        fractions = dict(zip(strengths, block.structure.bounds[:, 0], strict=False))
        parts = np.array([mean * block.columns[fractions[n]] for n, mean in means.items()])
        for name, part in zip(means, parts / parts.sum(axis=0).clip(1e-30), strict=True):
            slopes[name] = slopes.get(name, 0.0) + 2 * float(part @ slope)
    return slopes


def _response_slopes(likelihood: Likelihood, data: Objective, values: Array) -> dict[str, float]:
    slopes: dict[str, float] = {}
    for noise in data.noise:
        (eta, stretch), forms = noise.skewed(values), noise.forms_by_sample(values)
        pulls = values[noise.places] * eta / stretch / noise.widths(values) ** 2
        grows = sum(forms.values(), 0 * pulls) > 0
        of_smeft = ((name, grows * form) for name, form in forms.items())
        for name, variances in (*noise.statistics.constant.items(), *of_smeft):
            slopes[name] = slopes.get(name, 0.0) - float(pulls @ variances)
    return slopes


def heavy_events(likelihood: Likelihood, point: dict[str, float]) -> dict[str, float]:
    """Return by name the simulated events that the POIs' effect at ``point`` rests on.

    Each comes with its share of that effect, as a fit weighs it. Empty unless one has a quarter.
    """
    pois = {name: value for name, value in point.items() if name in likelihood.pois}
    total, parts = 0.0, {}
    for channel, rows in zip(likelihood.channels, likelihood.expected_rows(pois), strict=True):
        change = rows - channel.expected
        excess = np.divide(change, channel.expected, out=0 * rows, where=channel.expected != 0)
        a = channel.columns[channel.width + WEIGHT_COLUMN] if channel.statistics else 0.0
        total += float(change @ (excess / (1 + a)))
        # An event acts through the rate too, wherever in the shape it lies.
        pull = np.maximum(np.abs(excess), abs(change.sum() / channel.expected.sum())) / (1 + a)
        terms = design_matrix(channel.smeft_terms, [pois])[0]
        for event in channel.statistics.heavy_events if channel.statistics else ():
            parts[event.name] = float(pull[event.row] * abs(terms @ event.terms))
    shares = {name: min(part / total, 1.0) for name, part in parts.items() if total > 0}
    if max(shares.values(), default=0.0) < _HEAVY_SHARE:
        return {}
    ranked = sorted(shares.items(), key=lambda entry: -entry[1])
    return {name: share for name, share in ranked if share > _NAMED_SHARE}


def absorbed_fluctuations(data: Objective, values: Array) -> float:
    """Return how much more of the data's χ² the hidden shapes take at ``values`` than at the SM.

    One of width σ takes σ²/(1 + σ²) in the mean, so a fit is drawn to where they are wide.
    """
    at_sm = np.append(data.origin[: len(data.pois)], values[len(data.pois) :])
    left = [
        sum(np.sum(1 / (1 + noise.widths(point) ** 2)) for noise in data.noise)
        for point in (at_sm, values)
    ]
    return float(left[0] - left[1])
