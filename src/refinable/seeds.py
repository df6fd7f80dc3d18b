"""Random numbers that depend on names and event ids, never on order or chunking."""

import hashlib

import numpy as np
from numpy.typing import ArrayLike, NDArray

ROUNDS = (0x9E3779B97F4A7C15, 30), (0xBF58476D1CE4E5B9, 27), (0x94D049BB133111EB, 31)
"""The factors and shifts of `scramble`."""


def seed_from(*names: object) -> int:
    """Return a 63-bit seed for these names, the same on every machine."""
    digest = hashlib.sha256("\0".join(map(str, names)).encode()).digest()
    return int.from_bytes(digest[:8], "little") >> 1


def scramble(ids: ArrayLike, seed: int) -> NDArray[np.uint64]:
    """Map integers one to one onto well-mixed 64-bit values (the SplitMix64 finaliser)."""
    bits = np.atleast_1d(np.asarray(ids)).astype(np.uint64)
    bits += np.uint64(seed)
    for factor, shift in ROUNDS:
        bits *= np.uint64(factor)
        bits ^= bits >> np.uint64(shift)
    return bits


def uniform_from_ids(ids: ArrayLike, *purpose: object) -> NDArray[np.float64]:
    """Return one number in [0, 1) per event id; different purposes give independent numbers."""
    return (scramble(ids, seed_from(*purpose)) >> np.uint64(11)).astype(np.float64) / 2**53
