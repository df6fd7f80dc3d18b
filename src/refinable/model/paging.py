"""Arrays that need not fit in memory, and work on their rows piece by piece.

Beyond a budget, an array lies in a file that is mapped into memory. The system keeps as much of it
at hand as it has room for, and a job's own share of that is given back several times a second.
"""

import mmap
import os
import tempfile
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from math import prod
from typing import IO, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from refinable import jit
from refinable.errors import RefinableError
from refinable.learn.blas import one_blas_thread

Result = TypeVar("Result")

IN_MEMORY, SMALL = 1_500_000_000, 50_000_000
"""Bytes: of all the arrays that are not small, and of one that is."""
SCRATCH = "REFINABLE_SCRATCH"
"""The variable that names a folder for the files, in place of the working directory."""

_SPAN = 8192
_SECONDS_HELD = 0.1
_maps: weakref.WeakSet[mmap.mmap] = weakref.WeakSet()
_held: weakref.WeakValueDictionary[int, NDArray[Any]] = weakref.WeakValueDictionary()
_lock = threading.Lock()


def _is_large(shape: Sequence[int], kind: Any) -> bool:
    size = prod(shape) * np.dtype(kind).itemsize
    with _lock:
        return size > SMALL and size + sum(array.nbytes for array in _held.values()) > IN_MEMORY


def zeros(shape: Sequence[int], kind: Any = np.float64) -> NDArray[Any]:
    """Return an array of zeros, which if it is large has a file that ends with it."""
    if not _is_large(shape, kind):
        if (array := np.zeros(shape, kind)).nbytes > SMALL:
            with _lock:
                _held[id(array)] = array
        return array
    size = prod(shape) * np.dtype(kind).itemsize
    # The system's own temporary folder is often small, or is memory itself.
    folder = os.environ.get(SCRATCH) or ("." if os.access(".", os.W_OK) else tempfile.gettempdir())
    try:
        with tempfile.TemporaryFile(prefix=".partial-", dir=folder) as file:
            file.truncate(size)
            if hasattr(os, "posix_fallocate"):  # or a full disk would end the job without a word
                os.posix_fallocate(file.fileno(), 0, size)
            return mapped(file, 0, shape, kind)
    except OSError as error:
        raise RefinableError(
            f"Cannot keep {size / 1e9:.1f} GB of columns in the folder `{folder}` "
            f"({error.strerror}). Make room there, or set {SCRATCH} to another folder."
        ) from error


def mapped(file: IO[bytes], offset: int, shape: Sequence[int], kind: Any) -> NDArray[Any]:
    """Return the array that starts ``offset`` bytes into an open file."""
    access = mmap.ACCESS_WRITE if file.writable() else mmap.ACCESS_READ
    memory = mmap.mmap(file.fileno(), 0, access=access)
    with _lock:
        _maps.add(memory)
    _keep_giving_back(os.getpid())
    return np.frombuffer(memory, kind, prod(shape), offset).reshape(shape)


def stored(file: IO[bytes], offset: int, shape: Sequence[int], kind: Any) -> NDArray[Any] | None:
    """Return a stored array without reading it, or None if it is small enough to be read."""
    if len(shape) != 2 or not _is_large(shape, kind):
        return None
    found = mapped(file, offset, shape, kind)
    return found if found.flags.aligned else joined([found])


@cache
def _keep_giving_back(process: int) -> None:
    """A batch system would count mapped pages against the job. No content is lost with them."""

    def give_back() -> None:
        while True:
            time.sleep(_SECONDS_HELD)
            with _lock:
                for memory in _maps:
                    memory.madvise(mmap.MADV_DONTNEED)
                memory = None  # type: ignore[assignment]  # or its file would stay

    threading.Thread(target=give_back, daemon=True).start()


def each(work: Callable[[Any], Result], parts: Sequence[Any]) -> Iterator[Result]:
    """Yield ``work`` of each part in turn. Several threads do it, and no digit depends on them."""
    for group in jit.pieces(len(parts), 16):
        with one_blas_thread():
            found = jit.in_threads(work, parts[group])
        yield from found


def summed(work: Callable[[Any], Any], parts: Sequence[Any]) -> Any:
    """Return the sum of ``work`` over ``parts``: an array, or a tuple of them."""
    total = next(results := each(work, parts))
    for found in results:
        total = tuple(map(np.add, total, found)) if isinstance(total, tuple) else total + found
    return total


def filled(
    shape: Sequence[int], work: Callable[[slice], Any], kind: Any = np.float64, span: int = _SPAN
) -> NDArray[Any]:
    """Return the array in which each piece of the last axis is ``work`` of that piece."""
    out = zeros(shape, kind)
    for _ in each(lambda part: np.copyto(out[..., part], work(part)), jit.pieces(shape[-1], span)):
        pass
    return out


def joined(parts: Sequence[NDArray[Any]], axis: int = 0) -> NDArray[Any]:
    """Return (columns, rows) arrays as one, of the first one's type and other dimension."""
    ends, shape = np.cumsum([part.shape[axis] for part in parts]), list(parts[0].shape)
    shape[axis] = int(ends[-1])
    out = zeros(shape, parts[0].dtype)
    for place, part in zip(np.split(out, ends[:-1], axis), parts, strict=True):
        place[...] = part
    return out
