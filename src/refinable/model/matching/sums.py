"""Sums over many rows, and the weight that a measured one gets."""

from collections.abc import Callable
from typing import Any

import numpy as np

from refinable import jit
from refinable.model import paging
from refinable.model.response_map import Array, Index

_NEW = 1e-9  # of a function's square, under which what it adds is rounding


def summed(count: int, work: Callable[[slice], Any]) -> Any:
    """Return the sum of ``work`` over the pieces of so many rows or events."""
    return paging.summed(work, jit.pieces(count) or [slice(0, 0)])


def products(values: Array, weights: Array) -> Array:
    """Return the weighted sums of the products of two of the (functions, rows) ``values``."""
    return (values * weights) @ values.T


def products_by_fold(values: Array, weights: Array, folds: Index, count: int) -> Array:
    """Return the `products` within each of ``count`` folds."""
    chosen = (folds % count == fold for fold in range(count))
    return np.array([products(values[:, own], weights[own]) for own in chosen])


class GramSchmidt:
    """On functions that are known by their sums of products in each fold."""

    def __init__(self, grams: Array) -> None:
        self.grams, self.taken = grams, list[Array]()
        self._rests = np.tile(np.eye(grams.shape[1]), (len(grams), 1, 1))
        self._whole = self.squares

    @property
    def squares(self) -> Array:
        """Of what each function adds to those that are taken."""
        return np.einsum("fii->i", self.grams)

    def take(self, function: int) -> bool:
        """Take a function if it is new within the folds, and return whether it is."""
        if not (square := self.squares[function]) > _NEW * self._whole[function]:
            return False
        own, rest = self.grams[:, function].copy(), self._rests[:, function].copy()
        overlaps = own / own[:, [function]].clip(_NEW * square)
        self.grams = self.grams - overlaps[:, :, None] * own[:, None]
        self._rests -= overlaps[:, :, None] * rest[:, None]
        self.taken.append(rest / np.sqrt(square))
        return True

    def take_largest(self, functions: Index, sizes: Array, most: int, least: float) -> None:
        """Take up to ``most``, in the order of what they add times their ``sizes``."""
        for _ in range(min(most, len(functions))):
            squares = self.squares[functions]
            effects = (
                (sizes[functions] + 1e-200) * squares * (squares > _NEW * self._whole[functions])
            )
            if not effects.max() > least:
                return
            self.take(functions[effects.argmax()])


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
