"""Oblique splits by tree alternating optimisation (TAO), starting from an axis-aligned tree.

With the rest of a tree fixed, a node only has to send each event to the child that serves it
better. That is a weighted classification, solved here by logistic regression and kept if it
lowers the loss. Nodes and leaves take turns.
"""

import numpy as np
from numpy.typing import NDArray

from refinable.jit import in_threads, kernel, pieces
from refinable.learn.trees.binning import BINS, MISSING, Bins
from refinable.learn.trees.fields import (
    RESIDUALS,
    SQUARE,
    WEIGHT,
)
from refinable.learn.trees.rows import Rows

Array = NDArray[np.float64]
Planes = NDArray[np.float32]
"""(nodes, features + 1): an event goes right if weights · z + bias > 0."""

_ROUNDS = 3
_ROWS = 30_000
_NEWTON_STEPS = 4
_RIDGE = 1e-3


def bin_centres(edges: NDArray[np.float32], bins: Bins) -> NDArray[np.float32]:
    """Return each feature's bins as standardised values, with missing values lowest."""
    centres = np.zeros((len(edges), BINS))
    for row, own, column in zip(centres, edges, bins, strict=True):
        inner = own[np.isfinite(own)].astype(np.float64)
        if len(inner):
            step = np.diff(inner)[[0, -1]] if len(inner) > 1 else [1.0, 1.0]
            outer = np.concatenate([[inner[0] - step[0]], inner, [inner[-1] + step[1]]])
            values = (outer[1:] + outer[:-1]) / 2
            shares = np.cumsum(np.bincount(column, minlength=BINS)[: len(values)])
            low, middle, high = values[
                np.searchsorted(shares, shares[-1] * np.array([0.05, 0.5, 0.95]))
            ]
            z = (values - middle) / ((high - low) / 3.3 or np.ptp(values))
            row[: len(z)] = np.where(abs(z) < 4, z, np.sign(z) * (4 + np.log1p(abs(abs(z) - 4))))
            row[len(z) : MISSING] = row[len(z) - 1]
        row[MISSING] = row[0] - 1
    return centres.astype(np.float32)


def optimise(
    cuts: NDArray[np.int32], rows: Rows, centres: NDArray[np.float32], basis: Array, min_leaf: int
) -> tuple[Planes, Array]:
    """Return the planes that replace ``cuts``, and the sums of their leaves."""
    start = np.zeros((len(cuts), len(centres) + 1), dtype=np.float32)
    start[:, -1] = -1
    for plane, (feature, shift, threshold) in zip(start, cuts, strict=True):
        if threshold < MISSING:
            below, above = centres[feature, threshold - shift : threshold - shift + 2]
            if above <= below:  # the cut takes off the missing values alone
                below, above = centres[feature, [MISSING, 0]]
            plane[feature], plane[-1] = 1, -(below + above) / 2
    # Strided rows would break up the pairs of shifted samples, whose noise cancels.
    step = len(rows) // _ROWS + 1 if len(rows.counts) == 1 else 1
    lanes = rows.lanes[::step].astype(np.float64)
    residuals = np.ascontiguousarray(
        lanes[:, RESIDUALS:] @ basis.T if len(basis) else lanes[:, RESIDUALS:]
    )
    z = _coordinates(np.ascontiguousarray(rows.bins[:, ::step]), centres)
    planes = start.copy()
    for _ in range(_ROUNDS):
        _improve_nodes(planes, z, lanes[:, WEIGHT].copy(), residuals)
    sums = rows.leaf_sums(leaves_of(planes, rows.bins, centres), len(cuts) + 1)
    # A leaf that became too small predicts nothing.
    sums[~(sums[:, WEIGHT] ** 2 >= (1 - 1e-6) * min_leaf * sums[:, SQUARE])] = 0
    return planes, sums


def leaves_of(planes: Planes, bins: Bins, centres: NDArray[np.float32]) -> NDArray[np.uint8]:
    """Return each event's leaf in the oblique tree with these ``planes``."""

    def piece(part: slice) -> NDArray[np.uint8]:
        return _leaves(planes, _coordinates(bins[:, part].copy(), centres))

    # Called from threads too, where it gets no more than one piece.
    parts = in_threads(piece, pieces(bins.shape[1], 1 << 14))
    return np.concatenate([np.empty(0, dtype=np.uint8), *parts])


