"""What the adaptive algorithm learns, and how that predicts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from refinable.jit import in_threads, kernel, spans
from refinable.learn.blas import one_blas_thread
from refinable.learn.trees.adaptive.basis import CHUNK, Basis
from refinable.learn.trees.adaptive.random_trees import CONSTANT, ROUTED, SLOPE
from refinable.learn.trees.binning import Bins, binned
from refinable.learn.trees.forest import route

Array = NDArray[np.float64]
Floats = NDArray[np.float32]


@dataclass(frozen=True)
class Model:
    """A column is its smooth score u, plus constant + slope · u from each of its trees."""

    coefficients: Floats
    """(columns, functions of the basis)"""
    to_terms: Array
    """(columns, terms)"""
    cuts: NDArray[np.int32]
    values: Floats
    columns: NDArray[np.int64]
    """Per tree, the column that it adds to."""

    @classmethod
    def of(cls, arrays: Mapping[str, Any]) -> Self:
        """Return the model whose fields are among the stored ``arrays``."""
        return cls(*(arrays[field.name] for field in fields(cls)))

    @classmethod
    def mean_of(cls, models: Sequence[Self]) -> Self:
        """Return the model that predicts the mean of ``models``, which share a basis."""
        width = len(models[0].coefficients)
        return cls(
            np.concatenate([model.coefficients for model in models]),
            np.concatenate([model.to_terms for model in models]) / len(models),
            np.concatenate([model.cuts for model in models]),
            np.concatenate([model.values for model in models]),
            np.concatenate([model.columns + width * n for n, model in enumerate(models)]),
        )

    def predict(self, x: Any, basis: Basis, edges: Floats) -> Array:
        """Return the (events, terms) shapes for the (events, features) ``x``."""
        out = np.empty((len(x), self.to_terms.shape[1]))

        def piece(span: tuple[int, int]) -> None:
            part = x[slice(*span)]
            scores = _smooth_scores(self.coefficients, basis.expand(part))
            if len(self.cuts):
                trees = self.cuts, self.values, self.columns
                add_trees(scores, scores.copy(), *trees, binned(part, edges))
            out[slice(*span)] = scores.T @ self.to_terms

        with one_blas_thread():
            in_threads(piece, spans(len(x), CHUNK // 2))
        return out


@kernel()
def _smooth_scores(coefficients: Floats, values: Floats) -> Floats:
    """Return ``coefficients @ values``. Unlike with BLAS, equal events get equal last digits."""
    scores = np.zeros((len(coefficients), values.shape[1]), np.float32)
    for begin in range(0, values.shape[1], 256):
        for function in range(len(values)):
            own = values[function, begin : begin + 256]
            for column in range(len(scores)):
                factor, score = coefficients[column, function], scores[column, begin : begin + 256]
                for i in range(len(own) if factor else 0):
                    score[i] += factor * own[i]
    return scores


@kernel()
def add_trees(
    scores: Floats,
    smooth: Floats,
    cuts: NDArray[np.int32],
    values: Floats,
    columns: NDArray[np.int64],
    bins: Bins,
) -> None:
    """Add each tree to its column of ``scores``, which like ``smooth`` are (columns, events)."""
    for begin in range(0, bins.shape[1], ROUTED):
        leaves = np.empty(min(ROUTED, bins.shape[1] - begin), np.uint8)
        for tree, column in enumerate(columns):
            route(cuts[tree], bins, begin, leaves)
            lines, score, u = values[tree], scores[column, begin:], smooth[column, begin:]
            for i, leaf in enumerate(leaves):
                score[i] += lines[leaf, CONSTANT] + lines[leaf, SLOPE] * u[i]
