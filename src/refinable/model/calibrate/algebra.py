"""Orthonormal functions, and telling a measured vector or matrix from its noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, gammainc, ndtri

from refinable import jit
from refinable.model import paging

Array = NDArray[np.float64]

ROUNDING = 1e-6
"""The relative size under which a difference between float32 columns means nothing."""

_SMALLEST_NET_WEIGHT = 0.02
_RAMP = (2.5, 3.5)  # standard deviations


class Gram(NamedTuple):
    """The sums of products of some functions, with the rows' weights and with their sizes."""

    signed: Array
    absolute: Array

    @classmethod
    def of(cls, products: Callable[[slice, Array], Array], weights: Array) -> "Gram":
        """Return the sums over all rows, given the ``products`` of some rows with some weights."""

        def piece(part: slice) -> tuple[Array, Array]:
            signed = products(part, own := weights[part])
            return signed, signed if own.min() >= 0 else products(part, np.abs(own))

        return cls(*paging.summed(piece, jit.pieces(len(weights))))

    def orthonormal(self, candidates: Array, known: Array, tolerance: float = 1e-11) -> Array:
        """Return orthonormal rows for what ``candidates`` add to the orthonormal ``known``.

        A direction is left out if under ``tolerance`` of its square is new, or if negative
        weights cancel in it.
        """
        sizes = np.sqrt(np.einsum("ij,jk,ik->i", candidates, self.absolute, candidates).clip(0))
        rows = candidates[sizes > 0] / sizes[sizes > 0, None]
        for _ in range(2):  # the second pass removes the rounding of the first
            rows = rows - rows @ self.signed @ known.T @ known
        for matrix, smallest in ((self.absolute, tolerance), (self.signed, _SMALLEST_NET_WEIGHT)):
            squares, axes = np.linalg.eigh(rows @ matrix @ rows.T)
            kept = squares > smallest
            rows = (axes[:, kept] / np.sqrt(squares[kept])).T @ rows
        return rows


def products(values: Array, weights: Array) -> Array:
    """Return the weighted sums of the products of two of the (functions, rows) ``values``."""
    return (values * weights) @ values.T


class Belief(NamedTuple):
    """What to make of a vector that was measured with noise, if all its parts are alike in size."""

    applied: float
    """The share of it that goes into the model: none, unless it is significant."""
    real: float
    """The share of it that is expected to be real. That share of the noise stays in doubt."""
    doubt: float
    """The share of its square that stays in doubt too."""


def belief_in(measured: Array, covariance: Array) -> Belief:
    """Return the belief in a vector with this noise, for a flat prior on its real share."""
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > 1e-12 * variances.max(initial=0)
    if not kept.any():
        return Belief(1.0, 1.0, 0.0)
    chi2 = max(float(np.sum((measured @ axes)[kept] ** 2 / variances[kept])), 1e-3)
    # The share that is noise has a gamma distribution that is cut off at 1.
    shape, rate = kept.sum() / 2 + 1, chi2 / 2
    below = gammainc(shape + np.arange(3), rate).clip(1e-300)
    noise = min(shape / rate * below[1] / below[0], 1.0)
    square = min(shape * (shape + 1) / rate**2 * below[2] / below[0], 1.0)
    significance = -ndtri(chdtrc(kept.sum(), chi2) / 2)
    trust = float(np.interp(significance, _RAMP, (0, 1)))
    # What is not applied counts with its whole real square, which may lie in a single direction.
    doubt = (1 - noise) * (1 - trust) ** 2 + trust * max(square - noise**2, 0.0)
    return Belief((1 - noise) * trust, 1 - noise, doubt)


def significant_part(
    measured: Array, noise: Array, sizes: Array, margin: float
) -> tuple[Array, Array]:
    """Return the directions of a (tests, terms) matrix that are real, and the terms' others.

    ``noise`` is the (tests, terms, tests, terms) covariance of ``measured``, and ``sizes`` are the
    terms' own. A direction is real if it exceeds the largest singular value of pure noise by
    ``margin``. Both results have one direction in each row.
    """
    tests, terms = measured.shape
    floor = (ROUNDING * np.where(sizes > 0, sizes, 1.0)) ** 2
    covariance = np.einsum("iaib->ab", noise) / tests + np.diag(floor)
    units = np.sqrt(np.diag(covariance))
    variances, axes = np.linalg.eigh(covariance / np.outer(units, units))
    whitening = (axes / np.sqrt(variances.clip(ROUNDING**2))).T / units
    left, values, right = np.linalg.svd(measured @ whitening.T)
    combinations, rank = right @ whitening, min(tests, terms)
    while rank:
        last = rank - 1
        along = np.outer(left[:, last], combinations[last])
        variance = max(np.sum(np.tensordot(along, noise) * along), 0.0)
        error = np.sqrt(variance + combinations[last] ** 2 @ floor)
        if values[last] > error * (np.sqrt(tests - last) + np.sqrt(terms - last) + margin):
            break
        rank = last
    return left[:, :rank].T, combinations[rank:]
