"""Trees as complete binary arrays, and sending events through them."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from refinable.jit import in_threads, kernel, pieces
from refinable.learn.trees import oblique, vectors
from refinable.learn.trees.binning import BINS, Bins
from refinable.learn.trees.fields import (
    FEATURE,
    SHIFT,
    THRESHOLD,
)

MAX_DEPTH = 8
NO_CUT = BINS - 1
_SPAN = 2048
_ROUTED = 1 << 13  # events that are sent through a tree at a time


@dataclass(frozen=True)
class Forest:
    """Every array starts with the tree's index. Node n has the children 2n + 1 and 2n + 2."""

    cuts: NDArray[np.int32]
    """Per node, the FEATURE, SHIFT and THRESHOLD of its cut.

    A shift of 1 sends missing values left, and the threshold NO_CUT sends everything left.
    """
    planes: NDArray[np.float32]
    """Per node of an oblique tree, the weights and the bias that replace its cut; else empty."""
    values: NDArray[np.float32]
    """Per leaf and term, with the learning rate applied."""
    importance: NDArray[np.float64]
    """Per feature, the loss that its cuts gained."""
    loss_change: NDArray[np.float64]
    """On the training events, for each part of the loss."""

    def __len__(self) -> int:
        return len(self.cuts)

    def __getitem__(self, trees: slice) -> Self:
        return type(self)(*(array[trees] for array in self.arrays().values()))

    def arrays(self) -> dict[str, NDArray[Any]]:
        """Return the fields by name, for storing."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def of(cls, arrays: dict[str, NDArray[Any]]) -> Self:
        """Return the forest whose fields are among the stored ``arrays``."""
        return cls(*(arrays[field.name] for field in fields(cls)))

    @classmethod
    def joined(cls, forests: list[Self]) -> Self:
        """Return one forest with the trees of all ``forests``."""
        parts = zip(*(forest.arrays().values() for forest in forests), strict=True)
        return cls(*map(np.concatenate, parts))


def leaves_of(forest: Forest, tree: int, bins: Bins, centres: Any) -> NDArray[np.uint8]:
    """Return each event's leaf in one tree; ``centres`` places bins for oblique trees."""
    if forest.planes.size:
        return oblique.leaves_of(forest.planes[tree], bins, centres)
    return leaves_in(forest.cuts[tree], bins)


def sum_of_leaves(forest: Forest, centres: Any, events: int, bins_of: Any) -> NDArray[np.float64]:
    """Return the (events, terms) prediction; ``bins_of(slice)`` gives those events' bins."""
    _, leaf_count, terms = forest.values.shape
    width = vectors.width_for(terms)
    padded = -(-terms // len(width)) * len(width)
    values = vectors.aligned_zeros(len(forest) * leaf_count * padded)
    values[: -vectors.WIDEST].reshape(len(forest), leaf_count, padded)[..., :terms] = forest.values
    out = np.empty((events, terms))

    def piece(part: slice) -> None:
        bins = np.ascontiguousarray(bins_of(part))
        totals = vectors.aligned_zeros(bins.shape[1] * padded)
        if forest.planes.size:
            for tree in range(len(forest)):
                leaves, origin = leaves_of(forest, tree, bins, centres), tree * leaf_count * padded
                vectors.add_leaf_values(totals, leaves, values, origin, padded, width)
        else:
            _add_trees(totals, forest.cuts, bins, values, padded, width)
        out[part] = totals[: -vectors.WIDEST].reshape(-1, padded)[:, :terms]

    in_threads(piece, pieces(events, _SPAN if not forest.planes.size else 8 * _SPAN))
    return out


@kernel()
def leaves_in(cuts: NDArray[np.int32], bins: Bins) -> NDArray[np.uint8]:
    """Return each event's leaf in the tree that has these ``cuts``."""
    leaves = np.empty(bins.shape[1], np.uint8)
    for begin in range(0, len(leaves), _ROUTED):
        _route(cuts, bins, begin, leaves[begin : begin + _ROUTED])
    return leaves


@kernel(inner=True)
def _route(cuts: NDArray[np.int32], bins: Bins, begin: int, leaves: NDArray[np.uint8]) -> None:
    """Every node is tried on every event: in bytes and without branches, that is the fast way."""
    n = len(leaves)
    leaves[:] = 0
    previous = np.empty(n, np.uint8)
    first = 0
    while first < len(cuts):
        for i in range(n):
            previous[i] = leaves[i]
            leaves[i] += leaves[i]
        for node in range(first, 2 * first + 1):
            if cuts[node, THRESHOLD] != NO_CUT:
                column = bins[cuts[node, FEATURE], begin : begin + n]
                here = np.uint8(node - first)
                shift, threshold = np.uint8(cuts[node, SHIFT]), np.uint8(cuts[node, THRESHOLD])
                for i in range(n):
                    leaves[i] += np.uint8(
                        (previous[i] == here) & (np.uint8(column[i] + shift) > threshold)
                    )
        first = 2 * first + 1


@kernel()
def _add_trees(
    totals: vectors.Flat,
    cuts: NDArray[np.int32],
    bins: Bins,
    values: vectors.Flat,
    padded: int,
    width: vectors.Width,
) -> None:
    leaves = np.empty(bins.shape[1], np.uint8)
    for tree in range(len(cuts)):
        _route(cuts[tree], bins, 0, leaves)
        origin = tree * (cuts.shape[1] + 1) * padded
        vectors.add_leaf_values(totals, leaves, values, origin, padded, width)
