"""Which events train and which are scored.

For a simulated event all follows from its id, so it is the same in every variation and after
every refinement.
"""

import numpy as np
from numpy.typing import NDArray

from refinable.seeds import uniform_from_ids

FOLDS = 5


def is_held_out(ids: NDArray[np.uint64], fraction: float) -> NDArray[np.bool_]:
    """Return for each event id whether it is in the ``fraction`` that nothing trains on."""
    return uniform_from_ids(ids, "held out") < fraction


def fold_of(ids: NDArray[np.uint64], count: int = FOLDS) -> NDArray[np.intp]:
    """Return for each simulated event's id the fold that scores it and does not train on it."""
    return (count * uniform_from_ids(ids, "fold")).astype(np.intp)


def resampled(ids: NDArray[np.uint64], replica: int | None) -> NDArray[np.floating]:
    """Return how often each event is in a bootstrap replica: Poisson(1), or once without one."""
    if replica is None:
        return np.ones(len(ids))
    cumulative = np.cumsum(np.exp(-1.0) / np.cumprod([1.0, *range(1, 20)]))
    return np.searchsorted(cumulative, uniform_from_ids(ids, "replica", replica)).astype(float)
