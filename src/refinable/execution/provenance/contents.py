"""Digests of what the analyst's code can read: a file, or the names in a folder."""

import ast
import hashlib
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from refinable.errors import RefinableError
from refinable.inputs.identity import file_fingerprint, identities
from refinable.storage import is_url

LISTING, TREE = "/*", "/**"
"""After a folder's path, these stand for the names in it, and for those of all files below it."""
_MISSING = "missing"
_LARGE_BYTES = 2**22  # from here on, a digest is remembered between processes


def digest_of(name: str) -> str:
    """Return a digest of a path's content. Source code has two: with its comments, and without."""
    return _with_code(name, _raw_digest(name))


def _with_code(name: str, raw: str) -> str:
    if name.endswith(".py"):
        with suppress(OSError, SyntaxError, ValueError):
            return f"{raw} {short_hash([ast.dump(ast.parse(Path(name).read_bytes()))])}"
    return raw


def has_changed(name: str, digest: str) -> bool:
    """Return whether a path no longer has this digest. A URL that does not answer has not."""
    raw = _raw_digest(name)
    if is_same(digest, raw) or (raw == _MISSING and is_url(name)):
        return False
    return not is_same(digest, _with_code(name, raw))


def is_same(first: str, second: str) -> bool:
    """Return whether two digests agree. Either form will do: Pythons differ in the second."""
    return not set(first.split()).isdisjoint(second.split())


def tree(folder: Path) -> Iterator[Path]:
    """Yield the files below ``folder`` in order, less the hidden ones."""
    for parent, folders, files in os.walk(folder):
        folders[:] = sorted(filter(_counts, folders))
        yield from (Path(parent, name) for name in sorted(filter(_counts, files)))


def name_in(root: Path, path: str | Path) -> str:
    """Return ``path`` relative to the analysis folder if it is inside, since that may be moved."""
    whole = root / path
    return str(whole.relative_to(root) if whole.is_relative_to(root) else whole)


def described(name: str) -> str:
    """Return what ``name`` stands for, in an analyst's words."""
    if name.endswith((LISTING, TREE)):
        return f"the list of files in {Path(name).parent}"
    return f"the content of {name}"


def short_hash(texts: Iterable[str]) -> str:
    """Return a digest of ``texts`` in their order."""
    return hashlib.sha256(os.fsencode("\0".join(texts))).hexdigest()[:16]


def _raw_digest(name: str) -> str:
    folder = Path(name).parent
    try:
        if name.endswith(TREE):
            return short_hash(str(file.relative_to(folder)) for file in tree(folder))
        if name.endswith(LISTING):
            return short_hash(sorted(filter(_counts, (each.name for each in folder.iterdir()))))
        if is_url(name) or Path(name).stat().st_size > _LARGE_BYTES:
            return identities([name])[0].digest
        return file_fingerprint(name)
    except (OSError, RefinableError):
        return _MISSING


def _counts(name: str) -> bool:
    return not (name.startswith(".") or name.endswith("~") or name == "__pycache__")
