"""The process that jobs are forked from. What one had to load, it loads for the next."""

import gc
import importlib
import json
import os
import pickle
import select
import signal
import socket
import sys
import threading
import traceback
from contextlib import suppress
from types import ModuleType
from typing import Any, NamedTuple

from refinable.execution import runner
from refinable.execution.provenance.dates import changed_at
from refinable.execution.warm.sockets import GREETING, STREAMS, is_our_own
from refinable.kernel_cache import is_cached

# Known to survive a fork. The analyst's modules, and PyTorch, load in each job.
_SHARED = (
    *("refinable", "numpy", "scipy", "numba", "pandas", "pyarrow", "iminuit", "contourpy"),
    *("matplotlib", "mplhep", "PIL", "fontTools", "jinja2"),
    *("awkward", "vector", "uproot", "coffea", "correctionlib", "hist"),
)
_FIRST_RULES = ("generate", "skim")  # of a run that has all stages before it
# The modules whose kernels take long to compile.
_REHEARSED = (
    *("refinable.learn.trees.adaptive.random_trees", "refinable.learn.trees.adaptive.prediction"),
    *("refinable.learn.trees.splitting", "refinable.model.kernels"),
    "refinable.inference.local_fits",
)


class _Loaded(NamedTuple):
    rule: str
    modules: list[str]
    kernels: bytes
    """Pickled, because their modules must be loaded first."""


def serve(listener: socket.socket, owner_ended: int, began: int) -> None:
    """Run each job that connects to ``listener``, until ``owner_ended`` becomes readable.

    It also ends once a module that it has loaded is changed after the time ``began``.
    """
    runner.use_threads(1)
    gc.disable()
    reports: dict[int, int] = {}  # by pipe, the job that tells there what it loaded
    is_first = True
    while True:
        ready = select.select([owner_ended, *reports, listener.fileno()], [], [])[0][0]
        if ready == owner_ended:
            return
        if ready in reports:
            with os.fdopen(ready, "rb") as pipe, suppress(Exception):
                _load(pickle.load(pipe))
            os.waitpid(reports.pop(ready), 0)
            continue
        with listener.accept()[0] as connection, suppress(OSError, ValueError):
            if _is_outdated(began):
                return listener.close()  # before the client tries again
            if is_our_own(connection):
                connection.sendall(GREETING)
                reading, job, rule = _forked(connection, listener)
                reports[reading] = job
                if is_first and rule in _FIRST_RULES:
                    _start_rehearsal(owner_ended, listener, connection)
                is_first = False


def _is_outdated(began: int) -> bool:
    modules = (each for each in sys.modules.values() if issubclass(type(each), ModuleType))
    # Not `module.__file__`, for which a lazy module would load itself.
    files = (object.__getattribute__(each, "__dict__").get("__file__") for each in modules)
    return any(changed_at(file) >= began for file in files if file)


def _start_rehearsal(owner_ended: int, *sockets: socket.socket) -> None:
    def end_with_the_owner() -> None:
        select.select([owner_ended], [], [])
        os._exit(0)

    if os.fork():
        return
    try:
        for each in sockets:
            each.close()
        # Not asked in the server, which would remember sources that it has not loaded.
        if all(map(is_cached, _REHEARSED)):
            return
        threading.Thread(target=end_with_the_owner, daemon=True).start()
        rehearsal = importlib.import_module("refinable.execution.warm.rehearsal")
        runner.skip_numba_extensions()
        rehearsal.rehearse()
    finally:
        os._exit(0)


def _forked(connection: socket.socket, listener: socket.socket) -> tuple[int, int, str]:
    streams = socket.recv_fds(connection, 1, len(STREAMS))[1]
    try:
        with connection.makefile("rb") as lines:
            folder, environment, arguments = json.loads(lines.readline())
            message = json.loads(lines.readline())
        with suppress(Exception):  # the job meets it again, and reports it
            runner.function_of(message["rule"])
        gc.freeze()
        reading, writing = os.pipe()
        if job := os.fork():
            os.close(writing)
            return reading, job, message["rule"]
        try:
            listener.close()
            known = set(sys.modules)
            status = _as_the_job(connection, streams, folder, environment, arguments, message)
            connection.sendall(bytes([status]))
            with os.fdopen(writing, "wb") as pipe:
                pickle.dump(_loaded(message["rule"], known), pipe)
        finally:
            os._exit(0)
    finally:
        for stream in streams:
            os.close(stream)


def _as_the_job(
    connection: socket.socket,
    streams: list[int],
    folder: str,
    environment: dict[str, str],
    arguments: list[str],
    message: dict[str, Any],
) -> int:
    done = threading.Event()

    def end_with_the_client() -> None:
        with suppress(OSError):
            connection.recv(1)
        if not done.is_set():
            os.kill(os.getpid(), signal.SIGKILL)

    threading.Thread(target=end_with_the_client, daemon=True).start()
    for number, stream in zip(STREAMS, streams, strict=True):
        os.dup2(stream, number)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    if numpy_random := sys.modules.get("numpy.random"):
        numpy_random.seed()  # or all jobs of an unseeded generator would draw the same events
    gc.enable()
    try:
        return runner.main(arguments, message)
    except BaseException:
        traceback.print_exc()
        return 1
    finally:
        sys.stdout.flush()
        sys.stderr.flush()
        done.set()


def _loaded(rule: str, known: set[str]) -> _Loaded:
    new = [name for name in list(sys.modules) if name not in known and "network" not in name]
    jit = sys.modules.get("refinable.jit")
    kernels = pickle.dumps(jit.loaded_kernels() if jit else [])
    return _Loaded(rule, [name for name in new if name.partition(".")[0] in _SHARED], kernels)


def _load(loaded: _Loaded) -> None:
    for name in loaded.modules:
        with suppress(Exception):
            importlib.import_module(name)
    if kernels := pickle.loads(loaded.kernels):
        runner.prepare_numba(loaded.rule)
        importlib.import_module("refinable.jit").load_kernels(kernels)
    if "matplotlib.figure" in loaded.modules:
        importlib.import_module("refinable.plots.style").load_fonts()
