"""Keep 1 + l·θ + θᵀQθ positive for every θ.

That holds exactly if S = Q − l·lᵀ/4 is positive semi-definite. Each event's S has its negative
eigenvalues removed; the linear terms, which carry most of the sensitivity, are left as learned.
One congruence for all events then restores the inclusive rates, and keeps S semi-definite.
"""

import warnings
from collections.abc import Mapping
from math import isqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableWarning
from refinable.jit import in_threads, kernel, pieces
from refinable.learn.eigenvalues import diagonalise

Array = NDArray[np.float64]

CALIBRATION_EVENTS = 200_000
QUARTER = (1 + 1e-5) / 4  # so that the ratio stays above zero, not at it
_RIDGE = 1e-9
_SPAN = 4096
_BYTES_AT_ONCE = 512  # of one element, so that the matrices stay in the fastest cache


def calibrate(
    columns: Array,
    weights: NDArray[np.floating],
    inclusive: Array,
    second: Array,
    excess: Array | float = 0.0,
) -> dict[str, Array]:
    """Return the arrays with which `made_positive` keeps the inclusive rates.

    ``columns`` and ``weights`` are some events' terms and weights, ``inclusive`` the terms'
    inclusive values, and ``second`` the inclusive ⟨l·lᵀ⟩. The columns' own inclusive quadratic
    terms are larger by ``excess``.
    """
    count = len(second)
    sizes = sizes_of(columns, weights, inclusive, second)
    units = np.where(sizes > 0, sizes, 1.0)
    wanted = (symmetric(inclusive[count:] * halves(count)) - QUARTER * second) / np.outer(
        units, units
    )

    def added(part: slice) -> Array:
        raised = made_positive(np.array(columns[part], float, order="F"), unturned, np.float32)
        return weights[part] @ (raised - columns[part])[:, count:]

    unturned = {"units": units, "congruence": np.diag(units)}
    total = np.sum(in_threads(added, pieces(len(weights), _SPAN)), axis=0) / weights.sum() + excess
    clipped = wanted + symmetric(total * halves(count)) / np.outer(units, units)
    return {"units": units, "congruence": sizes[:, None] * congruence(clipped, wanted)}


def sizes_of(
    columns: Array, weights: NDArray[np.floating], inclusive: Array, second: Array
) -> Array:
    """Return each coefficient's typical amplitude, for the arguments of `calibrate`."""
    count = len(second)
    is_square = np.append(np.zeros(count, bool), halves(count) == 1)
    # Weights of both signs can cancel in the inclusive values, but not in this.
    squares = np.abs(columns[:, is_square]) + columns[:, :count] ** 2 / 4
    least = np.average(squares, axis=0, weights=np.abs(weights)) / 100
    return np.asarray(np.sqrt(np.max([inclusive[is_square], np.diag(second) / 4, least], axis=0)))


def congruence(have: Array, wanted: Array) -> Array:
    """Return the C nearest to 1 for which C·have·Cᵀ is ``wanted``. Both have diagonals near 1."""
    if np.linalg.eigvalsh(wanted)[0] < -0.05:
        warnings.warn(
            "To keep the ratio positive, an inclusive quadratic term was raised by over 5%. "
            "Either the linear terms are noisy (use early stopping), or the sample was "
            "truncated at linear order (set degree: 1).",
            RefinableWarning,
            stacklevel=3,
        )
    ridge = _RIDGE * np.eye(len(have))
    root, inverse = (matrix_power(matrix_power(have, 1.0) + ridge, n) for n in (0.5, -0.5))
    return inverse @ matrix_power(root @ matrix_power(wanted, 1.0) @ root, 0.5) @ inverse


def made_positive(
    columns: Array, arrays: Mapping[str, Array], precision: type[np.floating] = np.float64
) -> Array:
    """Replace any quadratic terms in the (events, terms) ``columns`` by safe ones, and return it.

    They are safe whatever the ``precision`` of the eigenvalues.
    """
    if "congruence" not in arrays:
        return columns
    terms, units = np.ascontiguousarray(columns.T, float), np.array(arrays["units"])
    start = np.array(arrays["congruence"].T / units, precision, order="C")
    size, at_once = len(units), _BYTES_AT_ONCE // start.itemsize

    def piece(part: slice) -> None:
        matrix, axes = np.empty((2, size, size, at_once), precision)
        scratch = np.empty((3, at_once), precision)
        _clip(terms, part.start, part.stop, units, start, matrix, axes, scratch)

    in_threads(piece, pieces(len(columns), _SPAN))
    columns[:, size:] = terms[size:].T  # which is nothing to do unless they were copied
    return columns


def halves(count: int) -> Array:
    """Return the factors from the quadratic terms to the upper triangle of their matrix."""
    return np.where(np.equal(*np.triu_indices(count)), 1, 0.5)


def symmetric(upper: Array) -> Array:
    """Return the symmetric matrix with this upper triangle."""
    first, second = np.triu_indices(count := isqrt(2 * len(upper)))
    matrix = np.empty((count, count))
    matrix[first, second] = matrix[second, first] = upper
    return matrix


@kernel(fastmath={"contract"})
def _clip(
    terms: Array,
    begin: int,
    end: int,
    units: Array,
    start: NDArray[Any],
    matrix: NDArray[Any],
    axes: NDArray[Any],
    scratch: NDArray[Any],
) -> None:
    """Replace some events' quadratic terms. The ``axes`` ``start`` as the congruence's columns."""
    size, at_once = len(units), matrix.shape[2]
    for first in range(begin, end, at_once):
        count, row = min(at_once, end - first), size
        for p in range(size):
            for q in range(p, size):
                one, other, quadratic = terms[p, first:], terms[q, first:], terms[row, first:]
                half, inverse = 1.0 if p == q else 0.5, 1 / (units[p] * units[q])
                for m in range(count):
                    matrix[p, q, m] = (half * quadratic[m] - QUARTER * one[m] * other[m]) * inverse
                for m in range(count, at_once):
                    matrix[p, q, m] = 0
                row += 1
            for q in range(size):
                value = start[p, q]
                for m in range(at_once):
                    axes[p, q, m] = value
        diagonalise(matrix, axes, scratch)
        row = size
        for p in range(size):
            for q in range(p, size):
                one, other, quadratic = terms[p, first:], terms[q, first:], terms[row, first:]
                factor = 1 + _RIDGE if p == q else 2.0
                for m in range(count):
                    quadratic[m] = factor * QUARTER * one[m] * other[m]
                factor *= units[p] * units[q]
                for k in range(size):
                    for m in range(count):
                        eigenvalue = factor * max(matrix[k, k, m], 0.0)
                        quadratic[m] += eigenvalue * axes[k, p, m] * axes[k, q, m]
                row += 1


def matrix_power(matrix: Array, power: float) -> Array:
    """Return a power of a symmetric matrix, without its negative eigenvalues."""
    values, axes = np.linalg.eigh(matrix)
    return (axes * values.clip(0) ** power) @ axes.T
