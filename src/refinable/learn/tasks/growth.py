"""Each Wilson coefficient's growth G_k(x) = exp(b_k·z), for the standardised features z.

An amplitude is such a growth with the energy, times a shape that stays of order 1. Its linear term
over G, and its square over G², are smoother than the terms are, and scatter alike everywhere.
"""

from collections.abc import Mapping

import numpy as np

from refinable.jit import pieces
from refinable.learn.samples import Array
from refinable.learn.trees.adaptive.basis import GLIMPSE, Basis

_STEPS = 12
_LARGEST_LOG = 4.0


def fitted_growth(x: Array, weights: Array, linear: Array, squares: Array) -> dict[str, Array]:
    """Return the arrays of `growth`, for events with these weights and (events, POIs) terms."""
    some = np.flatnonzero(weights)[:: len(x) // GLIMPSE + 1]
    basis, sizes = Basis.suited_to(x[some].astype(np.float32)), np.abs(weights[some]).astype(float)
    values = _standardised(x[some], basis.scales)
    # Roots, on which one far event has less of a hold.
    amplitudes = np.sqrt(np.abs(squares[some] * sizes[:, None]) + linear[some] ** 2 / 4).T
    means = amplitudes.sum(axis=1, keepdims=True) / sizes.sum()
    amplitudes = np.divide(amplitudes, means, out=sizes + 0 * amplitudes, where=means > 0)
    inverse = np.linalg.inv((values * sizes) @ values.T + sizes.mean() * np.eye(len(values)))
    slopes = np.zeros((len(amplitudes), len(values)))
    for _ in range(_STEPS):
        steps = (amplitudes / _exponential(slopes @ values) - sizes) @ values.T @ inverse / 2
        slopes += steps / np.abs(steps).max(axis=1, keepdims=True).clip(1)
    return {"growth": slopes, "growth_scales": basis.scales}


def growth(x: Array, arrays: Mapping[str, Array]) -> Array:
    """Return the G_k and then their squares, as (events, 2 POIs)."""
    found = np.empty((len(x), len(arrays["growth"])))
    for part in pieces(len(x)):
        values = _standardised(x[part], arrays["growth_scales"])
        found[part] = _exponential(arrays["growth"] @ values).T
    return np.hstack([found, found**2])


def _standardised(x: Array, scales: Array) -> Array:
    """With a constant first."""
    knots = np.zeros((len(scales), 0), np.float32)
    return Basis(scales.astype(np.float32), knots, np.zeros(0, np.int64)).linear(x).astype(float)


def _exponential(logs: Array) -> Array:
    return np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG))
