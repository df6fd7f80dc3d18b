"""Grow one tree level by level from histograms."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from refinable import jit
from refinable.learn.trees import splitting, vectors
from refinable.learn.trees.binning import BINS, Bins
from refinable.learn.trees.fields import (
    BEGIN,
    END,
    FEATURE,
    SHIFT,
    THRESHOLD,
)
from refinable.learn.trees.forest import NO_CUT
from refinable.learn.trees.rows import Rows

Array = NDArray[np.float64]

_SEGMENT = 1 << 18
_WORTH_THREADS = 100_000  # rows × features


class Grower:
    """Threads share out the features, so no sum depends on how many there are."""

    def __init__(self, rows: Rows, depth: int, min_leaf: int, basis: Array) -> None:
        self.rows, self.depth, self.min_leaf, self.basis = rows, depth, float(min_leaf), basis
        features, count = rows.bins.shape
        self.width = vectors.width_for(rows.lane_count)
        workers = min(jit.threads(), features) if count * features > _WORTH_THREADS else 1
        limits = [features * worker // workers for worker in range(workers + 1)]
        self.shares = [
            (first, last, vectors.aligned_zeros(self._scratch_size(last - first)))
            for first, last in pairwise(limits)
        ]
        self.segments = np.array(jit.spans(count, _SEGMENT))
        # Each level reads one order and writes the next; the first is never overwritten.
        self.orders = [np.arange(count, dtype=np.uint32), *np.empty((2, count), dtype=np.uint32)]
        # A child takes over its parent's slot, or the one halfway to the next.
        self.histograms = np.empty((2 ** (depth - 1), features, BINS, rows.lane_count))
        self.gains = np.empty((2 ** (depth - 1), features, 2, BINS))

    def _scratch_size(self, features: int) -> int:
        return (vectors.HISTOGRAM_BLOCK + features * BINS) * len(self.width)

    def grow(self) -> tuple[NDArray[np.int32], Array, Array]:
        """Grow one tree, and return its cuts, each leaf's sums, and each feature's gain."""
        cuts = np.tile(np.array([0, 0, NO_CUT], dtype=np.int32), (2**self.depth - 1, 1))
        sums = np.zeros((2 ** (self.depth + 1) - 1, self.rows.lane_count))
        importance = np.zeros(len(self.rows.bins))
        order, ranges, slots = self.orders[0], {0: self.segments}, {0: 0}
        work: list[tuple[int, int | None]] = [(0, None)]
        for level in range(self.depth):
            self._histograms(work, order, ranges, slots)
            if level == 0:
                sums[0] = self.histograms[0, 0].sum(axis=0)
            split = []
            for node, slot in slots.items():
                children = sums[2 * node + 1], sums[2 * node + 2]
                found = self.gains[slot], self.histograms[slot]
                feature, side, last_bin, gain = splitting.best_cut(*found, self.basis, *children)
                if gain > 0:
                    cuts[node] = feature, side, last_bin + side
                    importance[feature] += gain
                    split.append(node)
            for node in range(2**level - 1, 2 ** (level + 1) - 1):
                if node not in split:
                    sums[2 * node + 1] = sums[node]
            if level + 1 < self.depth:
                target = self.orders[1 + level % 2]
                ranges, order = self._partition(split, cuts, order, target, ranges), target
                work, slots = self._next_level(split, ranges, slots, 2 ** (self.depth - 2 - level))
        return cuts, sums[len(cuts) :], importance

    @staticmethod
    def _next_level(
        split: Sequence[int], ranges: dict[int, NDArray[np.int64]], slots: dict[int, int], step: int
    ) -> tuple[list[tuple[int, int | None]], dict[int, int]]:
        """Only the smaller child is summed; the larger is what remains of the parent."""
        work: list[tuple[int, int | None]] = []
        places: dict[int, int] = {}
        for node in split:
            small, large = sorted(
                (2 * node + 1, 2 * node + 2), key=lambda n: np.diff(ranges[n]).sum()
            )
            places |= {small: slots[node] + step, large: slots[node]}
            work.append((small, large))
        return work, places

    def _histograms(
        self,
        work: Sequence[tuple[int, int | None]],
        order: NDArray[np.uint32],
        ranges: dict[int, NDArray[np.int64]],
        slots: dict[int, int],
    ) -> None:
        rows = self.rows

        def share(part: tuple[int, int, vectors.Flat]) -> None:
            first, last, scratch = part
            for node, sibling in work:
                own = self.histograms[slots[node]]
                source = rows.flat, rows.lane_count, order, ranges[node]
                vectors.add_histogram(own, rows.bins, first, last, *source, scratch, self.width)
                if sibling is not None:
                    self.histograms[slots[sibling], first:last] -= own[first:last]
                for slot in (slots[n] for n in (node, sibling) if n is not None):
                    found = self.gains[slot], self.histograms[slot]
                    splitting.screen(*found, first, last, self.basis, self.min_leaf)

        jit.in_threads(share, self.shares)

    def _partition(
        self,
        split: Sequence[int],
        cuts: NDArray[np.int32],
        order: NDArray[np.uint32],
        target: NDArray[np.uint32],
        ranges: dict[int, NDArray[np.int64]],
    ) -> dict[int, NDArray[np.int64]]:
        """Each segment of the rows is sorted by node on its own."""
        children = {2 * node + side: ranges[node].copy() for node in split for side in (1, 2)}

        def segment(index: int) -> None:
            for node in split:
                begin, end = ranges[node][index]
                middle = begin + divide(
                    order[begin:end], target[begin:end], self.rows.bins, cuts[node]
                )
                children[2 * node + 1][index, END] = children[2 * node + 2][index, BEGIN] = middle

        jit.in_threads(segment, range(len(self.segments)))
        return children


@jit.kernel()
def divide(
    rows: NDArray[np.uint32], out: NDArray[np.uint32], bins: Bins, cut: NDArray[np.int32]
) -> int:
    """Left rows first and right rows after them, both still in order; returns the left's count."""
    column, shift, threshold = bins[cut[FEATURE]], np.uint8(cut[SHIFT]), np.uint8(cut[THRESHOLD])
    spare = np.empty(len(rows) + 1, np.uint32)
    left, right = np.uint64(0), np.uint64(0)
    for row in rows:
        goes_right = np.uint64(np.uint8(column[row] + shift) > threshold)
        out[left] = spare[right] = row
        left += np.uint64(1) - goes_right
        right += goes_right
    rest = out[left:]
    for i in range(len(rest)):
        rest[i] = spare[i]
    return len(out) - len(rest)
