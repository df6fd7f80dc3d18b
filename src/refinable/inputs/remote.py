"""Trying a URL again, since servers fail now and then."""

import logging
from collections.abc import Callable, Iterable
from time import sleep
from typing import TypeVar

from refinable.errors import RefinableError
from refinable.storage import PathLike, is_url

Result = TypeVar("Result")

WHILE_PLANNING = (0.2, 1.0, 3.0)
IN_A_JOB = (*WHILE_PLANNING, 10.0, 30.0)
"""The seconds between tries."""
_LASTING = (RefinableError, FileNotFoundError, PermissionError, ImportError, MemoryError, Warning)
_REFUSALS = (400, 401, 403, 404, 410)

logger = logging.getLogger(__name__)


def retried(
    work: Callable[[], Result], locations: Iterable[PathLike], waits: Iterable[float]
) -> Result:
    """Return ``work()``, which reads ``locations``. If one is a URL, try again on failure."""
    for wait in waits if any(map(is_url, locations)) else ():
        try:
            return work()
        except Exception as error:
            if _is_lasting(error):
                raise
            logger.info("Trying again in %g s, after %s: %s", wait, type(error).__name__, error)
            sleep(wait)
    return work()


def _is_lasting(error: BaseException) -> bool:
    """By its first cause, since fsspec reports any failure of a web server as a missing file."""
    while cause := error.__cause__ or error.__context__:
        error = cause
    said = str(error).lower()
    is_named = "no such file" in said or "protocol not known" in said
    return is_named or isinstance(error, _LASTING) or getattr(error, "status", 0) in _REFUSALS
