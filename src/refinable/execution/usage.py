"""What a job used, in the columns of Snakemake's benchmark files and four more.

Snakemake would sample the process that it started, which for a warm job does not do the work.
"""

import csv
import os
import re
import resource
import stat
import sys
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

from refinable.stages.common.job import leaves

_SUFFIX = ".tsv"
_BLOCKS_PER_MB = 2**11


class Work(NamedTuple):
    """What tells a job from others when their times are compared."""

    rule: str
    task: str
    """Empty unless the rule has several, as `train` and `weights` do."""
    log: Path
    """Without its suffix."""

    @property
    def is_formula(self) -> bool:
        """Whether it only stores a formula, though under a rule that trains."""
        return self.task == "formula"


def work_of(message: Mapping[str, Any], log: Path) -> Work:
    """Return the work of the job that has this parsed message and this log."""
    named = (message["params"].get(key) for key in ("task", "kind"))
    task = next((name for name in named if isinstance(name, str)), "")
    return Work(message["rule"], task, log.with_suffix(""))


@contextmanager
def recording_usage(
    log: Path, message: Mapping[str, Any], outputs: Iterable[object]
) -> Iterator[None]:
    """Write the block's time and this process's peak memory beside ``log``, if it succeeds."""
    start = time.monotonic()
    yield
    seconds = time.monotonic() - start
    parts = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    peaks = {"VmHWM": parts[0].ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)}
    with suppress(OSError):  # on Linux, ru_maxrss counts the process that started this one too
        found = re.findall(r"(Vm\w+):\s+(\d+)", Path("/proc/self/status").read_text())
        peaks = {name: int(size) / 2**10 for name, size in found}
    cpu = sum(part.ru_utime + part.ru_stime for part in parts)
    work = work_of(message, log)
    row = {
        "s": seconds,
        "h:m:s": timedelta(seconds=int(seconds)),
        "max_rss": peaks.get("VmHWM", "NA"),
        "max_vms": peaks.get("VmPeak", "NA"),
        "max_uss": "NA",
        "max_pss": "NA",
        "io_in": sum(part.ru_inblock for part in parts) / _BLOCKS_PER_MB,
        "io_out": sum(part.ru_oublock for part in parts) / _BLOCKS_PER_MB,
        "mean_load": 100 * cpu / max(seconds, 1e-3),
        "cpu_time": cpu,
        "rule": work.rule,
        "input_mb": megabytes(leaves(message["inputs"])),
        "output_mb": megabytes(outputs),
        "task": work.task,
    }
    cells = (f"{value:.2f}" if isinstance(value, float) else str(value) for value in row.values())
    log.with_suffix(_SUFFIX).write_text("\t".join(row) + "\n" + "\t".join(cells) + "\n")


def recorded_cpu_seconds(logs: Path) -> dict[Work, float]:
    """Return what each job under ``logs`` took when it last succeeded."""
    found = {}
    for path in logs.rglob(f"*{_SUFFIX}"):
        # The folder is the analyst's too, and a killed job may have left half a file.
        with suppress(OSError, ValueError, KeyError, csv.Error), path.open() as file:
            (row,) = csv.DictReader(file, delimiter="\t", restval="")
            work = Work(row["rule"], row.get("task", ""), path.with_suffix(""))
            found[work] = float(row["cpu_time"])
    return found


def megabytes(paths: Iterable[object]) -> float:
    """Return the size of those files and folders that exist."""
    return sum(map(_size, set(map(str, paths)))) / 2**20


def _size(path: str) -> int:
    # A large dry run asks for a million, so no Path is made for a file.
    try:
        found = os.stat(path)  # noqa: PTH116
    except FileNotFoundError:
        return 0
    if stat.S_ISDIR(found.st_mode):
        return sum(_size(str(entry)) for entry in Path(path).iterdir())
    return found.st_size
