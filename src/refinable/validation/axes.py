"""Bins for a histogram whose range no single event can stretch."""

import numpy as np
from numpy.typing import NDArray

from refinable.inference.minimiser.minimisers import Array

_TAIL = 0.003
_FEWEST_BEYOND = 3  # simulated events
_MOST_BINS, _FEWEST_BINS = 20, 5
_EVENTS_PER_BIN = 15


def robust_edges(values: NDArray[np.floating], weights: NDArray[np.floating]) -> Array | None:
    """Return edges around all but the outermost events, or None if the values do not vary."""
    finite = np.isfinite(values)
    values, weights = values[finite].astype(np.float64), weights[finite]
    if len(values) < 2 or not np.ptp(values):
        return None
    tail = min(max(_TAIL, _FEWEST_BEYOND / len(values)), 0.25)
    low, high = np.quantile(values, [tail, 1 - tail], method="nearest")
    if low == high:
        low, high = values.min(), values.max()
    if (values == np.round(values)).all():
        step = np.ceil((high - low + 1) / _MOST_BINS)
        return np.arange(low - 0.5, high + step, step)
    # A bounded feature, such as an angle, is shown whole.
    slack = 0.1 * (high - low)
    low = values.min() if values.min() > low - slack else low
    high = values.max() if values.max() < high + slack else high
    events = min(abs(weights.sum()), len(values))
    count = int(np.clip(events / _EVENTS_PER_BIN, _FEWEST_BINS, _MOST_BINS))
    return np.linspace(low, high, count + 1)


def bin_numbers(edges: Array, values: NDArray[np.floating]) -> NDArray[np.intp]:
    """Return each value's bin, or −1 if it is missing. The outer bins take what lies beyond."""
    return np.where(np.isnan(values), -1, np.searchsorted(edges[1:-1], values, side="right"))
