"""Features as a network takes them, in training and in prediction."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from refinable.learn.progress import Arrays
from refinable.learn.samples import Array


def standardisation(x: Array) -> Arrays:
    """Return each feature's centre and spread in ``x``, and whether it may be missing."""
    centre, spread = np.zeros(x.shape[1]), np.ones(x.shape[1])
    for feature, column in enumerate(x[:: len(x) // 100_000 + 1].T):
        if len(finite := column[np.isfinite(column)]):
            low, centre[feature], high = np.quantile(finite, [0.05, 0.5, 0.95])
            spread[feature] = (high - low) / 3.3 or np.ptp(finite) or 1.0
    return {"centre": centre, "spread": spread, "may_be_missing": np.isnan(x).sum(axis=0) > 0}


def network_inputs(x: Array, arrays: Mapping[str, Any]) -> Array:
    """Return ``x`` standardised by ``arrays``, with tails compressed and missing values flagged."""
    with np.errstate(over="ignore"):
        standard = ((x - arrays["centre"]) / arrays["spread"]).clip(-1e30, 1e30)
    missing = np.isnan(standard)
    compressed = 3 * np.arcsinh(np.where(missing, 0, standard) / 3)
    return np.hstack([compressed, missing[:, arrays["may_be_missing"]]]).astype(np.float32)
