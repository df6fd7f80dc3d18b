"""What the adaptive algorithm learns, and how that predicts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from refinable.jit import in_threads, kernel, spans
from refinable.learn.blas import one_blas_thread
from refinable.learn.trees.adaptive.basis import MOST_PAIRED, Basis, expanded
from refinable.learn.trees.adaptive.unrolled import add_unrolled

Array = NDArray[np.float64]
Floats = NDArray[np.float32]

_BLOCK = 256  # events, whose functions fit the cache
_SPAN = 16 * _BLOCK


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
        out = np.empty((self.to_terms.shape[1], len(x)))
        coefficients = np.pad(self.coefficients, ((0, 0), (0, -self.coefficients.shape[1] % 8)))

        def piece(span: tuple[int, int]) -> None:
            blocks = _in_blocks(x[slice(*span)])
            scores = np.zeros((len(blocks), len(coefficients), _BLOCK), np.float32)
            _add_smooth(scores, coefficients, blocks, basis.scales, basis.knots, basis.flagged)
            if len(self.cuts):
                add_unrolled(scores, blocks, self.cuts, self.values, self.columns, edges)
            by_column = scores.swapaxes(0, 1).astype(float, "C").reshape(len(coefficients), -1)
            out[:, slice(*span)] = np.dot(self.to_terms.T, by_column)[:, : span[1] - span[0]]

        with one_blas_thread():
            in_threads(piece, spans(len(x), _SPAN))
        return out.T


def _in_blocks(x: Any) -> Floats:
    """As (blocks, features, events). The last is filled up, so all events get the same code."""
    whole, rest = divmod(len(x), _BLOCK)
    blocks = np.zeros((whole + bool(rest), x.shape[1], _BLOCK), np.float32)
    with np.errstate(over="ignore"):
        blocks[:whole] = x[: len(x) - rest].reshape(whole, _BLOCK, x.shape[1]).swapaxes(1, 2)
        blocks[whole:, :, :rest] = x[len(x) - rest :].T
    return blocks


@kernel(fastmath={"contract"})
def _add_smooth(
    scores: Floats,
    coefficients: Floats,
    blocks: Floats,
    scales: Floats,
    knots: Floats,
    flagged: NDArray[np.int64],
) -> None:
    """Eight functions at a time. Unlike with BLAS, equal events get equal last digits."""
    for block in range(len(blocks)):
        values = expanded(blocks[block], scales, knots, flagged, np.int64(MOST_PAIRED))
        last = len(values) - 1
        for k in range(0, len(values), 8):
            a, b = values[k], values[min(k + 1, last)]
            c, d = values[min(k + 2, last)], values[min(k + 3, last)]
            e, f = values[min(k + 4, last)], values[min(k + 5, last)]
            g, h = values[min(k + 6, last)], values[min(k + 7, last)]
            for column in range(len(coefficients)):
                own, score = coefficients[column, k:], scores[block, column]
                p, q, r, s = own[0], own[1], own[2], own[3]
                t, u, v, w = own[4], own[5], own[6], own[7]
                for i in range(len(score)):
                    first = score[i] + p * a[i] + q * b[i] + r * c[i] + s * d[i]
                    score[i] = first + (t * e[i] + u * f[i] + v * g[i] + w * h[i])
