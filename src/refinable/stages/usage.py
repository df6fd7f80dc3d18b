"""What a job used, in the columns of Snakemake's benchmark files and three more.

Snakemake would sample the process that it started, which for a warm job does not do the work.
"""

import os
import re
import resource
import stat
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path

_BLOCKS_PER_MB = 2**11


@contextmanager
def recording_usage(
    path: Path, rule: str, inputs: Iterable[object], outputs: Iterable[object]
) -> Iterator[None]:
    """Write the block's time and this process's peak memory to ``path``, if the block succeeds."""
    start = time.monotonic()
    yield
    seconds = time.monotonic() - start
    parts = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    peaks = {"VmHWM": parts[0].ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)}
    with suppress(OSError):  # on Linux, ru_maxrss counts the process that started this one too
        found = re.findall(r"(Vm\w+):\s+(\d+)", Path("/proc/self/status").read_text())
        peaks = {name: int(size) / 2**10 for name, size in found}
    cpu = sum(part.ru_utime + part.ru_stime for part in parts)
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
        "rule": rule,
        "input_mb": megabytes(inputs),
        "output_mb": megabytes(outputs),
    }
    cells = (f"{value:.2f}" if isinstance(value, float) else str(value) for value in row.values())
    path.write_text("\t".join(row) + "\n" + "\t".join(cells) + "\n")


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
