"""Barlow and Beeston's likelihood of a bin to which several simulated samples contribute.

Process p has m_p = W·g_p/a_p effective simulated events there, and λ_p expected ones at the point
under test. With n observed, the bin adds the minimum over the β_p of

    λ − n·log λ + Σ_p m_p (β_p − 1 − log β_p),   λ = Σ_p β_p λ_p,

which lies at β_p = 1/(1 + y·λ_p/m_p), for the one y that solves (1 − y)·λ = n.
"""

from math import log, log1p

import numpy as np
from numpy.typing import NDArray

from refinable.jit import kernel

Array = NDArray[np.float64]

_FEWEST_COUNTS = 1e-9  # in place of none, which keeps λ from turning negative
_MOST_STEPS = 100


@kernel(inner=True)
def profile_bins(
    columns: NDArray[np.float32],
    weight_column: int,
    processes: int,
    start: int,
    bounds: NDArray[np.int64],
    smeft: Array,
    scaled: Array,
    excess: Array,
    expected: Array,
    counted: Array,
    betas: Array,
    slope: Array,
    curvature: Array,
) -> float:
    """Return the sum over those rows of a block that are such bins, and empty them.

    In the processes' parts of r, a bin's gradient is then ``slope``·β, and its Hessian is
    ``curvature``·β²β²ᵀ plus a diagonal. ``betas`` gets the β and that diagonal.
    """
    total, first = 0.0, len(columns) - processes
    rates, weights = np.empty(processes), np.empty(processes)
    for i in range(len(expected)):
        betas[0, :, i], betas[1, :, i], slope[i], curvature[i] = 1.0, 0.0, 0.0, 0.0
        size, count, present = expected[i], counted[i], 0
        for p in range(processes):
            share, a = columns[bounds[p, 0], start + i], columns[first + p, start + i]
            present += a > 0 and share > 0
            # A negative rate is taken as exact, like the hidden shapes.
            part = max(scaled[p, i] * smeft[p, i], 0.0) * (a > 0)
            rates[p], weights[p] = size * part, a * part / share if part > 0 else 0.0
        if present < 2 or count < 0 or not rates.sum() > 0:
            continue
        exact = size * (1 + excess[i]) - rates.sum()
        y, mean, spread = _solved(rates, weights, exact, max(count, _FEWEST_COUNTS))
        total += mean - size - count * log(mean / size)
        for p in range(processes):
            if weights[p] > 0:
                beta = betas[0, p, i] = 1 / (1 + y * weights[p])
                events = rates[p] / weights[p]
                total += events * (log1p(y * weights[p]) - y * weights[p] * beta)
                betas[1, p, i] = -((size * y * beta) ** 2) / events
        slope[i], curvature[i] = size * y, size**2 / spread
        # Less what the bin adds at the SM in the pooled form, whose rows add 0 there.
        a = np.float64(columns[weight_column, start + i])
        moved = a * (count - size) / (size * (1 + a))
        total -= size * moved - count * log1p(moved) + size / a * (moved - log1p(moved))
        expected[i] = counted[i] = 0.0
    return total


@kernel(inner=True)
def _solved(rates: Array, weights: Array, exact: float, count: float) -> tuple[float, float, float]:
    """y, λ and n/(1 − y)² − dλ/dy, by Newton's method in t = 1 − y within a bracket."""
    low, high, t, mean, slope = 0.0, 1 + 1 / weights.max(), 1.0, 0.0, 0.0
    for _ in range(_MOST_STEPS):
        mean, slope = exact, 0.0
        for p in range(len(rates)):
            beta = 1 / (1 + (1 - t) * weights[p])
            mean, slope = mean + rates[p] * beta, slope + rates[p] * weights[p] * beta**2
        miss = t * mean - count
        if miss > 0:
            high = t
        else:
            low = t
        new = t - miss / (mean + t * slope)
        if abs(new - t) < 1e-13 * t and mean + t * slope > 0:
            break
        t = new if low < new < high else (low + high) / 2
    return 1 - t, count / t if mean < _FEWEST_COUNTS else mean, count / t**2 + slope
