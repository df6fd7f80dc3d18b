"""The comparisons on which each kind of surrogate is judged."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from refinable.learn import Sample, Surrogate
from refinable.polynomial import Term, design_matrix
from refinable.validation.surrogates.comparison import Array, Comparison

_SMEFT_CHANGE = 0.25


def point_label(point: Mapping[str, float]) -> str:
    """Return a base point as text, such as `a = 1, b = -1`, without its zeros."""
    return ", ".join(f"{name} = {value:g}" for name, value in point.items() if value)


def comparisons(
    surrogate: Surrogate, reference: Sample, target: Any, process: str
) -> tuple[list[Comparison], Array | None]:
    """Return a surrogate's comparisons and, for a nuisance, its terms at the base points.

    ``reference`` and ``target`` are as for its `fit`.
    """
    if surrogate.task == "smeft":
        return smeft_comparisons(surrogate, reference, target), None
    if surrogate.task == "ratio":
        return ratio_comparisons(surrogate, reference, target, process), None
    points = [dict(zip(surrogate.parameters, point, strict=True)) for point in target]
    design = design_matrix(surrogate.terms, points)
    return variation_comparisons(surrogate, reference, target), design


def variation_comparisons(
    surrogate: Surrogate, nominal: Sample, variations: Mapping[tuple[float, ...], Any]
) -> list[Comparison]:
    """Return one comparison for each of a nuisance group's base points."""
    on_nominal = surrogate.predict_unseen(nominal.x, nominal.ids)
    pairs = []
    for values, varied in variations.items():
        point = dict(zip(surrogate.parameters, values, strict=True))
        terms = design_matrix(surrogate.terms, [point])[0]
        ratio = ratio_on_varied = np.exp(on_nominal @ terms)
        if isinstance(varied, Sample):
            ratio_on_varied = np.exp(surrogate.predict_unseen(varied.x, varied.ids) @ terms)
        else:
            varied = Sample(nominal.x, varied, nominal.ids)
        pairs.append(Comparison(point_label(point), nominal, varied, ratio, ratio_on_varied))
    return pairs


def ratio_comparisons(
    surrogate: Surrogate, mixture: Sample, process: Sample, name: str
) -> list[Comparison]:
    """Return the one comparison of a classifier: ``process`` against both samples together.

    That ratio is bounded, and the one between the two samples is not.
    """
    x, ids = np.concatenate([mixture.x, process.x]), np.concatenate([mixture.ids, process.ids])
    both = Sample(x, np.concatenate([mixture.w, process.w]) / 2, ids)
    ratio = 2 / (1 + 1 / np.exp(surrogate.predict_unseen(x, ids)[:, 0]))
    return [Comparison(name, both, process, ratio, ratio[len(mixture.w) :])]


def smeft_comparisons(
    surrogate: Surrogate, nominal: Sample, coefficients: Array
) -> list[Comparison]:
    """Return one comparison for each of the `smeft_points`."""
    columns = surrogate.predict_unseen(nominal.x, nominal.ids)
    pairs = []
    for point in smeft_points(surrogate.terms, nominal.w, coefficients):
        terms = design_matrix(surrogate.terms, [point])[0]
        varied = Sample(nominal.x, nominal.w + coefficients @ terms, nominal.ids)
        ratio = 1 + columns @ terms
        pairs.append(Comparison(point_label(point), nominal, varied, ratio, ratio))
    return pairs


def smeft_weights(terms: Sequence[Term], weights: Array, coefficients: Array) -> dict[str, Array]:
    """Return by label the events' weights with each coefficient alone switched on."""
    return {
        point_label(point): weights + coefficients @ design_matrix(terms, [point])[0]
        for point in smeft_points(terms, weights, coefficients)
        if len(point) == 1 and min(point.values()) > 0
    }


def smeft_points(
    terms: Sequence[Term], weights: Array, coefficients: Array
) -> list[dict[str, float]]:
    """Return the points at which the SMEFT polynomial is checked.

    Each coefficient goes up and down by a round step that moves the weights by a quarter, and
    then all move together.
    """
    sizes = np.abs(coefficients).sum(axis=0) / np.abs(weights).sum()
    steps: dict[str, float] = {}
    for term, size in zip(terms, sizes, strict=True):
        if len(set(term)) == 1 and size > 0:
            step = float(f"{(_SMEFT_CHANGE / size) ** (1 / len(term)):.0e}")
            steps[term[0]] = min(step, steps.get(term[0], np.inf))
    points = [{name: sign * step} for name, step in steps.items() for sign in (1, -1)]
    # Only a joint point shows the mixed terms.
    return points + [{name: step / 2 for name, step in steps.items()}] * (len(steps) > 1)
