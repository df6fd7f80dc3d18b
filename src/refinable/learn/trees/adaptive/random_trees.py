"""Boost one column with trees whose cuts are random unless the events insist on one.

The best of all cuts mostly finds noise in a faint effect. So a node tries one random cut for each
of some features, and takes the best cut only where that gains far more than chance would. A leaf
is a line in the smooth stage's score, which it can so bend, amplify or take back.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from refinable.jit import kernel
from refinable.learn.trees import vectors
from refinable.learn.trees.adaptive.leaf_sums import (
    LANES,
    PULL,
    PULL_U,
    WEIGHT_U,
    WEIGHT_UU,
    add_by_leaf,
)
from refinable.learn.trees.binning import BINS, MISSING, Bins
from refinable.learn.trees.fields import BEGIN, END, FEATURE, SHIFT, SQUARE, THRESHOLD, WEIGHT
from refinable.learn.trees.forest import NO_CUT, leaves_in
from refinable.learn.trees.growing import divide

Array = NDArray[np.float64]
Floats = NDArray[np.float32]

CONSTANT, SLOPE = range(2)
"""A leaf's two values."""
TRAINING, HELD_OUT = range(2)

_WIDTH = vectors.width_for(LANES)
_ROUNDING = 1e-6
# Gains in units of the noise: from which a node takes its best cut, and a leaf's by chance.
_INSIST, _CHANCE = 20.0, 3.0
_FAINT_STEP = 0.3  # of the learning rate, for a tree that gains no more than chance would
_SLOPE_PENALTY = 200.0  # events
_STRIDE = 3  # bins between the cuts that are screened


class _Sums(NamedTuple):
    weight: float
    square: float
    pull: float
    weight_u: float
    weight_uu: float
    pull_u: float


class _Line(NamedTuple):
    """The best one for a leaf, and twice the loss that it gains."""

    constant: float
    slope: float
    gain: float


class Column(NamedTuple):
    """One fold's rows, of which those from ``held_begin`` to ``held_end`` do not train."""

    pull: Floats
    curvature: Floats
    smooth: Floats
    score: Floats
    held_begin: int
    held_end: int
    noise: float


class Rules(NamedTuple):
    rate: float
    min_leaf: float
    window: int
    """The rows that a tree's cuts are chosen on. Its leaves are fitted to all."""
    largest_step: float


class Draws(NamedTuple):
    """Every array starts with the tree."""

    features: NDArray[np.int64]
    starts: Array
    """Where the window starts, from 0 to 1."""
    places: Array
    """Per node and drawn feature, where the cut lies in the node's range, from 0 to 1."""


class Trees(NamedTuple):
    """Every array starts with the tree."""

    cuts: NDArray[np.int32]
    gains: Floats
    """Per node, what its cut gained in the window."""
    values: Floats
    """Per leaf, the CONSTANT and the SLOPE."""
    changes: Array
    """Of the TRAINING and the HELD_OUT loss."""

    def at(self, index: int | slice) -> "Trees":
        """Return views of all arrays at ``index`` of their first axis."""
        return Trees._make(np.asarray(array)[index] for array in self)

    @staticmethod
    def joined(parts: Sequence["Trees"], axis: int = 0) -> "Trees":
        """Return the trees of all ``parts``, which are numbered along ``axis``."""
        return Trees._make(np.concatenate(arrays, axis) for arrays in zip(*parts, strict=True))


