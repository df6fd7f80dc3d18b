"""Sums over many rows, and the weight that a measured one gets."""

from collections.abc import Callable
from typing import Any

import numpy as np

from refinable import jit
from refinable.model import paging
from refinable.model.calibration import Array


def summed(count: int, work: Callable[[slice], Any]) -> Any:
    """Return the sum of ``work`` over the pieces of so many rows or events."""
    return paging.summed(work, jit.pieces(count) or [slice(0, 0)])


def products(values: Array, weights: Array) -> Array:
    """Return the weighted sums of the products of two of the (functions, rows) ``values``."""
    return (values * weights) @ values.T


def cross_fitted(chi2: Array) -> Array:
    """Return the factor on the error of a response with this χ², along a function learned from it.

    Folds that train on each other's events scatter together. That doubles the variance as far as
    the function was learned from noise, which is worth a χ² of about 9.
    """
    return np.asarray(np.sqrt(1 + 9 / (9 + chi2)))


def confidence(chi2: Any, freedom: float = 1.0) -> Any:
    """Return λ = 1 − exp(−(χ²/χ₀²)²), the weight of what was measured with this χ² against 0.

    χ₀² is worth about 3.5σ. In one dimension λ is 0.1 at 2σ, 0.8 at 4σ and 0.985 at 5σ.
    """
    scale = freedom + 3.5 * np.sqrt(2 * freedom) + 6.3
    return -np.expm1(-((np.clip(chi2, 0, 1e6) / scale) ** 2))
