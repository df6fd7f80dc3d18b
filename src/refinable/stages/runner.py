"""Start a job: set its threads, keep its log, and pass errors and warnings on to the terminal."""

import argparse
import atexit
import gc
import importlib
import json
import logging
import os
import sys
import traceback
import warnings
from pathlib import Path
from typing import Any, TextIO

from refinable.errors import RefinableError, RefinableWarning
from refinable.jobs import Task

WARNING_PREFIX = "refinable warning: "
_RULES_WITH_THE_ANALYSTS_KERNELS = ("generate", "derive", "weights")
_STREAMING_RULES = (*_RULES_WITH_THE_ANALYSTS_KERNELS, "skim")
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "NUMBA")


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser()
    parser.add_argument("--threads", type=int, required=True)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("outputs", type=Path, nargs="+")
    options = parser.parse_args(arguments)
    message = json.load(sys.stdin)
    # Through the environment, so that jobs without kernels need not import numba.
    os.environ.update({f"{name}_NUM_THREADS": str(options.threads) for name in _THREAD_VARIABLES})
    terminal = _send_output_to(options.log)
    _report_warnings(terminal, options.outputs[0])
    # Looking for cycles among the libraries' objects, while they load and again at exit, is a
    # third of a short job. Jobs that stream chunks must still free each one promptly.
    if message["rule"] not in _STREAMING_RULES:
        gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        module = importlib.import_module(f"refinable.jobs.{message['rule']}")
        if message["rule"] not in _RULES_WITH_THE_ANALYSTS_KERNELS:
            skip_numba_extensions()
        module.run(Task(message["inputs"], message["params"], options.outputs))
    except Exception as error:
        reason = error if isinstance(error, RefinableError) else f"{type(error).__name__}: {error}"
        print(f"refinable: cannot make {options.outputs[0]}: {reason}", file=terminal, flush=True)
        traceback.print_exc()
        return 1
    return 0


def skip_numba_extensions() -> None:
    """Our kernels take plain arrays; loading awkward's and vector's support costs two seconds."""
    if extensions := sys.modules.get("numba.core.entrypoints"):
        vars(extensions)["_already_initialized"] = True


def _send_output_to(log: Path) -> TextIO:
    """Redirect at the level of descriptors, which libraries in C write to, and keep the old one."""
    terminal = os.fdopen(os.dup(2), "w", buffering=1)
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("w") as stream:
        os.dup2(stream.fileno(), 1)
        os.dup2(stream.fileno(), 2)
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("refinable").setLevel(logging.INFO)
    return terminal


def _report_warnings(terminal: TextIO, output: Path) -> None:
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if not issubclass(category, RefinableWarning):
            return show_others(message, category, *rest, **named)
        line = f"{WARNING_PREFIX}{output}: {' '.join(str(message).split())}"
        for stream in (sys.stderr, terminal):
            print(line, file=stream, flush=True)

    warnings.showwarning = show
    warnings.simplefilter("default", RefinableWarning)
