"""How varied weights change a feature's distribution, with the simulation's error."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from refinable.inference.minimiser.minimisers import Array
from refinable.validation.axes import bin_numbers, robust_edges

Column = NDArray[np.floating]


@dataclass(frozen=True)
class FeatureRatios:
    edges: Array
    nominal: Array
    ratios: dict[str, tuple[Array, Array]]
    """By variation, the ratio to the nominal and its error; NaN in an empty bin."""


def feature_ratios(
    values: Column, nominal: Column, varied: Mapping[str, Column]
) -> FeatureRatios | None:
    """Return a feature's histogram and each variation's ratio to it, or None if it is constant."""
    if (edges := robust_edges(values, np.ones(len(values)))) is None:
        return None
    bins = bin_numbers(edges, values)

    def sums(weights: Column) -> Array:
        return np.bincount(bins[bins >= 0], weights[bins >= 0], len(edges) - 1).astype(float)

    total, ratios = sums(nominal), {}
    filled = np.where(total > 0, total, np.nan)
    for name, weights in varied.items():
        ratio = sums(weights) / filled
        # The two sums are over the same events, so only the weights' scatter about it counts.
        ratios[name] = ratio, np.sqrt(sums((weights - ratio[bins] * nominal) ** 2)) / filled
    return FeatureRatios(edges, total, ratios)
