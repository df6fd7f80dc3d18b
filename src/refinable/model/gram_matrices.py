"""Matrices of sums of products, whose functions may differ in size by many orders."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

ROUNDING = 1e-11
"""An eigenvalue under this means nothing, if the diagonal is 1."""


def unit_diagonal(gram: Array) -> tuple[Array, Array]:
    """Return the matrix for functions of size 1, and their sizes. One of no size is left alone."""
    units = np.sqrt(np.where(np.diag(gram) > 1e-300, np.diag(gram), 1.0))
    return gram / np.outer(units, units), units


def profile_out(gram: Array, profiled: NDArray[np.intp], rounding: float = ROUNDING) -> Array:
    """Return the information on all other functions that is left if these are ``profiled``."""
    kept = np.setdiff1d(np.arange(len(gram)), profiled)
    scaled, units = unit_diagonal(gram[np.ix_(profiled, profiled)])
    mixed, inverse = gram[np.ix_(kept, profiled)] / units, np.linalg.pinv(scaled, rounding, True)
    return np.asarray(gram[np.ix_(kept, kept)] - mixed @ inverse @ mixed.T)
