"""Find the files and the code that the config names."""

import glob
import os
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from refinable.config.schema import ConfigError
from refinable.inputs.remote import WHILE_PLANNING, retried
from refinable.storage import is_url
from refinable.usercode import find_module

Keys = Sequence[object]


@dataclass(frozen=True)
class Host:
    """The workflow that ours is a part of."""

    prefix: str = ""
    """What it puts before our paths."""
    makes: Callable[[str], bool] = lambda path: False
    """Whether one of its own rules makes a file."""


class Finder:
    """Looks up relative paths in the analysis folder, then beside the config."""

    def __init__(self, config_folder: Path, host: Host | None = None) -> None:
        self.host = host or Host()
        self.folders = (Path(), config_folder, Path(self.host.prefix))
        self.files_per_job = sys.maxsize
        self.local_copies: dict[str, str] = {}
        """By URL, the folder that is read in its place if it exists."""

    def local(self, name: str) -> str:
        """Return where the local copy of a URL is, or else ``name``."""
        for url, copy in sorted(self.local_copies.items(), reverse=True):  # the longest first
            if (rest := name.removeprefix(f"{url.rstrip('/')}/")) != name:
                places = (folder / Path(copy).expanduser() for folder in self.folders)
                if found := next(filter(os.path.lexists, places), None):
                    return str(found / rest)
        return name

    def is_made(self, path: str) -> bool:
        """Return whether a rule of the host workflow makes the file at ``path``."""
        return not is_url(path) and self.host.makes(path)

    def made(self, name: str) -> str | None:
        """Return the path at which the host workflow makes the file ``name``, if it does."""
        if found := self.existing(name):
            return found if self.is_made(found) else None
        paths = (str(Path(folder, name)) for folder in ("", self.host.prefix))
        return None if glob.has_magic(name) else next(filter(self.is_made, paths), None)

    def existing(self, name: str) -> str | None:
        """Return the path or URL of the file ``name``, or None if there is none."""
        if is_url(name := self.local(name)):
            return name
        for folder in self.folders:
            try:
                if (path := folder / Path(name).expanduser()).is_file():
                    return str(path)
            except (OSError, RuntimeError, ValueError):
                continue  # any text may be tried here, and not all text is a legal path
        return None

    def file(self, name: str, keys: Keys) -> str:
        """Return the path or URL of the file ``name``, or raise an error at ``keys``."""
        if found := self.existing(name):
            return found
        raise self._missing(self.local(name), keys)

    def files(self, pattern: str, keys: Keys) -> list[str]:
        """Return the file of this name, or else all that match it as a pattern."""
        if is_url(pattern := self.local(pattern)) and "*" in pattern:
            return _matching_urls(pattern, keys)
        if found := self.existing(pattern) or self.made(pattern):
            return [found]
        for folder in self.folders:
            expanded = str(folder / Path(pattern).expanduser())
            matches = glob.glob(expanded, recursive=True)  # noqa: PTH207 (may be absolute)
            if files := [match for match in matches if not Path(match).is_dir()]:
                return files
        raise self._missing(pattern, keys)

    def code(self, reference: str, keys: Keys) -> str:
        """Return ``reference``, with a file's path as jobs will find it."""
        location, _, name = reference.rpartition(":")
        if location.endswith(".py"):
            return f"{self.file(location, keys)}:{name}"
        if beside := self.existing(f"{location.replace('.', '/')}.py"):
            return f"{beside}:{name}"
        if find_module(location):
            return reference
        raise ConfigError(
            keys, f"there is no module `{location}`. Install it, or put its file beside the config."
        )

    def options(self, value: Any) -> Any:
        """Return options for the analyst's code, with their files as jobs will find them."""
        if isinstance(value, dict):
            return {key: self.options(item) for key, item in value.items()}
        if isinstance(value, list):
            return [self.options(item) for item in value]
        if isinstance(value, str) and Path(value).suffix:
            return self.existing(value) or value
        return value

    def _missing(self, name: str, keys: Keys) -> ConfigError:
        places = " and ".join(dict.fromkeys(str(folder.resolve()) for folder in self.folders))
        return ConfigError(
            keys,
            f"no file matches `{name}` (looked in {places}). Correct the path or add the file.",
        )


def _matching_urls(pattern: str, keys: Keys) -> list[str]:
    import fsspec

    try:
        filesystem, path = fsspec.core.url_to_fs(pattern)
        matches = retried(lambda: filesystem.glob(path), [pattern], WHILE_PLANNING)
    except (OSError, ImportError, ValueError) as error:
        raise ConfigError(keys, f"cannot list {pattern}: {error}") from None
    if not matches:
        raise ConfigError(keys, f"no file matches `{pattern}`. Correct the URL.")
    # Some file systems drop the server from the names that they list.
    server = pattern.removesuffix(path) if pattern.endswith(path) else None
    return [
        filesystem.unstrip_protocol(match) if server is None else server + match
        for match in matches
    ]
