"""The files around the cache of compiled kernels: where it may be, and what it depends on."""

import fcntl
import os
import re
import stat
import tempfile
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

_LONGEST_WAIT, _PAUSE = 60.0, 0.05  # seconds


def private_folder() -> str:
    """Return one that no other user can write to, since numba runs what it finds, or else ''."""
    try:
        folder = Path(tempfile.gettempdir()) / f"refinable-numba-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return ""
    private = found.st_uid == os.getuid() and found.st_mode == stat.S_IFDIR | 0o700
    return str(folder) if private else ""


@contextmanager
def turn_at(entry: str) -> Iterator[None]:
    """Wait while another process on this machine makes the cache's ``entry``.

    That only saves work, so one that is suspended or a lock that fails holds nothing up for long.
    """
    with ExitStack() as held:
        with suppress(OSError):
            if folder := private_folder():
                lock = Path(folder, f"{zlib.crc32(os.fsencode(entry)):08x}.lock")
                _wait_for(held.enter_context(lock.open("a")).fileno())
        yield


def _wait_for(lock: int) -> None:
    for _ in range(round(_LONGEST_WAIT / _PAUSE)):
        with suppress(BlockingIOError):
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(_PAUSE)


def checksums_of_imports(function: Callable[..., Any]) -> list[int]:
    """Return one for each file that a function's own imports from its source tree, at any depth."""
    own = Path(function.__code__.co_filename)
    root, found, waiting = own.parents[function.__module__.count(".")], set[Path](), [own]
    while waiting:
        new = _imported_by(waiting.pop(), root) - found
        found |= new
        waiting += new
    return [zlib.crc32(_source(file)) for file in sorted(found)]


@cache
def _imported_by(file: Path, root: Path) -> set[Path]:
    modules = []
    for base, names in re.findall(r"^from (\S+) import (\([^)]*|.*)", _source(file).decode(), re.M):
        modules += [base, *(f"{base}.{name}" for name in re.findall(r"\w+", names))]
    files = (root / f"{module.replace('.', '/')}.py" for module in modules)
    return set(filter(Path.is_file, files))


@cache
def _source(file: Path) -> bytes:
    return file.read_bytes()
