"""Keep 1 + l·θ + θᵀQθ positive for every θ.

That holds exactly if S = Q − l·lᵀ/4 is positive semi-definite. Each event's S has its negative
eigenvalues removed; the linear terms, which carry most of the sensitivity, are left as learned.
One congruence for all events then restores the inclusive rates, and keeps S semi-definite.
"""

import warnings
from collections.abc import Mapping
from math import isqrt

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableWarning
from refinable.jit import in_threads, kernel, pieces
from refinable.learn.eigenvalues import semidefinite

Array = NDArray[np.float64]

CALIBRATION_EVENTS = 200_000
_QUARTER = (1 + 1e-5) / 4  # so that the ratio stays above zero, not at it
_RIDGE = 1e-9
_SPAN = 1024


def calibrate(
    columns: Array, weights: NDArray[np.floating], inclusive: Array, second: Array
) -> dict[str, Array]:
    """Return the arrays with which `made_positive` keeps the inclusive rates.

    ``columns`` and ``weights`` are some events' terms and weights, ``inclusive`` the terms'
    inclusive values, and ``second`` the inclusive ⟨l·lᵀ⟩.
    """
    count = len(second)
    quadratic = _symmetric(inclusive[count:] * _halves(count))
    sizes = np.sqrt(np.maximum(np.diag(quadratic), np.diag(second) / 4))
    units = np.where(sizes > 0, sizes, 1.0)
    wanted = (quadratic - _QUARTER * second) / np.outer(units, units)
    if np.linalg.eigvalsh(wanted)[0] < -0.05:
        warnings.warn(
            "To keep the ratio positive, an inclusive quadratic term was raised by over 5%. "
            "Either the linear terms are noisy (use early stopping), or the sample was "
            "truncated at linear order (set degree: 1).",
            RefinableWarning,
            stacklevel=2,
        )

    def added(part: slice) -> Array:
        remainder = _remainder(np.array(columns[part].T, float, order="C"), units)
        return (semidefinite(remainder, np.eye(count)) - remainder) @ weights[part]

    total = np.sum(in_threads(added, pieces(len(weights), _SPAN)), axis=0)
    clipped = wanted + _symmetric(total) / weights.sum()
    # Of all maps that take `clipped` to `wanted`, the one nearest to doing nothing.
    ridge = _RIDGE * np.eye(count)
    root, inverse_root = (_power(_power(clipped, 1.0) + ridge, power) for power in (0.5, -0.5))
    congruence = inverse_root @ _power(root @ _power(wanted, 1.0) @ root, 0.5) @ inverse_root
    return {"units": units, "congruence": sizes[:, None] * congruence}


def made_positive(columns: Array, arrays: Mapping[str, Array]) -> Array:
    """Return the (events, terms) ``columns`` with any quadratic terms replaced by safe ones."""
    if "congruence" not in arrays:
        return columns
    units, congruence = arrays["units"], arrays["congruence"]

    def piece(part: slice) -> None:
        terms = np.array(columns[part].T, float, order="C")
        clipped = semidefinite(_remainder(terms, units), congruence)
        columns[part, len(units) :] = _quadratic_terms(terms[: len(units)], clipped).T

    in_threads(piece, pieces(len(columns), _SPAN))
    return columns


def _halves(count: int) -> Array:
    """From the quadratic terms to the upper triangle of their matrix."""
    return np.where(np.equal(*np.triu_indices(count)), 1, 0.5)


def _symmetric(upper: Array) -> Array:
    first, second = np.triu_indices(count := isqrt(2 * len(upper)))
    matrix = np.empty((count, count))
    matrix[first, second] = matrix[second, first] = upper
    return matrix


@kernel()
def _remainder(terms: Array, units: Array) -> Array:
    """The upper triangle of each event's S, in these ``units``."""
    out, element = np.empty((len(terms) - len(units), terms.shape[1])), 0
    for p in range(len(units)):
        for q in range(p, len(units)):
            half, inverse = 1.0 if p == q else 0.5, 1 / (units[p] * units[q])
            for i in range(terms.shape[1]):
                square = _QUARTER * terms[p, i] * terms[q, i]
                out[element, i] = (half * terms[len(units) + element, i] - square) * inverse
            element += 1
    return out


@kernel()
def _quadratic_terms(linear: Array, remainder: Array) -> Array:
    out, element = np.empty((len(remainder), linear.shape[1])), 0
    for p in range(len(linear)):
        for q in range(p, len(linear)):
            factor = 1 + _RIDGE if p == q else 2.0
            for i in range(linear.shape[1]):
                square = _QUARTER * linear[p, i] * linear[q, i]
                out[element, i] = factor * (square + remainder[element, i])
            element += 1
    return out


def _power(matrix: Array, power: float) -> Array:
    """Of a symmetric matrix, without its negative eigenvalues."""
    values, axes = np.linalg.eigh(matrix)
    return (axes * values.clip(0) ** power) @ axes.T
