"""Features as one byte each: up to 255 bins by quantiles, and one for missing values."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from refinable.jit import in_threads, kernel, pieces
from refinable.learn.samples import Array

BINS = 256
MISSING = BINS - 1

Bins = NDArray[np.uint8]
"""(features, events)"""

_EDGE_SAMPLE = 100_000
_SPAN = 1 << 14
# SMEFT effects grow with energy, so the outermost bins are halved again and again.
_TAIL = 2.0 ** -np.arange(5, 0, -1) / (MISSING - 10)
_SHARES = np.concatenate([_TAIL, np.arange(1, MISSING - 10) / (MISSING - 10), 1 - _TAIL[::-1]])


def find_edges(samples: Sequence[Array]) -> NDArray[np.float32]:
    """Return the (features, BINS) bin edges for the samples' features, padded with infinity.

    A value's bin is the number of edges below it.
    """
    step = sum(map(len, samples)) // _EDGE_SAMPLE + 1
    with np.errstate(over="ignore"):
        glimpse = np.concatenate([x[::step] for x in samples]).astype(np.float32)

    def edges_of(feature: int) -> NDArray[np.float32]:
        values = np.sort(glimpse[:, feature])
        values = values[np.isfinite(values)]
        distinct = values[np.flatnonzero(np.diff(values, prepend=-np.inf) > 0)]
        below = np.arange(len(distinct) - 1)
        if len(distinct) > MISSING:
            quantiles = values[(_SHARES * len(values)).astype(int)]
            below = np.unique(np.searchsorted(distinct, quantiles).clip(max=len(distinct) - 2))
        low, high = distinct[below], distinct[below + 1]
        middle = low / 2 + high / 2
        edges = np.full(BINS, np.inf, dtype=np.float32)
        edges[: len(below)] = np.where(middle < high, middle, low)
        return edges

    return np.array(in_threads(edges_of, range(glimpse.shape[1])))


def bin_into(
    out: Bins, x: Array, edges: NDArray[np.float32], rows: NDArray[np.intp] | None
) -> None:
    """Bin the ``rows`` of ``x``, or all of them, in pieces so that nothing large is copied."""

    def piece(part: slice) -> None:
        out[:, part] = binned(x[part if rows is None else rows[part]], edges)

    in_threads(piece, pieces(out.shape[1], _SPAN))


def binned(x: Array, edges: NDArray[np.float32]) -> Bins:
    """Return the (features, events) bins of the (events, features) values ``x``."""
    with np.errstate(over="ignore"):
        return _search(np.array(x, dtype=np.float32, order="C"), edges)


@kernel()
def _search(x: NDArray[np.float32], edges: NDArray[np.float32]) -> Bins:
    events, features = x.shape
    out = np.empty((features, events), np.uint8)
    values, position = np.empty(256, np.float32), np.empty(256, np.uint32)
    for start in range(0, events, 256):
        n = min(256, events - start)
        for feature in range(features):
            own = edges[feature]
            for i in range(n):
                values[i], position[i] = x[start + i, feature], 0
            # Bisection without branches, one step for many events at a time.
            for power in range(7, -1, -1):
                step = np.uint32(1 << power)
                for i in range(n):
                    probe = np.uint32(position[i] + step - np.uint32(1))
                    position[i] += step * np.uint32(own[probe] < values[i])
            for i in range(n):
                out[feature, start + i] = MISSING if np.isnan(values[i]) else position[i]
    return out
