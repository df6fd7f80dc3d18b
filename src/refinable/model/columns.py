"""The files that hold surrogates' predictions on one process's events."""

from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from refinable.storage import PathLike, read_arrays, reading, write_arrays

_KIND = "columns"


def write_columns(path: PathLike, columns: Mapping[str, NDArray[Any]]) -> None:
    """Store (events, terms) arrays, each under the process whose surrogate gave it."""
    write_arrays(path, _KIND, {}, columns)


def read_columns(path: PathLike) -> dict[str, NDArray[Any]]:
    """Return what `write_columns` stored. The last file stays in memory for its other owners."""
    with reading(path):
        return _read(str(path), Path(path).resolve(), Path(path).stat().st_mtime_ns)


@lru_cache(maxsize=1)
def _read(path: str, *identity: object) -> dict[str, NDArray[Any]]:
    return read_arrays(path, _KIND)[1]
