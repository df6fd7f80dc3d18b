"""What Snakemake spends on itself in a large analysis, and need not. No result depends on it."""

import atexit
import gc
import inspect
import threading
from collections.abc import Callable, Mapping
from functools import cache
from types import CodeType
from typing import Any

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000


@cache
def speed_up_snakemake() -> None:
    """Change this process's Snakemake. One that is built otherwise is left as it is."""
    from snakemake import common, rules
    from snakemake.scheduling.job_scheduler import JobScheduler

    # The graph of jobs is millions of objects that live to the end.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    for module in (common, rules):
        if original := getattr(module, "get_function_params", None):
            module.get_function_params = remembering_signatures(original)
    if hasattr(JobScheduler, "_schedule_reevalutation"):
        JobScheduler._schedule_reevalutation = wake_once


@cache
def leave_unformatted(command: str) -> None:
    """Spare a dry run that prints no commands from filling in ``command``, twice for each job."""
    from snakemake.jobs import Job

    formatted = Job.shellcmd.fget
    Job.shellcmd = property(
        lambda job: None if job.rule.shellcmd == command and _is_silent(job) else formatted(job)
    )


def _is_silent(job: Any) -> bool:
    asked = job.dag.workflow.output_settings
    return asked.dryrun and not asked.printshellcmds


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
