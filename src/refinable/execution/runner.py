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

from refinable.execution.logs import report_warnings, send_output_to, tell
from refinable.execution.usage import recording_usage
from refinable.stages import STAGE_OF
from refinable.stages.common.job import job_from
from refinable.usercode import explained

_RULES_WITH_THE_ANALYSTS_KERNELS = (
    "generate",
    "tally",
    "derive_batch",
    "derive",
    "weights_batch",
    "weights",
)
_STREAMING_RULES = (*_RULES_WITH_THE_ANALYSTS_KERNELS, "skim", "slim")
_THREAD_VARIABLES = ("OMP", "OPENBLAS", "MKL", "NUMBA")


def main(arguments: list[str], message: Mapping[str, Any] | None = None) -> int:
    """Run the job of a parsed message, or of that on standard input, and return the exit status."""
    parser = argparse.ArgumentParser()
    parser.add_argument("--run", required=True)
    parser.add_argument("--threads", type=int, required=True)
    parser.add_argument("--log", type=Path, required=True)
    parser.add_argument("outputs", type=Path, nargs="+")
    options = parser.parse_args(arguments)
    message = message or json.load(sys.stdin)
    use_threads(options.threads)
    from refinable.execution.provenance.guard import guarded  # loads NumPy, which sizes its threads

    terminal = send_output_to(options.log)
    report_warnings(terminal, options.outputs[0])
    # Looking for cycles among the libraries' objects, while they load and again at exit, is a
    # third of a short job. Jobs that stream chunks must still free each one promptly.
    if message["rule"] not in _STREAMING_RULES:
        gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        with recording_usage(options.log, message, options.outputs):
            function_of(message["rule"])  # so that numba is loaded, if the job needs it
            prepare_numba(message["rule"])
            with guarded(options.run, message, options.outputs):
                run_job(message, options.outputs)
    except Exception as error:
        tell(terminal, f"refinable: cannot make {options.outputs[0]}: {explained(error)}")
        tell(terminal, f"refinable: the log is {options.log}")
        traceback.print_exc()
        return 1
    return 0


def run_job(message: Mapping[str, Any], outputs: Sequence[object]) -> None:
    """Run the job that a parsed message describes, in this process."""
    from refinable.stages.common.empty_processes import without_empty_processes  # loads NumPy

    function = function_of(message["rule"])
    job = job_from(message, outputs, get_type_hints(function)["job"])
    if left := without_empty_processes(message["rule"], job):
        function(left)


def function_of(rule: str) -> Callable[[Any], None]:
    """Return what carries out a rule's jobs."""
    return getattr(importlib.import_module(f"refinable.stages.{STAGE_OF[rule]}.run"), rule)


def use_threads(count: int) -> None:
    """Set the libraries' threads through the environment, so that none has to be loaded for it."""
    os.environ.update({f"{name}_NUM_THREADS": str(count) for name in _THREAD_VARIABLES})


def prepare_numba(rule: str) -> None:
    """Spare numba its support for awkward and vector, unless the job runs the analyst's code."""
    skip_numba_extensions(rule not in _RULES_WITH_THE_ANALYSTS_KERNELS)


def skip_numba_extensions(skip: bool = True) -> None:
    """Keep numba from loading its extensions, if it is loaded itself."""
    if "numba" in sys.modules:
        from refinable.jit import allow_extensions

        allow_extensions(not skip)
