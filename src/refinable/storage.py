"""Stored files: written whole or not at all, versioned, and never pickles."""

import json
import math
import os
import struct
import uuid
import zipfile
import zlib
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
def reading(path: PathLike) -> Iterator[None]:
    """Turn a failure to decode ``path`` into an error that names it."""
    try:
        yield
    except RefinableError:
        raise
    except FileNotFoundError:
        raise RefinableError(f"{path} does not exist.") from None
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise RefinableError(
            f"{path} is truncated or damaged ({error}). Delete it and run again to remake it."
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
        # A spreadsheet would take a cut named `==2 leptons` for a formula.
        return f"'{value}" if isinstance(value, str) and value[:1] in tuple("=+-@") else value

    table = pd.DataFrame(rows, columns=header).map(cell)
    with atomic_path(path) as draft:
        table.to_csv(draft, index=False, float_format="%.10g", lineterminator="\n")


def read_csv(path: PathLike) -> list[dict[str, str]]:
    """Return the rows of a table that `write_csv` wrote, with every cell as text."""
    import pandas as pd

    with reading(path):
        return pd.read_csv(path, dtype=str, keep_default_na=False).to_dict("records")


def read_json(path: PathLike, kind: str) -> dict[str, Any]:
    """Return the content of the JSON file at ``path``, which must be of this kind."""
    with reading(path):
        return check_stamp(path, json.loads(Path(path).read_text(encoding="utf-8")), kind)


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
    with reading(path), zipfile.ZipFile(path) as archive:
        metadata = check_stamp(path, json.loads(archive.read(_HEADER)), kind)
        arrays = {}
        for name in archive.namelist():
            if name != _HEADER:
                array = _mapped(path, archive.getinfo(name), mapper) if mapper else None
                if array is None:
                    with archive.open(name) as stream:
                        array = np.lib.format.read_array(stream, allow_pickle=False)
                arrays[name.removesuffix(".npy")] = array
        return metadata, arrays


def _mapped(path: PathLike, member: zipfile.ZipInfo, mapper: Mapper) -> NDArray[Any] | None:
    with Path(path).open("rb") as file:
        file.seek(member.header_offset + _MEMBER_HEADER - 4)
        if member.compress_type != zipfile.ZIP_STORED or len(lengths := file.read(4)) < 4:
            return None
        file.seek(sum(struct.unpack("<HH", lengths)), os.SEEK_CUR)
        if np.lib.format.read_magic(file) != (1, 0):
            return None
        shape, by_column, kind = np.lib.format.read_array_header_1_0(file)
        return None if by_column or kind.kind != "f" else mapper(file, file.tell(), shape, kind)


def is_url(location: PathLike) -> bool:
    """Return whether ``location`` is a URL and not a path."""
    return "://" in str(location)
