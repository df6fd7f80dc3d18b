"""What tells one file from another: its content, never its name or place."""

import hashlib
import json
import time
from collections.abc import Hashable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from refinable.errors import RefinableError
from refinable.inputs.files import open_binary
from refinable.inputs.remote import WHILE_PLANNING, retried
from refinable.storage import PathLike, is_url, write_text

_END_BYTES = 2**16
# ROOT keeps a UUID in its header, and gzip a checksum in its trailer.
_IDENTIFIED_BY_THEIR_ENDS = (b"root\0", b"\x1f\x8b")
_VERSION_KEYS = ("size", "ETag", "Content-MD5", "Last-Modified", "LastModified", "mtime")
_REMEMBERED = Path(".snakemake/refinable_fingerprints.json")
# A file this fresh could change again without a new time stamp.
_SETTLED_SECONDS = 3


def file_fingerprint(location: PathLike) -> str:
    """Return a digest of the content of the file at a path or URL."""
    return retried(partial(_digest, location), [location], WHILE_PLANNING)


def _digest(location: PathLike) -> str:
    with open_binary(location) as stream:
        start = stream.read(_END_BYTES)
        digest = hashlib.sha256(start)
        if start.startswith(_IDENTIFIED_BY_THEIR_ENDS):
            size = stream.seek(0, 2)
            digest.update(b"%d" % size)
            stream.seek(max(size - _END_BYTES, len(start)))
        while block := stream.read(2**22):
            digest.update(block)
    return digest.hexdigest()[:16]


class Identity(NamedTuple):
    digest: str
    size: int


def identities(locations: Iterable[str]) -> list[Identity]:
    """Return each file's `file_fingerprint`, remembered while its size and date stay the same."""
    known = {}
    with suppress(OSError, ValueError):
        known = json.loads(_REMEMBERED.read_text(encoding="utf-8"))
    found = []
    new: dict[str, list[str]] = {}
    for location in locations:
        version, size = retried(partial(_version, location), [location], WHILE_PLANNING)
        remembered_version, digest = known.get(location, (None, ""))
        if version is None or version != remembered_version:
            digest = file_fingerprint(location)
            new |= {location: [version, digest]} if version else {}
        found.append(Identity(digest, size))
    if new and _REMEMBERED.parent.is_dir():
        with suppress(OSError):
            write_text(_REMEMBERED, json.dumps(known | new))
    return found


def refuse_repeats(files: Iterable[tuple[PathLike, Hashable]]) -> None:
    """Take the (location, mark of its content) of a sample's files. Raise if two marks agree."""
    seen: dict[Hashable, PathLike] = {}
    for location, mark in files:
        if mark in seen:
            raise RefinableError(
                f"{seen[mark]} and {location} are the same events: one file listed twice, a copy, "
                "or a run with the same random seed. Take one off the list of files."
            )
        seen[mark] = location


def _version(location: str) -> tuple[str | None, int]:
    """What changes with a file, if anything does, and its size."""
    if not is_url(location):
        found = Path(location).stat()
        is_settled = time.time() - found.st_ctime > _SETTLED_SECONDS
        version = f"{found.st_size} {found.st_mtime_ns} {found.st_ctime_ns}"
        return version if is_settled else None, found.st_size
    import fsspec

    try:
        filesystem, path = fsspec.core.url_to_fs(location)
        details = filesystem.info(path)
    except (OSError, ImportError, ValueError) as error:
        raise RefinableError(
            f"Cannot reach {location} ({type(error).__name__}: {error}). Check the URL and your "
            "credentials; root:// needs refinable's `xrootd` extra."
        ) from None
    size, *dates = (details.get(key) for key in _VERSION_KEYS)
    return repr([size, *dates]) if any(dates) else None, size or 0
