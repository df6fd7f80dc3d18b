"""Cheaper stand-ins for two parts of Snakemake, which `snakemake_hooks` puts in their place."""

import inspect
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from types import CodeType
from typing import Any


def remembering_signatures(
    original: Callable[[Any], Mapping[str, Any]],
) -> Callable[[Any], Mapping[str, Any]]:
    """Return ``original`` with a memory. It is asked some fifty times for each job."""
    known: dict[tuple[CodeType, bool], Mapping[str, Any]] = {}

    def parameters(function: Any) -> Mapping[str, Any]:
        plain = getattr(function, "__func__", function)
        if not inspect.isfunction(plain) or vars(plain):  # attributes can state another signature
            return original(function)
        if (key := (plain.__code__, plain is function)) not in known:
            known[key] = original(function)
        return known[key]

    return parameters


def can_stand_in_for(method: Any) -> bool:
    """Return whether the scheduler's ``method`` still takes and does what `wake_once` does."""
    with suppress(OSError):  # there is no source
        does_the_same = "._open_jobs.release()" in inspect.getsource(method)
        return does_the_same and len(inspect.signature(method).parameters) == 2
    return False


def wake_once(scheduler: Any, delay: float) -> None:
    """Have the scheduler look at its jobs again after ``delay``, unless that is arranged already.

    Snakemake sets a timer whenever it has looked, and each timer makes it look. So every finished
    job leaves one that never ends, and a few hundred of them take a whole core.
    """

    def wake() -> None:
        scheduler.is_to_wake = False
        scheduler._open_jobs.release()

    if not getattr(scheduler, "is_to_wake", False):
        scheduler.is_to_wake = True
        timer = threading.Timer(delay, wake)
        timer.daemon = True
        timer.start()
