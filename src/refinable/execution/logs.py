"""A job's log, and the warnings in it that are meant for the analyst."""

import logging
import os
import re
import sys
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any, TextIO

from refinable.errors import RefinableWarning

WARNING_PREFIX = "refinable warning: "
ERASE_LINE = "\033[K"
notices = logging.getLogger("refinable.notices")
"""What a job tells the terminal, and the report does not repeat as a warning."""
_BATCH = re.compile(r"(.*)/batches/([^/]+)/(events|weights)\.([^/]+)/([^/]+)\.(\w+)")


def send_output_to(log: Path) -> TextIO:
    """Send all output to ``log``, that of libraries in C too, and return the terminal."""
    terminal = os.fdopen(os.dup(2), "w", buffering=1)
    log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("w") as stream:
        os.dup2(stream.fileno(), 1)
        os.dup2(stream.fileno(), 2)
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("refinable").setLevel(logging.INFO)
    return terminal


def tell(terminal: TextIO, line: str) -> None:
    """Print a line for the analyst, in place of the line of progress if there is one."""
    print(ERASE_LINE * terminal.isatty() + line, file=terminal, flush=True)


def report_warnings(terminal: TextIO, output: Path) -> None:
    """Print our warnings to the log and the terminal, under the name of the job's ``output``."""
    show_others = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *rest: Any, **named: Any) -> None:
        if not issubclass(category, RefinableWarning):
            return show_others(message, category, *rest, **named)
        line = f"{WARNING_PREFIX}{output}: {' '.join(str(message).split())}"
        print(line, file=sys.stderr, flush=True)
        tell(terminal, line)

    notices.addHandler(logging.StreamHandler(terminal))
    warnings.showwarning = show
    warnings.simplefilter("default", RefinableWarning)


def logged_warnings(
    outputs: set[str], batches: Collection[str] = (), prefix: str = ""
) -> list[str]:
    """Return the warnings under logs/ from the jobs that made these files, or their ``batches``."""
    found = set()
    for log in Path(prefix, "logs").rglob("*.log"):
        for line in log.read_text(encoding="utf-8", errors="replace").splitlines():
            if line.startswith(WARNING_PREFIX):
                output, _, text = line.removeprefix(WARNING_PREFIX).partition(": ")
                if (batch := _BATCH.fullmatch(output)) and batch.expand(r"\2/\5") in batches:
                    output = batch.expand(r"\1/\3/\2/\4.\6")
                if output in outputs:
                    found.add(f"{output}: {text}")
    return sorted(found)
