"""The best cut of a node, from its histograms.

A histogram's lanes are Σw, Σw² and then the residuals. Every cut is screened with the Fisher form
of the loss (appendix C.2). For the BPT the best few are then compared by the loss itself.
"""

import numpy as np
from numpy.typing import NDArray

from refinable.jit import kernel
from refinable.learn.trees.binning import BINS, MISSING
from refinable.learn.trees.fields import (
    RESIDUALS,
    SQUARE,
    WEIGHT,
)

Array = NDArray[np.float64]

CANDIDATES = 24
MAX_STEP = 3.0
"""The largest log ratio of one leaf, which matters where a sample is empty."""
# The cumulative sums that `screen` keeps after Σw and Σw².
_SCALE, _PROJECTIONS = RESIDUALS, RESIDUALS + 1


@kernel(fastmath={"reassoc", "contract"})
def screen(
    gains: Array, histogram: Array, first: int, last: int, basis: Array, min_leaf: float
) -> None:
    """Write each cut's gain to ``gains[first:last]``, as (features, missing go left, last bin).

    ``basis``, (directions, residuals), spans what leaves can fit; empty means everything.
    """
    residuals = histogram.shape[2] - RESIDUALS
    directions = len(basis) or residuals
    below = np.empty((_PROJECTIONS + directions, BINS))
    on_left, on_right = np.empty(BINS), np.empty(BINS)
    for feature in range(first, last):
        cells = histogram[feature]
        for b in range(BINS):
            below[WEIGHT, b] = below[_SCALE, b] = cells[b, WEIGHT]
            below[SQUARE, b] = cells[b, SQUARE]
        if len(basis):
            below[_PROJECTIONS:] = 0.0
            for k in range(residuals):
                for b in range(BINS):
                    on_left[b] = cells[b, RESIDUALS + k]
                    below[_SCALE, b] += on_left[b] * (0.5 / residuals)
                for d in range(directions):
                    factor, row = basis[d, k], below[_PROJECTIONS + d]
                    for b in range(BINS):
                        row[b] += factor * on_left[b]
        else:
            for b in range(BINS):
                for k in range(residuals):
                    below[_PROJECTIONS + k, b] = cells[b, RESIDUALS + k]
        for b in range(1, MISSING):
            for lane in range(len(below)):
                below[lane, b] += below[lane, b - 1]
        missing, whole = below[:, MISSING], below[:, MISSING - 1] + below[:, MISSING]
        gains[feature] = 0.0
        for side in range(2 if missing[SQUARE] > 0 else 1):
            on_left[:], on_right[:], unsplit = 0.0, 0.0, 0.0
            for lane in range(_PROJECTIONS, len(below)):
                row, moved, total = below[lane], side * missing[lane], whole[lane]
                unsplit += total**2 / whole[_SCALE]
                for b in range(MISSING):
                    on_left[b] += (row[b] + moved) ** 2
                    on_right[b] += (total - row[b] - moved) ** 2
            for b in range(MISSING - side):
                w, w2 = (
                    below[WEIGHT, b] + side * missing[WEIGHT],
                    below[SQUARE, b] + side * missing[SQUARE],
                )
                scale = below[_SCALE, b] + side * missing[_SCALE]
                # An empty bin repeats the cut before it.
                if (
                    cells[b, SQUARE] + abs(cells[b, RESIDUALS]) > 0
                    and _large_enough(w, w2, whole[SQUARE], min_leaf)
                    and _large_enough(
                        whole[WEIGHT] - w, whole[SQUARE] - w2, whole[SQUARE], min_leaf
                    )
                    and 0 < scale < whole[_SCALE]
                ):
                    split = on_left[b] / scale + on_right[b] / (whole[_SCALE] - scale)
                    gains[feature, side, b] = split - unsplit


@kernel(inline="always")
def _large_enough(w: float, w2: float, parent_w2: float, min_leaf: float) -> bool:
    """By effective size. The bound on Σw² rules out what is only the rounding of a subtraction."""
    return w > 0 and w2 > 1e-9 * parent_w2 and w * w >= (1 - 1e-6) * min_leaf * w2


