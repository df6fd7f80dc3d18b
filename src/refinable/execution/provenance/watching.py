"""What the analyst's code really imports, opens and lists, as Python's audit events tell it."""

import ast
import os
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import source_from_cache
from pathlib import Path
from types import FrameType
from typing import Any

from refinable.execution.provenance.contents import LISTING, digest_of, name_in
from refinable.execution.provenance.dates import changed_at
from refinable.usercode import is_library, load_object

_WRITING = os.O_WRONLY | os.O_CREAT | os.O_TRUNC
_PACKAGE = f"{Path(__file__).parents[2]}/"
# These describe the machine or the user, and would differ from one worker to the next.
_OF_THE_MACHINE = ("/proc/", "/sys/", "/dev/", "/etc/", os.path.expanduser("~/."))  # noqa: PTH111
_OF_NUMBA = (".nbi", ".nbc")


class Watch:
    def __init__(
        self, own: Iterable[object], packages: Iterable[str], before_writing: Callable[[], None]
    ) -> None:
        """``own`` are the job's inputs and outputs, and ``packages`` are no libraries."""
        self.root = Path.cwd()
        self._own = {self.root / str(path) for path in own}
        self._packages = tuple(f"-packages/{name}{end}" for name in packages for end in "/.")
        self._before_writing = before_writing
        self._seen: dict[Path, set[str]] = defaultdict(set)
        self._versions: set[tuple[Path, int]] = set()
        self._sources: set[Path] = set()
        self._busy: set[int] = set()
        self._handlers: dict[str, Callable[..., None]] = {}

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Watch the block, in all threads."""
        handlers = self._handlers
        handlers |= {"open": self._opened, "os.mkdir": self._made, "os.rename": self._renamed}
        handlers |= {"os.listdir": self._listed, "os.scandir": self._listed}
        handlers |= {"import": self._imported, "ctypes.dlopen": self._linked}

        def hook(event: str, details: tuple[Any, ...]) -> None:
            if event in handlers and (thread := threading.get_ident()) not in self._busy:
                self._busy.add(thread)
                try:
                    handlers[event](sys._getframe().f_back, *details)
                finally:
                    self._busy.remove(thread)

        sys.addaudithook(hook)
        try:
            yield
        finally:
            handlers.clear()  # a hook cannot be removed

    def used(self) -> dict[str, set[str]]:
        """Return by name what was read and is not the job's own, with each digest that it had."""
        for source in self._sources:
            for file in self._mentioned_in(source):
                self._note(file)
        for file in self._seen.keys() - self._sources:
            if file.is_file():  # it may have changed while it was read
                self._note(file)
        others = (path for path in self._seen if self._own.isdisjoint((path, *path.parents)))
        return {name_in(self.root, path): self._seen[path] for path in others}

    def has_written_in(self, folder: str) -> bool:
        """Return whether any of the job's own files lies below ``folder``."""
        return any(self.root / folder in path.parents for path in self._own)

    def _opened(self, caller: FrameType | None, given: Any, mode: Any, flags: int) -> None:
        if isinstance(given, int):
            return
        name = os.fsdecode(given)
        if flags & _WRITING:
            self._before_writing()
            if not (path := Path(name).absolute()).is_dir():  # as `tempfile` announces its files
                self._own.add(path)
        elif name.endswith(".pyc"):
            self._opened_byte_code(caller, name)
        elif name.endswith(".py"):
            self._read_source(caller, name)
        elif self._is_analysts(name) and self._is_asked_by_analyst(caller):
            path = Path(name).absolute()
            if path.is_file() or not path.exists():
                self._note(path)

    def _opened_byte_code(self, caller: FrameType | None, name: str) -> None:
        with suppress(ValueError):
            source = source_from_cache(name)
            # Python itself compares only the source's size, and its date to the second.
            if self._read_source(caller, source) and changed_at(source) >= changed_at(name):
                raise OSError("the source is newer")  # which Python then reads

    def _read_source(self, caller: FrameType | None, name: str) -> bool:
        if counts := self._is_analysts(name) and any(map(self._is_analysts_frame, _stack(caller))):
            self._sources.add(path := Path(name).absolute())
            self._note(path)
        return counts

    def _imported(self, caller: FrameType | None, module: str, file: str | None, *_: Any) -> None:
        # Only a compiled module is announced with its file.
        if file and self._is_analysts(file) and self._is_asked_by_analyst(caller):
            self._note(Path(file).absolute())

    def _linked(self, caller: FrameType | None, file: Any) -> None:
        if file and "/" in str(file):
            self._imported(caller, "", os.fsdecode(file))

    def _listed(self, caller: FrameType | None, given: Any) -> None:
        # Imports list their folders, where one more file changes nothing.
        module = caller.f_globals.get("__name__") if caller else None
        if isinstance(given, int) or str(module).startswith("importlib"):
            return
        name = os.fsdecode(given or ".") + LISTING
        if self._is_analysts(name) and self._is_asked_by_analyst(caller):
            path = Path(name).absolute()
            self._seen.setdefault(path, {digest_of(str(path))})

    def _made(self, caller: FrameType | None, folder: Any, *_: Any) -> None:
        if not (path := Path(os.fsdecode(folder)).absolute()).exists():
            self._own.add(path)

    def _renamed(self, caller: FrameType | None, old: Any, new: Any, *_: Any) -> None:
        self._before_writing()
        self._own.update(Path(os.fsdecode(name)).absolute() for name in (old, new))

    def _note(self, file: Path) -> None:
        if (version := (file, changed_at(file))) not in self._versions:
            self._versions.add(version)
            self._seen[file].add(digest_of(str(file)))

    def _is_analysts(self, name: str) -> bool:
        if name.startswith(_PACKAGE) or name.endswith(_OF_NUMBA):
            return False
        if is_library(name):
            return any(package in name for package in self._packages)
        return name.startswith(f"{self.root}/") or not name.startswith(_OF_THE_MACHINE)

    def _is_asked_by_analyst(self, caller: FrameType | None) -> bool:
        for frame in _stack(caller):
            if self._is_analysts_frame(frame):
                return True
            if frame.f_code.co_name == "<module>":  # a library that sets itself up
                break
        return False

    def _is_analysts_frame(self, frame: FrameType) -> bool:
        code = frame.f_code
        return code is load_object.__code__ or Path(code.co_filename).absolute() in self._sources

    def _mentioned_in(self, source: Path) -> Iterator[Path]:
        """The files that its strings name. A compiled library would open them unannounced."""
        try:
            nodes = ast.walk(ast.parse(source.read_bytes()))
        except (OSError, SyntaxError, ValueError):
            return
        values = (node.value for node in nodes if isinstance(node, ast.Constant))
        texts = {value for value in values if isinstance(value, str) and value.isprintable()}
        folders = {self.root, source.parent}
        # `os.path` takes any text, where `Path` raises an error for one that is too long.
        folders |= set(filter(os.path.isdir, [each / text for each in folders for text in texts]))
        files = (folder / text for text in texts if Path(text).suffix for folder in folders)
        for file in filter(os.path.isfile, files):
            if self._is_analysts(str(file)) and not name_in(self.root, file).startswith("results/"):
                yield file


def _stack(frame: FrameType | None) -> Iterator[FrameType]:
    while frame:
        yield frame
        frame = frame.f_back
