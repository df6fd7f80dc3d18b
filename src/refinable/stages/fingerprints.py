"""Digests of the files and code that a job uses, so that a change reruns it whatever the dates."""

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

from refinable.errors import RefinableError
from refinable.stages.job import leaves
from refinable.storage import is_url
from refinable.usercode import code_digest

# Both ends of an event file: ROOT keeps a UUID in its header, Parquet its statistics in its footer.
_SAMPLE_BYTES = 2**16
_VERSION_KEYS = ("size", "ETag", "Content-MD5", "Last-Modified", "LastModified", "mtime")


@cache
def file_fingerprint(location: str, whole: bool = True) -> str:
    """Return a digest of a file's content, of only its size and ends, or of a URL's version."""
    digest = hashlib.sha256()
    if is_url(location):
        digest.update(_remote_version(location).encode())
        return digest.hexdigest()[:16]
    size = Path(location).stat().st_size
    with Path(location).open("rb") as stream:
        if whole or size <= 2 * _SAMPLE_BYTES:
            digest = hashlib.file_digest(stream, "sha256")
        else:
            digest.update(b"%d" % size + stream.read(_SAMPLE_BYTES))
            stream.seek(size - _SAMPLE_BYTES)
            digest.update(stream.read())
    return digest.hexdigest()[:16]


def fingerprints(settings: dict[str, Any]) -> dict[str, str]:
    """Return a digest for each piece of code and each file that ``settings`` name."""
    digests = {
        settings[key]: code_digest(settings[key])
        for key in ("class", "function")
        if key in settings
    }
    files = [*settings.get("header", []), *leaves(settings.get("correction"))]
    files += filter(_is_file, leaves(settings.get("options")))
    return digests | {file: file_fingerprint(file) for file in files}


def _is_file(value: object) -> bool:
    try:
        return isinstance(value, str) and Path(value).is_file()
    except OSError:
        return False


def _remote_version(url: str) -> str:
    import fsspec

    try:
        filesystem, path = fsspec.core.url_to_fs(url)
        details = filesystem.info(path)
    except (OSError, ImportError, ValueError) as error:
        raise RefinableError(
            f"Cannot reach {url} ({type(error).__name__}: {error}). Check the URL and your "
            "credentials; root:// needs refinable's `xrootd` extra."
        ) from None
    return repr([details.get(key) for key in _VERSION_KEYS])
