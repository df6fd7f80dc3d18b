"""Keep 1 + l·θ + θᵀQθ positive for every θ.

That holds exactly if S = Q − l·lᵀ/4 is positive semi-definite. Each event's S has its negative
eigenvalues removed; the linear terms, which carry most of the sensitivity, are left as learned.
One congruence for all events then restores the inclusive rates, and keeps S semi-definite.
"""

import warnings
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableWarning
from refinable.jit import in_threads, spans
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
    quadratic = _symmetric(inclusive[None, count:], count)[0]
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

    def added(span: tuple[int, int]) -> Array:
        remainder = _remainder(columns[slice(*span)], units)
        return np.tensordot(weights[slice(*span)], semidefinite(remainder) - remainder, 1)

    clipped = wanted + sum(in_threads(added, spans(len(weights), _SPAN))) / weights.sum()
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
    count = len(units)
    first, second = np.triu_indices(count)

    def piece(span: tuple[int, int]) -> None:
        part = columns[slice(*span)]
        remainder = congruence @ semidefinite(_remainder(part, units)) @ congruence.T
        quadratic = remainder[:, first, second] + _QUARTER * part[:, first] * part[:, second]
        part[:, count:] = quadratic * np.where(first == second, 1 + _RIDGE, 2)

    in_threads(piece, spans(len(columns), _SPAN))
    return columns


def _symmetric(terms: Array, count: int) -> Array:
    first, second = np.triu_indices(count)
    matrix = np.empty((len(terms), count, count))
    matrix[:, first, second] = matrix[:, second, first] = terms * np.where(first == second, 1, 0.5)
    return matrix


def _remainder(columns: Array, units: Array) -> Array:
    count = len(units)
    square = columns[:, :count, None] * columns[:, None, :count]
    return (_symmetric(columns[:, count:], count) - _QUARTER * square) / np.outer(units, units)


def _power(matrix: Array, power: float) -> Array:
    """Of a symmetric matrix, without its negative eigenvalues."""
    values, axes = np.linalg.eigh(matrix)
    return (axes * values.clip(0) ** power) @ axes.T