@kernel(inner=True)
def _log_ratio(reference: float, excess: float) -> float:
    """A sum that is negative beyond rounding says nothing; following it would run away."""
    if not (reference > 0 and excess > -1.001 * reference):
        return 0.0
    return min(np.log1p(max(excess / reference, np.expm1(-MAX_STEP))), MAX_STEP)


@kernel()
def log_ratios(sums: Array) -> Array:
    """Return each leaf's log ratio at each base point, from the (leaves, lanes) ``sums``."""
    out = np.empty((len(sums), sums.shape[1] - RESIDUALS))
    for leaf in range(len(sums)):
        for k in range(out.shape[1]):
            out[leaf, k] = _log_ratio(sums[leaf, WEIGHT], sums[leaf, RESIDUALS + k])
    return out


@kernel(inner=True)
def _cross_entropy(sums: Array, basis: Array, fitted: Array) -> float:
    """A leaf's loss (appendix C.3) less its value at t = 0, with the least-squares polynomial."""
    fitted[:] = 0.0
    for k in range(basis.shape[1]):
        measured = _log_ratio(sums[WEIGHT], sums[RESIDUALS + k])
        for d in range(len(basis)):
            fitted[d] += basis[d, k] * measured
    loss = 0.0
    for k in range(basis.shape[1]):
        t = 0.0
        for d in range(len(basis)):
            t += basis[d, k] * fitted[d]
        # softplus(±t) − log 2 = ±t/2 + log cosh(t/2)
        varied = max(sums[WEIGHT] + sums[RESIDUALS + k], 0.0)
        loss += (sums[WEIGHT] - varied) * t / 2 + (sums[WEIGHT] + varied) * np.log1p(
            2 * np.sinh(t / 4) ** 2
        )
    return loss


@kernel(inner=True)
def _left_sums(out: Array, cells: Array, side: int, last_bin: int) -> None:
    for lane in range(len(out)):
        out[lane] = side * cells[MISSING, lane]
    for b in range(last_bin + 1):
        for lane in range(len(out)):
            out[lane] += cells[b, lane]


@kernel()
def best_cut(
    gains: Array, histogram: Array, basis: Array, left: Array, right: Array
) -> tuple[int, int, int, float]:
    """Return the best cut's feature, side of missing values, last bin and gain (0 for no cut).

    The sums of its two sides are written to ``left`` and ``right``.
    """
    flat = gains.reshape(-1)
    best = np.zeros(CANDIDATES if len(basis) else 1, np.int64)
    best_gains = np.zeros(len(best))
    for index in range(len(flat)):
        if flat[index] > best_gains[-1]:
            place = len(best) - 1
            while place and best_gains[place - 1] < flat[index]:
                best[place], best_gains[place] = best[place - 1], best_gains[place - 1]
                place -= 1
            best[place], best_gains[place] = index, flat[index]
    whole, trial, rest = np.empty(len(left)), np.empty(len(left)), np.empty(len(left))
    fitted = np.empty(len(basis))
    _left_sums(whole, histogram[0], 1, MISSING - 1)
    unsplit = _cross_entropy(whole, basis, fitted) if len(basis) else 0.0
    chosen = (0, 0, 0, 0.0)
    for place in range(len(best)):
        if best_gains[place] <= 0:
            break
        feature, side, last_bin = (
            best[place] // (2 * BINS),
            best[place] // BINS % 2,
            best[place] % BINS,
        )
        _left_sums(trial, histogram[feature], side, last_bin)
        for lane in range(len(left)):
            rest[lane] = whole[lane] - trial[lane]
        gain = best_gains[place]
        if len(basis):
            gain = (
                unsplit - _cross_entropy(trial, basis, fitted) - _cross_entropy(rest, basis, fitted)
            )
        if gain > chosen[3]:
            # With no missing value to learn from, one would follow the larger side.
            if histogram[feature, MISSING, SQUARE] == 0 and last_bin < MISSING - 1:
                side = 1 if trial[WEIGHT] > rest[WEIGHT] else 0
            chosen = (feature, side, last_bin, gain)
            for lane in range(len(left)):
                left[lane], right[lane] = trial[lane], rest[lane]
    return chosen
