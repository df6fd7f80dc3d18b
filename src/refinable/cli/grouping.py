"""Which of the files given to `init --from` are one process, and which of those one sample."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

_Key = TypeVar("_Key", bound=Hashable)
_LAST_NUMBER = re.compile(r"[-_](\d+)$")
# The jobs of one sample each estimate its cross section.
_SAME_CROSS_SECTION = 1.1


def processes_of(files: Iterable[str]) -> dict[str, list[str]]:
    """Return the files by process: those whose names differ only in a last number are one."""
    return _grouped(files, lambda file: _as_name(_LAST_NUMBER.sub("", _stem(file))))


def samples_of(cross_sections: Mapping[str, float | None]) -> dict[str, list[str]]:
    """Take what each file of a process states, and return the files by sample.

    Without cross sections, only numbers that count the files show that they are one sample.
    """
    files = list(cross_sections)
    stated = {file: value for file, value in cross_sections.items() if value}
    groups = _by_cross_section(stated) if len(stated) == len(files) else _by_number(files)
    names = [_as_name(_stem(group[0])) for group in groups]
    if len(set(names)) < len(names):
        names = [f"sample_{number}" for number in range(1, len(groups) + 1)]
    return dict(zip(names, groups, strict=True))


def _by_cross_section(stated: Mapping[str, float]) -> list[list[str]]:
    lowest: dict[str, float] = {}
    start = 0.0
    for file in sorted(stated, key=stated.__getitem__):
        start = stated[file] if stated[file] > _SAME_CROSS_SECTION * start else start
        lowest[file] = start
    return list(_grouped(stated, lowest.__getitem__).values())


def _by_number(files: Sequence[str]) -> list[list[str]]:
    numbers = {int(n[1]) if (n := _LAST_NUMBER.search(_stem(file))) else 0 for file in files}
    # A few jobs may have failed, but slices such as 100 and 400 lie far apart.
    if len(numbers) == len(files) and max(numbers) <= 2 * len(files):
        return [list(files)]
    folders = _grouped(files, lambda file: Path(file).parent)
    if len(folders) == 1:
        return [[file] for file in files]
    return [group for own in folders.values() for group in _by_number(own)]


def _grouped(files: Iterable[str], key: Callable[[str], _Key]) -> dict[_Key, list[str]]:
    groups = defaultdict(list)
    for file in files:
        groups[key(file)].append(file)
    return dict(groups)


def _stem(file: str) -> str:
    return Path(file).name.partition(".")[0]


def _as_name(stem: str) -> str:
    name = re.sub(r"\W+", "_", stem, flags=re.ASCII).strip("_").lower()
    return (name if name[:1].isalpha() else f"process_{name}")[:64]
