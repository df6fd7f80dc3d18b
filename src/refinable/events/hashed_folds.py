"""The folds of events that have no id, such as the observed ones."""

import numpy as np
from numpy.typing import NDArray

from refinable.events.folds import FOLDS
from refinable.jit import kernel
from refinable.seeds import ROUNDS, seed_from

_SEED = np.uint64(seed_from("fold"))
_ROUNDS = tuple((np.uint64(factor), np.uint64(shift)) for factor, shift in ROUNDS)
_UNSIGNED, _INFINITY, _NAN = 0x7FFFFFFF, 0x7F800000, 0x7FC00000
_AT_ONCE = 64  # events, since the steps of one hash wait for each other


def fold_of_features(x: NDArray[np.floating], count: int = FOLDS) -> NDArray[np.intp]:
    """Return the fold that scores each new event, from a hash of its (events, features) row.

    Equal rows take the folds in turn, so that discrete features too meet all folds equally.
    """
    with np.errstate(over="ignore"):
        bits = np.require(x, np.float32, ["C", "W"]).view(np.uint32)
    keys, folds = np.zeros(len(bits), np.uint64), np.empty(len(bits), np.intp)
    _deal(folds, keys, bits, np.full(2 << len(bits).bit_length(), -1), count)
    return folds


@kernel()
def _deal(
    folds: NDArray[np.intp],
    keys: NDArray[np.uint64],
    bits: NDArray[np.uint32],
    latest: NDArray[np.intp],
    count: int,
) -> None:
    """``latest`` is a hash table, whose length is a power of two, of each key's last event."""
    for begin in range(0, len(keys), _AT_ONCE):
        own, rows = keys[begin : begin + _AT_ONCE], bits[begin:]
        for feature in range(bits.shape[1]):
            for i in range(len(own)):
                size = rows[i, feature] & _UNSIGNED  # there is one zero, and one NaN
                value = _NAN if size > _INFINITY else np.int64(rows[i, feature]) if size else 0
                key = (own[i] ^ np.uint64(value)) + _SEED
                for factor, shift in _ROUNDS:
                    key *= factor
                    key ^= key >> shift
                own[i] = key
    for event in range(len(keys)):
        place = np.int64(keys[event]) & len(latest) - 1
        while latest[place] >= 0 and keys[latest[place]] != keys[event]:
            place = place + 1 & len(latest) - 1
        if latest[place] < 0:
            folds[event] = keys[event] % np.uint64(count)
        else:
            folds[event] = (folds[latest[place]] + 1) % count
        latest[place] = event
