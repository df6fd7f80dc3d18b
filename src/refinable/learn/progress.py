"""What a long training shows and keeps on its way: progress, and checkpoints."""

import hashlib
import json
import logging
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable import __version__
from refinable.errors import RefinableError
from refinable.storage import PathLike, read_arrays, write_arrays

Arrays = dict[str, NDArray[Any]]

LOG_SECONDS = 10.0
CHECKPOINT_SECONDS = 5.0
logger = logging.getLogger("refinable.learn")
_revisions: list[int] = []


def steps(first: int, count: int, unit: str) -> Iterator[int]:
    """Yield ``range(first, count)``, with a bar on a terminal and otherwise lines in the log."""
    if sys.stderr is not None and sys.stderr.isatty():
        from tqdm import tqdm

        yield from tqdm(range(first, count), initial=first, total=count, unit=unit, leave=False)
        return
    reported = time.monotonic()
    for step in range(first, count):
        yield step
        if time.monotonic() - reported >= LOG_SECONDS or step + 1 == count:
            logger.info("%s %d of %d", unit, step + 1, count)
            reported = time.monotonic()


def mean_history(histories: list[dict[str, list[float]]]) -> dict[str, list[float]]:
    """Return the mean of several trainings' loss curves. One that ends early stays where it is."""

    def mean(curves: list[list[float]]) -> list[float]:
        longest = max(map(len, curves))
        padded = [curve + [0.0, *curve][-1:] * (longest - len(curve)) for curve in curves]
        return np.mean(padded, axis=0).tolist()

    return {name: mean([list(each.get(name, [])) for each in histories]) for name in histories[0]}


@contextmanager
def at_revision(revision: int) -> Iterator[None]:
    """Keep the block's checkpoints apart from those of a training that computes otherwise."""
    _revisions.append(revision)
    try:
        yield
    finally:
        _revisions.pop()


class Checkpoint:
    """Resumed only by the same release and revision, with the very same data and settings."""

    def __init__(self, path: PathLike | None, settings: Any, data: Iterable[NDArray[Any]]) -> None:
        self.path = None if path is None else Path(path)
        key = json.dumps([__version__, _revisions, settings], sort_keys=True)
        digest = hashlib.sha256(key.encode())
        for array in data if path else ():
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).data)
        self.fingerprint = digest.hexdigest()
        self._due = time.monotonic() + CHECKPOINT_SECONDS

    def stored(self) -> Arrays | None:
        """Return the arrays that this same training stored earlier, or None."""
        if not (self.path and self.path.exists()):
            return None
        try:
            description, arrays = read_arrays(self.path, "checkpoint")
        except RefinableError as error:
            logger.warning("Starting afresh: %s", error)
            return None
        if description.get("fingerprint") == self.fingerprint:
            return arrays
        logger.info("Starting afresh: %s is from other data, settings or code.", self.path)
        return None

    def offer(self, state: Callable[[], Arrays], final: bool = False) -> None:
        """Store ``state()`` if it is ``final`` or the last checkpoint is old enough."""
        if self.path and (final or time.monotonic() >= self._due):
            began = time.monotonic()
            write_arrays(self.path, "checkpoint", {"fingerprint": self.fingerprint}, state())
            # On a slow disk, checkpoints still take no more than a twentieth of the time.
            self._due = began + max(CHECKPOINT_SECONDS, 20 * (time.monotonic() - began))