@kernel()
def boost(trees: Trees, known: int, bins: Bins, column: Column, draws: Draws, rules: Rules) -> None:
    """Fill ``trees``, of which the first ``known`` have their cuts, and update ``column``."""
    count, tried, nodes = len(column.pull), draws.features.shape[1], trees.cuts.shape[1]
    window = min(rules.window, count - (column.held_end - column.held_begin))
    own_bins = np.empty((tried, window), np.uint8)
    lanes = np.zeros(window * LANES + vectors.WIDEST, np.float32)
    scratch = vectors.aligned_zeros((vectors.HISTOGRAM_BLOCK + tried * BINS) * len(_WIDTH))
    histograms = np.empty(((nodes + 1) // 2, tried, BINS, LANES))
    total, squares = 1e-300, 0.0
    for first, last in ((0, column.held_begin), (column.held_end, count)):
        for i in range(first, last):
            total += abs(column.curvature[i])
            squares += abs(column.curvature[i]) * column.smooth[i] ** 2
    penalty = _SLOPE_PENALTY * squares / total + 1e-30
    for tree in range(len(trees.cuts)):
        cuts, features = trees.cuts[tree], draws.features[tree]
        if tree >= known:
            _gather(own_bins, lanes, bins, features, column, draws.starts[tree])
            found = cuts, trees.gains[tree], draws.places[tree]
            _grow(*found, own_bins, lanes, histograms, scratch, column.noise, penalty, rules)
            for node in range(nodes):
                cuts[node, FEATURE] = features[cuts[node, FEATURE]]
        leaves = leaves_in(cuts, bins)
        _fit_leaves(trees.values[tree], trees.changes[tree], leaves, column, penalty, rules)
        _subtract(trees.values[tree], leaves, column)


def take_back(trees: Trees, bins: Bins, smooth: Floats, score: Floats) -> None:
    """Remove from ``score`` what ``trees`` have added to it."""
    for cuts, lines in zip(trees.cuts, trees.values, strict=True):
        own = lines.take(leaves_in(cuts, bins), axis=0)
        score -= own[:, CONSTANT] + own[:, SLOPE] * smooth


@kernel(inner=True)
def _gather(
    own_bins: Bins,
    lanes: Floats,
    bins: Bins,
    features: NDArray[np.int64],
    column: Column,
    start: float,
) -> None:
    """Copy a window of the training rows, which is a random share of the events."""
    count, window = len(column.pull), own_bins.shape[1]
    training = count - (column.held_end - column.held_begin)
    position, done = int(start * training), 0
    while done < window:
        before = position < column.held_begin
        row = position if before else position + count - training
        size = min(window - done, (column.held_begin if before else count) - row)
        for place, feature in enumerate(features):
            target, source = own_bins[place, done : done + size], bins[feature, row : row + size]
            for i in range(size):
                target[i] = source[i]
        out = lanes[done * LANES : (done + size) * LANES].reshape(size, LANES)
        curvature, pull, smooth = column.curvature[row:], column.pull[row:], column.smooth[row:]
        for i in range(size):
            h, g, u = curvature[i], pull[i], smooth[i]
            out[i, WEIGHT], out[i, SQUARE], out[i, PULL] = h, h * h, g
            out[i, WEIGHT_U], out[i, WEIGHT_UU], out[i, PULL_U] = h * u, h * u * u, g * u
        position, done = (position + size) % training, done + size


@kernel(inner=True)
def _grow(
    cuts: NDArray[np.int32],
    gains: Floats,
    places: Array,
    bins: Bins,
    lanes: Floats,
    histograms: Array,
    scratch: Floats,
    noise: float,
    penalty: float,
    rules: Rules,
) -> None:
    tried, rows = bins.shape
    cuts[:, FEATURE], cuts[:, SHIFT], cuts[:, THRESHOLD], gains[:] = 0, 0, NO_CUT, 0
    # Each level reads one order of the rows and writes the other.
    orders = np.empty((2, rows), np.uint32)
    for i in range(rows):
        orders[0, i] = i
    ranges, slots = np.zeros((len(cuts), 1, 2), np.int64), np.full(len(cuts), -1)
    ranges[0, 0, END], slots[0], free, level = rows, 0, 1, 0
    source = lanes, LANES
    vectors.add_histogram(
        histograms[0], bins, 0, tried, *source, orders[0], ranges[0], scratch, _WIDTH
    )
    for node in range(len(cuts)):
        level += node + 1 == 2 << level
        if slots[node] < 0:
            continue
        own = histograms[slots[node]]
        gains[node] = _choose(cuts[node], own, places[node], noise, penalty, rules)
        left, right = 2 * node + 1, 2 * node + 2
        if gains[node] == 0 or left >= len(cuts):
            continue
        begin, end, order = ranges[node, 0, BEGIN], ranges[node, 0, END], orders[1 - level % 2]
        middle = begin + divide(orders[level % 2, begin:end], order[begin:end], bins, cuts[node])
        ranges[left, 0, BEGIN], ranges[left, 0, END] = begin, middle
        ranges[right, 0, BEGIN], ranges[right, 0, END] = middle, end
        # Only the smaller child is summed; the larger is what remains of the parent.
        small, large = (left, right) if 2 * middle < begin + end else (right, left)
        slots[small], slots[large], free = free, slots[node], free + 1
        summed = histograms[slots[small]]
        vectors.add_histogram(
            summed, bins, 0, tried, *source, order, ranges[small], scratch, _WIDTH
        )
        whole, part = own.reshape(-1), summed.reshape(-1)
        for cell in range(len(whole)):
            whole[cell] -= part[cell]


@kernel(inner=True)
def _choose(
    cut: NDArray[np.int32],
    histogram: Array,
    places: Array,
    noise: float,
    penalty: float,
    rules: Rules,
) -> float:
    """Write a node's cut, and return its gain, which is 0 if no cut is allowed."""
    below = np.empty((BINS, LANES))
    best, plainest, plainest_feature = 0.0, _INSIST * noise, -1
    for feature, place in enumerate(places):
        first, last = _accumulate(below, histogram[feature], rules)
        if first > last:
            continue
        drawn = first + int(place * (last - first + 1))
        best = _improve(cut, best, feature, drawn, drawn, below, penalty, rules)
        weight, pull = below[MISSING, WEIGHT], below[MISSING, PULL]
        for b in range(first, last + 1, _STRIDE):
            excess, left = below[b, PULL] - below[b, WEIGHT] * (pull / weight), below[b, WEIGHT]
            if excess**2 * weight > plainest * left * (weight - left) > 0:
                plainest, plainest_feature = excess**2 * weight / (left * (weight - left)), feature
    if best > plainest:
        plainest_feature = cut[FEATURE]
    if plainest_feature >= 0:
        first, last = _accumulate(below, histogram[plainest_feature], rules)
        best = _improve(cut, best, plainest_feature, first, last, below, penalty, rules)
    return best


@kernel(inner=True)
def _accumulate(below: Array, cells: Array, rules: Rules) -> tuple[int, int]:
    """Sum ``cells`` up to each bin, and return the first and last bin that a cut may follow."""
    for lane in range(LANES):
        below[0, lane] = cells[0, lane]
    for b in range(1, BINS):
        for lane in range(LANES):
            below[b, lane] = below[b - 1, lane] + cells[b, lane]
    first, last = 0, MISSING - 1
    # Bins above the largest value would all give the same cut.
    while last and not cells[last, SQUARE] > _ROUNDING * below[MISSING, SQUARE]:
        last -= 1
    sides = _sides(below)
    while first <= last and not (
        _allowed(below, first, 0, rules) or _allowed(below, first, sides - 1, rules)
    ):
        first += 1
    while first < last and not (
        _allowed(below, last, 0, rules) or _allowed(below, last, sides - 1, rules)
    ):
        last -= 1
    return first, last


@kernel(inner=True)
def _improve(
    cut: NDArray[np.int32],
    best: float,
    feature: int,
    first: int,
    last: int,
    below: Array,
    penalty: float,
    rules: Rules,
) -> float:
    """Try the cuts after the bins ``first`` to ``last``, and keep any that beats ``best``."""
    unsplit, sides = _line(_sums(below, MISSING), penalty).gain, _sides(below)
    for b in range(first, last + 1):
        for side in range(sides):
            left, right = _halves(below, b, side)
            gain = _line(left, penalty).gain + _line(right, penalty).gain - unsplit
            if gain > best and _allowed(below, b, side, rules):
                # With no missing value to learn from, one would follow the larger side.
                shift = side if sides == 2 else int(left.weight > right.weight and b < MISSING - 1)
                best, cut[FEATURE], cut[SHIFT], cut[THRESHOLD] = gain, feature, shift, b + shift
    return best


@kernel(inner=True)
def _sides(below: Array) -> int:
    """2 if there are missing values to send right or left, and else 1."""
    missing = below[MISSING, SQUARE] - below[MISSING - 1, SQUARE]
    return 2 if missing > _ROUNDING * below[MISSING, SQUARE] else 1


@kernel(inner=True, forceinline=True)
def _sums(table: Array, row: int) -> _Sums:
    return _Sums(
        table[row, WEIGHT],
        table[row, SQUARE],
        table[row, PULL],
        table[row, WEIGHT_U],
        table[row, WEIGHT_UU],
        table[row, PULL_U],
    )


@kernel(inner=True, forceinline=True)
def _less(a: _Sums, b: _Sums) -> _Sums:
    return _Sums(
        a.weight - b.weight,
        a.square - b.square,
        a.pull - b.pull,
        a.weight_u - b.weight_u,
        a.weight_uu - b.weight_uu,
        a.pull_u - b.pull_u,
    )


@kernel(inner=True, forceinline=True)
def _halves(below: Array, last_bin: int, side: int) -> tuple[_Sums, _Sums]:
    """The two sides of a cut. Missing values go left if ``side`` is 1."""
    right = _less(_sums(below, MISSING - side), _sums(below, last_bin))
    return _less(_sums(below, MISSING), right), right


@kernel(inner=True, forceinline=True)
def _allowed(below: Array, last_bin: int, side: int, rules: Rules) -> bool:
    """By effective size. The bound on Σh² rules out what is only the rounding of a subtraction."""
    allowed = True
    for half in _halves(below, last_bin, side):
        allowed &= (half.weight > 0) & (half.square > _ROUNDING * below[MISSING, SQUARE])
        allowed &= half.weight**2 >= (1 - 1e-5) * rules.min_leaf * half.square
    return allowed


@kernel(inner=True)
def _line(sums: _Sums, penalty: float) -> _Line:
    if not sums.weight > 0:
        return _Line(0.0, 0.0, 0.0)
    mean, centre = sums.pull / sums.weight, sums.weight_u / sums.weight
    # Negative weights and rounding can leave the score's spread in a leaf near zero, or below.
    spread = abs(sums.weight_uu - centre * sums.weight_u) + 1e-3 * abs(sums.weight_uu)
    tilt = sums.pull_u - centre * sums.pull
    slope = tilt / (spread + penalty)
    return _Line(mean - slope * centre, slope, mean * sums.pull + slope * tilt)


@kernel(inner=True)
def _fit_leaves(
    values: Floats,
    changes: Array,
    leaves: NDArray[np.uint8],
    column: Column,
    penalty: float,
    rules: Rules,
) -> None:
    """A tree that gains little more than chance would takes a smaller step."""
    sums = np.zeros((2, len(values), LANES))
    rows = leaves, column.curvature, column.pull, column.smooth
    add_by_leaf(sums[TRAINING], *rows, 0, column.held_begin)
    add_by_leaf(sums[HELD_OUT], *rows, column.held_begin, column.held_end)
    add_by_leaf(sums[TRAINING], *rows, column.held_end, len(leaves))
    gained, used = 1e-300, 0
    for leaf in range(len(values)):
        constant, slope, gain = _line(_sums(sums[TRAINING], leaf), penalty)
        size = abs(constant * sums[TRAINING, leaf, WEIGHT] + slope * sums[TRAINING, leaf, WEIGHT_U])
        cap = (
            min(1.0, rules.largest_step * sums[TRAINING, leaf, WEIGHT] / size) if size > 0 else 1.0
        )
        values[leaf, CONSTANT], values[leaf, SLOPE] = cap * constant, cap * slope
        gained, used = gained + gain, used + (gain > 0)
    step = np.float32(rules.rate * max(1 - _CHANCE * used * column.noise / gained, _FAINT_STEP))
    for leaf in range(len(values)):
        values[leaf, CONSTANT] *= step
        values[leaf, SLOPE] *= step
    for part in (TRAINING, HELD_OUT):
        changes[part] = 0.0
        for leaf in range(len(values)):
            a, b, own = values[leaf, CONSTANT], values[leaf, SLOPE], sums[part, leaf]
            curved = a * a * own[WEIGHT] + 2 * a * b * own[WEIGHT_U] + b * b * own[WEIGHT_UU]
            changes[part] += curved / 2 - a * own[PULL] - b * own[PULL_U]


@kernel(inner=True)
def _subtract(values: Floats, leaves: NDArray[np.uint8], column: Column) -> None:
    pull, curvature, smooth, score = column.pull, column.curvature, column.smooth, column.score
    for i, leaf in enumerate(leaves):
        step = values[leaf, CONSTANT] + values[leaf, SLOPE] * smooth[i]
        score[i] += step
        pull[i] -= curvature[i] * step
