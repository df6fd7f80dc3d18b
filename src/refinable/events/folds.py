"""Which events train and which are scored.

For a simulated event all follows from its id, so it is the same in every variation and after
every refinement.
"""

import numpy as np
from numpy.typing import NDArray

from refinable.seeds import scramble, seed_from, uniform_from_ids

FOLDS = 5


def is_held_out(ids: NDArray[np.uint64], fraction: float) -> NDArray[np.bool_]:
    """Return for each event id whether it is in the ``fraction`` that nothing trains on."""
    return uniform_from_ids(ids, "held out") < fraction


def fold_of(ids: NDArray[np.uint64], count: int = FOLDS) -> NDArray[np.intp]:
    """Return for each simulated event's id the fold that scores it and does not train on it."""
    return (count * uniform_from_ids(ids, "fold")).astype(np.intp)


def fold_of_features(x: NDArray[np.floating], count: int = FOLDS) -> NDArray[np.intp]:
    """Return the fold that scores each new event, from a hash of its (events, features) row.

    Equal rows take the folds in turn, so that discrete features too meet all folds equally.
    """
    with np.errstate(over="ignore"):
        values = np.array(np.transpose(x), dtype=np.float32, order="C")
    values += np.float32(0)  # −0 is 0
    values[np.isnan(values)] = np.nan  # one bit pattern
    keys = np.zeros(len(x), dtype=np.uint64)
    for column in values.view(np.uint32):
        keys = scramble(keys ^ column, seed_from("fold"))
    order, places = np.argsort(keys, kind="stable"), np.arange(len(keys))
    is_first = np.diff(keys[order], prepend=keys[:1]) != 0
    repeats = np.empty(len(keys), dtype=np.intp)
    repeats[order] = places - np.maximum.accumulate(places * is_first)
    return ((keys % np.uint64(count)).astype(np.intp) + repeats) % count


def resampled(ids: NDArray[np.uint64], replica: int | None) -> NDArray[np.floating]:
    """Return how often each event is in a bootstrap replica: Poisson(1), or once without one."""
    if replica is None:
        return np.ones(len(ids))
    cumulative = np.cumsum(np.exp(-1.0) / np.cumprod([1.0, *range(1, 20)]))
    return np.searchsorted(cumulative, uniform_from_ids(ids, "replica", replica)).astype(float)
