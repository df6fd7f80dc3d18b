"""The training events as the engine holds them: bins, and a few float32 lanes per row."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.jit import in_threads, kernel, pieces, spans
from refinable.learn.samples import Sample
from refinable.learn.trees import vectors
from refinable.learn.trees.binning import bin_into
from refinable.learn.trees.fields import (
    RESIDUALS,
    SQUARE,
    WEIGHT,
)

Array = NDArray[np.float64]

SPAN = 1 << 16


class Rows:
    """The chosen events of the samples, one after the other.

    The lanes are w, w² and the residuals, which are differences from the reference so that a
    per-mille effect is not lost between two large sums.
    """

    def __init__(
        self,
        samples: Sequence[Sample],
        masks: Sequence[NDArray[np.bool_]] | None,
        edges: NDArray[np.float32],
        lane_count: int,
        fill: Callable[[NDArray[np.float32], int, Any], None],
    ) -> None:
        """``fill(lanes, sample number, index into that sample)`` writes some rows' lanes."""
        chosen = [np.flatnonzero(mask) for mask in masks] if masks else [None] * len(samples)
        pairs = list(zip(samples, chosen, strict=True))
        self.counts = [len(sample.w if index is None else index) for sample, index in pairs]
        total = sum(self.counts)
        self.lane_count = lane_count
        self.bins = np.empty((len(edges), total), dtype=np.uint8)
        self.flat = vectors.aligned_zeros(total * lane_count)
        self.lanes = self.flat[: total * lane_count].reshape(total, lane_count)
        start = 0
        for number, (sample, index) in enumerate(pairs):
            count = self.counts[number]
            bin_into(self.bins[:, start : start + count], sample.x, edges, index)
            for begin, end in spans(count, SPAN // 4):
                part = slice(begin, end) if index is None else index[begin:end]
                fill(self.lanes[start + begin : start + end], number, part)
            start += count

    def __len__(self) -> int:
        return len(self.lanes)

    def leaf_sums(self, leaves: NDArray[np.uint8], count: int) -> Array:
        """Return the (``count``, lanes) sums of the rows, given each row's leaf."""

        def piece(part: slice) -> Array:
            return _leaf_sums(self.lanes[part], leaves[part], count)

        return sum(in_threads(piece, pieces(len(self), SPAN)), np.zeros((count, self.lane_count)))

    def rescale(
        self, leaves: NDArray[np.uint8], factors: Array, additions: Array, own_share: float = 0.0
    ) -> None:
        """Set each residual to factor · residual + addition · w, with its leaf's two numbers.

        On the rows of a separate sample, w² ← own_share · residual².
        """
        tables = np.zeros((2, len(factors), self.lane_count), dtype=np.float32)
        tables[:, :, RESIDUALS:] = factors, additions

        def piece(part: slice) -> None:
            _rescale(self.lanes[part], leaves[part], *tables)
            if own_share:
                _renew_squares(self.lanes[max(part.start, self.counts[0]) : part.stop], own_share)

        in_threads(piece, pieces(len(self), SPAN))


@kernel()
def _leaf_sums(lanes: NDArray[np.float32], leaves: NDArray[np.uint8], count: int) -> Array:
    sums = np.zeros((count, lanes.shape[1]))
    for i in range(len(lanes)):
        for lane in range(lanes.shape[1]):
            sums[leaves[i], lane] += lanes[i, lane]
    return sums


@kernel()
def _rescale(
    lanes: NDArray[np.float32],
    leaves: NDArray[np.uint8],
    factors: NDArray[np.float32],
    additions: NDArray[np.float32],
) -> None:
    for i in range(len(lanes)):
        leaf, w = leaves[i], lanes[i, WEIGHT]
        for lane in range(RESIDUALS, lanes.shape[1]):
            lanes[i, lane] = lanes[i, lane] * factors[leaf, lane] + w * additions[leaf, lane]


@kernel()
def _renew_squares(lanes: NDArray[np.float32], share: float) -> None:
    for i in range(len(lanes)):
        total = np.float32(0)
        for lane in range(RESIDUALS, lanes.shape[1]):
            total += lanes[i, lane]
        lanes[i, SQUARE] = share * total * total
