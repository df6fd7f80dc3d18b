"""Polynomials of fourth degree, as forms of the monomials m(φ), with their derivatives.

A monomial is the product of two of (φ, 1), which ``pairs`` names by their places.
"""

import numpy as np
from numpy.typing import NDArray

from refinable.jit import kernel

Array = NDArray[np.float64]
Indices = NDArray[np.int64]
Derivatives = tuple[Array, Array, Array]
"""For each form its value, slopes and curvatures. The last row and column, for the 1, are idle."""

_FAST = {"reassoc", "contract"}


@kernel(fastmath=_FAST)
def symmetric_forms(forms: Array, pairs: Indices, factors: Array) -> Derivatives:
    """Return each mᵀCm, with its slopes 2(Cm)·∂m and its curvatures 2∂mᵀC∂m + 2(Cm)·∂²m."""
    size, terms = len(factors), len(pairs)
    found, slopes = np.zeros(len(forms)), np.zeros((len(forms), size))
    curvatures, pulled = np.zeros((len(forms), size, size)), np.empty(terms)
    moved, by_term = np.empty((size, terms)), np.empty((terms, size))
    for k in range(len(forms)):
        moved[:], pulled[:] = 0.0, 0.0
        for b in range(terms):
            for side in range(2):
                own, factor = np.uint64(pairs[b, side]), factors[pairs[b, 1 - side]]
                for a in range(terms if factor else 0):
                    moved[own, a] += factor * forms[k, b, a]
        for slot in range(size):  # m is of second degree in (φ, 1), so 2Cm follows from C∂m
            for a in range(terms):
                pulled[a] += factors[slot] * moved[slot, a]
                by_term[a, slot] = moved[slot, a]
        for a in range(terms):
            first, second = np.uint64(pairs[a, 0]), np.uint64(pairs[a, 1])
            found[k] += pulled[a] * factors[first] * factors[second] / 2
            for own, partner in ((first, second), (second, first)):
                slopes[k, own] += pulled[a] * factors[partner]
                curvatures[k, own, partner] += pulled[a]
                for slot in range(size):
                    curvatures[k, own, slot] += 2 * factors[partner] * by_term[a, slot]
    return found, slopes, curvatures


@kernel(fastmath=_FAST)
def oblong_forms(forms: Array, pairs: Indices, factors: Array) -> Derivatives:
    """Return the same for each nᵀBm, where n are the last few of the m."""
    size, terms, skipped = len(factors), len(pairs), len(pairs) - forms.shape[1]
    found, slopes = np.zeros(len(forms)), np.zeros((len(forms), size))
    curvatures, summed = np.zeros((len(forms), size, size)), np.empty(terms)
    row_slopes = np.empty(size)
    for k in range(len(forms)):
        summed[:] = 0.0
        for b in range(skipped, terms):
            row, one, other = forms[k, b - skipped], pairs[b, 0], pairs[b, 1]
            row_slopes[:], value = 0.0, 0.0
            for a in range(terms):
                first, second = np.uint64(pairs[a, 0]), np.uint64(pairs[a, 1])
                row_slopes[first] += row[a] * factors[second]
                row_slopes[second] += row[a] * factors[first]
                value += row[a] * factors[first] * factors[second]
                summed[a] += row[a] * factors[one] * factors[other]
            found[k] += value * factors[one] * factors[other]
            for own, partner in ((one, other), (other, one)):
                slopes[k, own] += value * factors[partner]
                curvatures[k, own, partner] += value
                for slot in range(size):
                    slopes[k, slot] += row_slopes[slot] * factors[one] * factors[other] / 2
                    curvatures[k, own, slot] += row_slopes[slot] * factors[partner]
                    curvatures[k, slot, own] += row_slopes[slot] * factors[partner]
        for a in range(terms):
            curvatures[k, pairs[a, 0], pairs[a, 1]] += summed[a]
            curvatures[k, pairs[a, 1], pairs[a, 0]] += summed[a]
    return found, slopes, curvatures
