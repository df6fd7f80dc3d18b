"""Whether a learned shape is more than chance."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]

SIGNIFICANCE = 3.0


def shape_is_real(
    shapes: Array, weights: Array, residuals: Array, ids: NDArray[np.uint64], by_term: bool
) -> NDArray[np.bool_]:
    """Return whether a flat surrogate's residuals follow ``shapes`` on validation events.

    The lowest of many validation losses is below zero by chance alone, and noise in a surrogate
    would later count as information. ``shapes`` and ``residuals`` are (events, terms); the
    answer is one for each term, or one for all.
    """
    if by_term:  # by rank, or the few events in a SMEFT term's far tail would drown all others
        shapes = np.column_stack([np.searchsorted(np.sort(each), each) for each in shapes.T])
    scores = residuals * (shapes - weights @ shapes / (weights.sum() or 1.0))
    events = np.unique(ids, return_inverse=True)[1]
    parts = scores.T if by_term else [scores.sum(axis=1)]
    per_event = [np.bincount(events, part) for part in parts]
    return np.array([part.sum() > SIGNIFICANCE * np.linalg.norm(part) for part in per_event])