@kernel()
def _coordinates(bins: Bins, centres: NDArray[np.float32]) -> NDArray[np.float32]:
    z = np.ones((bins.shape[1], len(bins) + 1), np.float32)
    for i in range(len(z)):
        for feature in range(len(bins)):
            z[i, feature] = centres[feature, bins[feature, i]]
    return z


@kernel(inner=True, fastmath={"reassoc"})
def _height(plane: NDArray[np.float32], z: NDArray[np.float32], i: int) -> np.float32:
    total = np.float32(0)
    for k in range(len(plane)):
        total += plane[k] * z[i, k]
    return total


@kernel(inner=True)
def _descend(planes: Planes, z: NDArray[np.float32], i: int, node: int) -> int:
    while node < len(planes):
        node = 2 * node + 1 + (_height(planes[node], z, i) > 0)
    return node - len(planes)


@kernel()
def _leaves(planes: Planes, z: NDArray[np.float32]) -> NDArray[np.uint8]:
    leaves = np.empty(len(z), np.uint8)
    for i in range(len(z)):
        leaves[i] = _descend(planes, z, i, np.int64(0))
    return leaves


@kernel()
def _improve_nodes(planes: Planes, z: NDArray[np.float32], w: Array, residuals: Array) -> None:
    """Fit the leaves by least squares, then each node from the root down."""
    events, terms = residuals.shape
    means, totals = np.zeros((len(planes) + 1, terms)), np.zeros(len(planes) + 1)
    leaves = _leaves(planes, z)
    for i in range(events):
        totals[leaves[i]] += w[i]
        for k in range(terms):
            means[leaves[i], k] += residuals[i, k]
    for leaf in range(len(means)):
        for k in range(terms):
            means[leaf, k] = means[leaf, k] / totals[leaf] if totals[leaf] > 0 else 0.0
    at = np.zeros(events, np.int64)
    members, gain = np.empty(events, np.int64), np.empty(events)
    for node in range(len(planes)):
        count = 0
        for i in range(events):
            if at[i] == node:
                left, right = (
                    _descend(planes, z, i, 2 * node + 1),
                    _descend(planes, z, i, 2 * node + 2),
                )
                members[count], gain[count] = i, 0.0
                for k in range(terms):
                    a, b = means[left, k], means[right, k]
                    gain[count] += (b - a) * (2 * residuals[i, k] - w[i] * (a + b))
                count += 1
        if np.any(planes[node, :-1] != 0):
            _refit(planes[node], z, members[:count], gain[:count])
        for i in members[:count]:
            at[i] = 2 * node + 1 + (_height(planes[node], z, i) > 0)


@kernel(inner=True, fastmath={"reassoc", "contract"})
def _refit(
    plane: NDArray[np.float32], z: NDArray[np.float32], members: NDArray[np.int64], gain: Array
) -> None:
    """``gain`` is what each member saves by going right, and may be negative."""
    size = len(plane)
    trial, total = np.zeros(size, np.float32), np.abs(gain).sum()
    gradient, hessian = np.empty(size), np.empty((size, size))
    for _ in range(_NEWTON_STEPS if total > 0 else 0):
        hessian[:] = 0.0
        for j in range(size):
            gradient[j], hessian[j, j] = -_RIDGE * total * trial[j], _RIDGE * total
        for m, i in enumerate(members):
            right, weight = 1 / (1 + np.exp(-_height(trial, z, i))), abs(gain[m])
            for j in range(size):
                gradient[j] += weight * ((gain[m] > 0) - right) * z[i, j]
                scaled = weight * right * (1 - right) * z[i, j]
                for k in range(size):
                    hessian[j, k] += scaled * z[i, k]
        _solve(hessian, gradient)
        for j in range(size):
            trial[j] += gradient[j]
    saved = 0.0
    for m, i in enumerate(members):
        saved += gain[m] * (int(_height(trial, z, i) > 0) - int(_height(plane, z, i) > 0))
    if saved > 0:
        for j in range(size):
            plane[j] = trial[j]


@kernel(inner=True)
def _solve(matrix: Array, vector: Array) -> None:
    """In place, by Gauss-Jordan; a positive definite matrix needs no pivoting."""
    for j in range(len(vector)):
        for other in range(len(vector)):
            if other != j:
                factor = matrix[other, j] / matrix[j, j]
                vector[other] -= factor * vector[j]
                for k in range(j, len(vector)):
                    matrix[other, k] -= factor * matrix[j, k]
    for j in range(len(vector)):
        vector[j] /= matrix[j, j]
