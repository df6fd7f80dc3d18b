"""Start a job: set its threads, keep its log, and pass errors and warnings on to the terminal."""

import argparse
import atexit
import gc
import importlib
import json
import os
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, get_type_hints

from refinable.stages import STAGE_OF
from refinable.stages.job import job_from
from refinable.stages.logs import report_warnings, send_output_to
from refinable.usercode import explained

_RULES_WITH_THE_ANALYSTS_KERNELS = ("generate", "derive", "weights")
_STREAMING_RULES = (*_RULES_WITH_THE_ANALYSTS_KERNELS, "skim")
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "NUMBA")


def main(arguments: list[str]) -> int:
    """Run the job whose record is on standard input, and return the exit status."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--threads", type=int, required=True)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("outputs", type=Path, nargs="+")
    options = parser.parse_args(arguments)
    message = json.load(sys.stdin)
    # Through the environment, so that jobs without kernels need not import numba.
    os.environ.update({f"{name}_NUM_THREADS": str(options.threads) for name in _THREAD_VARIABLES})
    terminal = send_output_to(options.log)
    report_warnings(terminal, options.outputs[0])
    # Looking for cycles among the libraries' objects, while they load and again at exit, is a
    # third of a short job. Jobs that stream chunks must still free each one promptly.
    if message["rule"] not in _STREAMING_RULES:
        gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        _function_of(message["rule"])  # so that numba is loaded, if the job needs it
        if message["rule"] not in _RULES_WITH_THE_ANALYSTS_KERNELS:
            skip_numba_extensions()
        run_job(message, options.outputs)
    except Exception as error:
        print(f"refinable: cannot make {options.outputs[0]}: {explained(error)}", file=terminal)
        print(f"refinable: the log is {options.log}", file=terminal, flush=True)
        traceback.print_exc()
        return 1
    return 0


def run_job(message: Mapping[str, Any], outputs: Sequence[object]) -> None:
    """Run the job that a parsed message describes, in this process."""
    function = _function_of(message["rule"])
    function(job_from(message, outputs, get_type_hints(function)["job"]))


def _function_of(rule: str) -> Callable[[Any], None]:
    return getattr(importlib.import_module(f"refinable.stages.{STAGE_OF[rule]}.run"), rule)


def skip_numba_extensions() -> None:
    """Keep numba from loading its support for awkward and vector, which takes two seconds."""
    if extensions := sys.modules.get("numba.core.entrypoints"):
        vars(extensions)["_already_initialized"] = True
