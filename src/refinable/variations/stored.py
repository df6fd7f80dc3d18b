"""The files that hold weight columns."""

import numpy as np
from numpy.typing import NDArray

from refinable.storage import PathLike, read_arrays, write_arrays

_KIND = "weights"


def write_weights(path: PathLike, values: NDArray[np.floating]) -> None:
    """Store a group's weights as (events, points), or SMEFT coefficients as (events, terms)."""
    write_arrays(path, _KIND, {}, {"values": values})


def read_weights(path: PathLike) -> NDArray[np.floating]:
    """Return the array that `write_weights` stored."""
    return read_arrays(path, _KIND)[1]["values"]
