"""The cache of compiled kernels: its files, where they may be, and what they depend on."""

import fcntl
import hashlib
import os
import pickle
import re
import stat
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

_LONGEST_WAIT, _PAUSE = 60.0, 0.05  # seconds


class Entries:
    """One kernel's compiled code, in place of numba's index and numbered files.

    numba writes the index first, so after a full disk or a race it names a file with other code.
    Here a file's own name says which sources, types and CPU it is for.
    """

    def __init__(
        self, folder: str, function: Callable[..., Any], version: str, dumps: Callable[[Any], bytes]
    ) -> None:
        self._folder, self._dumps = Path(folder), dumps
        self._setting = [version, sys.implementation.cache_tag, function.__code__.co_firstlineno]
        self._kernel = f"{function.__module__}.{function.__qualname__}"
        self._stamp = source_stamp(Path(function.__code__.co_filename), function.__module__)
        self.turn = ExitStack()
        """Holds the `turn_at` an entry that `load` missed. Leave it once that is compiled."""

    def load(self, key: Any) -> Any:
        """Return what was saved under ``key``, also by a process that is now compiling it."""
        if (found := self._read(key)) is None:
            self.turn.enter_context(turn_at(str(self._path(key))))
            return self._read(key)
        return found

    def save(self, key: Any, code: Any) -> None:
        """Store ``code`` if there is room, and delete what was compiled from other sources."""
        draft = self._folder / f"{uuid.uuid4().hex}.partial"
        with suppress(OSError):
            try:
                draft.write_bytes(self._dumps((key, code)))
                draft.replace(self._path(key))
            finally:
                draft.unlink(missing_ok=True)
            self._delete(but=self._stamp)

    def flush(self) -> None:
        """Delete all of the kernel's code."""
        self._delete(but=None)

    def _delete(self, but: str | None) -> None:
        for path in self._folder.glob(f"{self._kernel}-*.nbc"):
            if path.name.split("-")[1] != but:
                path.unlink(missing_ok=True)

    def _path(self, key: Any) -> Path:
        target = _digest(repr([key, self._setting]).encode())
        return self._folder / f"{self._kernel}-{self._stamp}-{target}.nbc"

    def _read(self, key: Any) -> Any:
        with suppress(Exception):  # a damaged pickle fails in many ways
            stored, code = pickle.loads(self._path(key).read_bytes())
            return code if stored == key else None
        return None


def is_cached(module: str) -> bool:
    """Return whether one of our modules has a kernel stored for today's sources."""
    file = Path(__file__).parents[1] / f"{module.replace('.', '/')}.py"
    place = Path(os.environ.get("NUMBA_CACHE_DIR") or file.parent)
    return any(place.glob(f"*/{module}.*-{source_stamp(file, module)}-*.nbc"))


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
                lock = Path(folder, f"{_digest(os.fsencode(entry))}.lock")
                _wait_for(held.enter_context(lock.open("a")).fileno())
        yield


def _wait_for(lock: int) -> None:
    for _ in range(round(_LONGEST_WAIT / _PAUSE)):
        with suppress(BlockingIOError):
            return fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(_PAUSE)


@cache
def source_stamp(file: Path, module: str) -> str:
    """Return a digest of a module's file and all that it imports from its tree, at any depth."""
    root, found, waiting = file.parents[module.count(".")], {file}, [file]
    while waiting:
        new = _imported_by(waiting.pop(), root) - found
        found |= new
        waiting += new
    return _digest(b"\0".join(map(_source, sorted(found))))


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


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
