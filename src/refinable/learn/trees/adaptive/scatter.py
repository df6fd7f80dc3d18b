"""Less weight for the events whose SMEFT coefficients scatter most, as they do at high energy.

A weight that depends on the features alone leaves the best function what it is. Without it, the
few noisy events in a tail bend every function that reaches there, and hide a shape in the bulk.
"""

import numpy as np

from refinable.jit import pieces
from refinable.learn.trees.adaptive.basis import GLIMPSE, Basis, Floats

_STEPS = 15
_TOLERATED = 2.0  # times the mean variance, up to which all events count alike
_LARGEST_LOG = 4.0  # of the scatter over its mean


def noise_weights(x: Floats, weights: Floats, residuals: Floats, basis: Basis) -> Floats:
    """Return each event's factor, which falls as the variance at its features rises.

    ``residuals`` are (terms, events), and include the events' ``weights``.
    """
    glimpse = slice(None, None, len(x) // GLIMPSE + 1)
    values, sizes = basis.linear(x[glimpse]).astype(np.float64), np.abs(weights[glimpse])
    signed = np.where(weights[glimpse] < 0, -1, 1) * residuals[:, glimpse]
    inverse = np.linalg.inv((values * sizes) @ values.T + sizes.mean() * np.eye(len(values)))
    # Absolute values, on which one far event has less of a hold than on squares.
    scatter = np.abs(signed - signed @ values.T @ inverse @ values * sizes).sum(axis=0)
    if not scatter.any():
        return np.ones(len(x), dtype=np.float32)
    # At equal scatter the noise goes as the root of the weight, so an oversampled tail has less.
    scatter *= np.sqrt(np.where(sizes > 0, sizes / sizes[sizes > 0].mean(), 1.0))
    scatter *= sizes.sum() / scatter.sum()
    slopes = np.zeros(len(values))
    for _ in range(_STEPS):
        step = inverse @ (values @ (scatter / _scatter(slopes @ values) - sizes)) / 2
        slopes += step / max(np.abs(step).max(), 1.0)
    mean = np.average(_scatter(slopes @ values) ** 2, weights=sizes)
    logs = np.concatenate([slopes @ basis.linear(x[part]) for part in pieces(len(x), GLIMPSE)])
    return np.minimum(_TOLERATED * mean / _scatter(logs) ** 2, 1).astype(np.float32)


def _scatter(logs: np.ndarray) -> np.ndarray:
    return np.exp(logs.clip(-_LARGEST_LOG, _LARGEST_LOG))
