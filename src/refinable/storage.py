"""Stored files: written whole or not at all, versioned, and never pickles."""

import json
import math
import os
import re
import struct
import uuid
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError

PathLike = str | os.PathLike[str]

FORMAT_VERSION = 4
"""The newest that this release reads. A file has the lowest version that can hold its content."""
_HEADER = "header.json"
# Of a ZIP file: the fixed part of a member's header, its ZIP64 field, and the tag of padding.
_MEMBER_HEADER, _ZIP64_FIELD, _PADDING = 30, 20, 0xD935
_LARGEST_DESCRIPTION = 50 * 2**20  # bytes of JSON, which take up to 30 times that once parsed
_MOST_COMPRESSED = 100  # we compress nothing, but someone may have packed a file again
# What a spreadsheet would take for a formula, such as a cut named `==2 leptons`. It skips blanks.
_FORMULA = re.compile(r"'*([\t\r\n]|[\s\x00-\x1f\u200b\ufeff]*[=+\-@＝＋－＠])")

Mapper = Callable[[IO[bytes], int, tuple[int, ...], Any], NDArray[Any] | None]
"""From an open file and an array's offset, shape and type to that array, or None to read it."""


@contextmanager
def atomic_path(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name, with the same suffix, that becomes ``path`` if the block succeeds."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".partial-{uuid.uuid4().hex[:12]}{target.suffix}")
    try:
        yield temporary
        with temporary.open("rb") as stream:
            os.fsync(stream.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    """Store ``text`` at ``path`` as UTF-8."""
    with atomic_path(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def stamp(kind: str, metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Return ``metadata`` with its `format`, and with `format_version` 1 unless it has one."""
    return {"format": f"refinable.{kind}", "format_version": 1, **metadata}


def check_stamp(path: PathLike, header: Any, kind: str) -> dict[str, Any]:
    """Return the metadata in ``header``, or fail if it is of another kind or a newer version."""
    found = header.get("format") if isinstance(header, dict) else None
    if found != f"refinable.{kind}":
        raise RefinableError(f"{path} is not a refinable {kind} file (its format is {found}).")
    version = header.get("format_version")
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise RefinableError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade refinable."
        )
    return {key: value for key, value in header.items() if key not in stamp(kind, {})}


@contextmanager
def reading(path: PathLike, *others: type[Exception]) -> Iterator[None]:
    """Turn a failure to decode ``path``, or one of the ``others``, into an error that names it."""
    damage: tuple[type[Exception], ...] = (OSError, ValueError, KeyError, EOFError, *others)
    try:
        yield
    except (RefinableError, MemoryError, ImportError, Warning):
        raise
    except FileNotFoundError:
        raise RefinableError(f"{path} does not exist.") from None
    except damage as error:
        raise RefinableError(
            f"{path} is truncated or damaged ({str(error)[:300]}). Delete it and run again to "
            "remake it, or if it is someone else's, copy it again."
        ) from error


def write_json(path: PathLike, kind: str, content: Mapping[str, Any]) -> None:
    """Store ``content`` as a JSON file of this kind. Infinities and NaN become null."""
    write_text(path, json.dumps(_finite(stamp(kind, content)), indent=1, allow_nan=False) + "\n")


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write ``rows`` under ``header`` as a table of results, with ten significant digits."""
    import pandas as pd

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        # Beside these line ends a carriage return would not be quoted, and would start a row.
        return "'" * bool(_FORMULA.match(value)) + value.replace("\r", "\n")

    table = pd.DataFrame(rows, columns=list(map(cell, header))).map(cell)
    with atomic_path(path) as draft:
        table.to_csv(draft, index=False, float_format="%.10g", lineterminator="\n")


def read_csv(path: PathLike) -> list[dict[str, str]]:
    """Return the rows of a table that `write_csv` wrote, with every cell as text."""
    import pandas as pd

    def text(cell: str) -> str:
        return cell.removeprefix("'") if _FORMULA.match(cell) else cell

    with reading(path):
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        return table.rename(columns=text).map(text).to_dict("records")


def read_json(path: PathLike, kind: str) -> dict[str, Any]:
    """Return the content of the JSON file at ``path``, which must be of this kind."""
    with reading(path, RecursionError), Path(path).open("rb") as stream:
        return check_stamp(path, _parsed(stream), kind)


def _parsed(stream: IO[bytes]) -> Any:
    if len(text := stream.read(_LARGEST_DESCRIPTION + 1)) > _LARGEST_DESCRIPTION:
        raise ValueError(f"its description is over {_LARGEST_DESCRIPTION >> 20} MB")
    return json.loads(text)


def write_arrays(
    path: PathLike, kind: str, metadata: Mapping[str, Any], arrays: Mapping[str, NDArray[Any]]
) -> None:
    """Store arrays and JSON metadata as an ``.npz``; equal content gives equal bytes."""
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(stamp(kind, metadata)))
        for name, array in arrays.items():
            member = zipfile.ZipInfo(f"{name}.npy")
            # Aligned, so that it can be mapped into memory.
            before = archive.start_dir + _MEMBER_HEADER + len(member.filename.encode())
            gap = -(before + _ZIP64_FIELD + 4) % 8
            member.extra = struct.pack("<HH", _PADDING, gap) + bytes(gap)
            with archive.open(member, "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, np.asarray(array), allow_pickle=False)


def read_arrays(
    path: PathLike, kind: str, mapper: Mapper | None = None
) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
    """Return the metadata and the arrays that `write_arrays` stored."""
    with reading(path, Exception), zipfile.ZipFile(path) as archive:
        members, size = archive.infolist(), Path(path).stat().st_size
        # Only of these two does zipfile unpack no more than it is asked for.
        if {each.compress_type for each in members} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
            raise ValueError("it is compressed in an unknown way")
        if sum(each.file_size for each in members) > _MOST_COMPRESSED * size:
            raise ValueError(f"it would unpack to over {_MOST_COMPRESSED} times its size")
        with archive.open(_HEADER) as stream:
            metadata = check_stamp(path, _parsed(stream), kind)
        return metadata, {
            each.filename.removesuffix(".npy"): _array(path, archive, each, mapper)
            for each in members
            if each.filename != _HEADER
        }


def _array(
    path: PathLike, archive: zipfile.ZipFile, member: zipfile.ZipInfo, mapper: Mapper | None
) -> NDArray[Any]:
    with archive.open(member) as stream:
        if np.lib.format.read_magic(stream) != (1, 0):  # the others are for wide records
            raise ValueError(f"{member.filename} is no plain array")
        shape, by_column, kind = np.lib.format.read_array_header_1_0(stream)
        start = stream.tell()
        if start + math.prod(shape) * kind.itemsize != member.file_size:
            raise ValueError(f"{member.filename} does not have the size that it states")
        is_plain = member.compress_type == zipfile.ZIP_STORED and not by_column
        if mapper and is_plain and kind.kind == "f":
            with Path(path).open("rb") as file:
                file.seek(member.header_offset + _MEMBER_HEADER - 4)
                start += file.seek(sum(struct.unpack("<HH", file.read(4))), os.SEEK_CUR)
                if (mapped := mapper(file, start, shape, kind)) is not None:
                    return mapped
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


def is_url(location: PathLike) -> bool:
    """Return whether ``location`` is a URL and not a path."""
    return "://" in str(location)
