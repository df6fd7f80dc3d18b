"""What we change in Snakemake for speed's sake."""

import gc
import inspect
import subprocess
import sys
import threading
from functools import wraps
from types import SimpleNamespace

from snakemake.jobs import Job
from snakemake.resources import GroupResources
from snakemake.scheduling.job_scheduler import JobScheduler

from refinable.execution import snakemake_hooks as hooks
from refinable.execution.snakemake_speed import remembering_signatures, wake_once
from refinable.execution.warm import server
from refinable.kernel_cache import is_cached


def test_the_scheduler_is_woken_once_however_often_it_asks_and_then_again():
    scheduler = SimpleNamespace(_open_jobs=threading.Semaphore(0))
    for _ in range(2):
        for _ in range(50):
            wake_once(scheduler, 0.2)
        assert scheduler._open_jobs.acquire(timeout=10)
        assert not scheduler._open_jobs.acquire(timeout=0.3)


def test_signatures_are_remembered_and_stay_right():
    asked = []

    def original(function):
        asked.append(function)
        return inspect.signature(function).parameters

    def wrapped(function):
        return wraps(function)(lambda *given: None)

    class Owner:
        def method(self, wildcards): ...

    functions = [Owner().method, Owner.method, wrapped(lambda a: 0), wrapped(lambda b: 0)]
    parameters = remembering_signatures(original)
    for _ in range(3):
        found = [list(parameters(function)) for function in functions]
        assert found == [["wildcards"], ["self", "wildcards"], ["a"], ["b"]]
    assert asked.count(Owner.method) == 1


def test_the_rehearsal_compiles_the_kernels_of_every_stage(monkeypatch):
    code = (
        "from refinable import jit; from refinable.execution.warm.rehearsal import rehearse\n"
        "rehearse(); print(*(name for _, name, _ in jit.loaded_kernels()))"
    )
    found = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert {
        "boost",
        "_predict",
        "_clip",
        "screen",
        "accumulate",
        "symmetric_forms",
        "fit_toys",
    } <= set(found)
    assert all(map(is_cached, server._REHEARSED))
    monkeypatch.setattr("refinable.kernel_cache.source_stamp", lambda file, module: "edited")
    assert not any(map(is_cached, server._REHEARSED))


def test_a_snakemake_that_is_built_otherwise_is_left_as_it_is(monkeypatch):
    def other(*, resources): ...

    monkeypatch.setattr(gc, "set_threshold", lambda count: None)
    monkeypatch.setattr("snakemake.common.get_function_params", None, raising=False)
    monkeypatch.setattr("snakemake.rules.get_function_params", None, raising=False)
    monkeypatch.setattr(JobScheduler, "_schedule_reevalutation", other)
    monkeypatch.setattr(GroupResources, "basic_layered", other)
    monkeypatch.setattr(Job, "shellcmd", other)
    hooks.speed_up_snakemake.__wrapped__()
    hooks.add_up_like_runtime.__wrapped__(("minutes",))
    hooks.leave_unformatted.__wrapped__("command")
    hooks.show_progress(SimpleNamespace())
    assert JobScheduler._schedule_reevalutation is GroupResources.basic_layered is other
    assert Job.shellcmd is other
    monkeypatch.delattr(JobScheduler, "_schedule_reevalutation")
    hooks.speed_up_snakemake.__wrapped__()
    assert not hasattr(JobScheduler, "_schedule_reevalutation")
