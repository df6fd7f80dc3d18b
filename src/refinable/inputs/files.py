"""Opening the analyst's files: paths or URLs, gzipped or not, in any usual encoding."""

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from refinable.errors import RefinableError
from refinable.inputs.bounded_text import LONGEST_LINE, BoundedBytes
from refinable.storage import PathLike, is_url

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def damaged(location: PathLike, reason: object) -> RefinableError:
    """Return the error for a file that cannot be decoded, for this reason."""
    return RefinableError(
        f"{location} is truncated or damaged ({' '.join(str(reason).split())[:200]}). "
        "Copy or produce it again, or take it off the list of files."
    )


@contextmanager
def decoding(location: str) -> Iterator[None]:
    """Report any failure in the block as damage to ``location``: uproot fails in many ways."""
    try:
        yield
    except (RefinableError, MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        raise damaged(location, f"{type(error).__name__}: {error}") from error


@contextmanager
def open_binary(location: PathLike) -> Iterator[Any]:
    """Yield the file at a path or URL, open for reading bytes."""
    try:
        if is_url(location):
            import fsspec

            filesystem, path = fsspec.url_to_fs(str(location))
            stream = filesystem.open(path, "rb")
        else:
            stream = Path(location).open("rb")  # noqa: SIM115
    except FileNotFoundError:
        raise RefinableError(
            f"{location} does not exist or cannot be reached. Correct the path."
        ) from None
    except (OSError, ImportError, ValueError) as error:
        raise RefinableError(f"Cannot open {location}: {error}") from error
    with stream:
        yield stream


def first_bytes(location: PathLike, count: int) -> bytes:
    """Return the first ``count`` bytes of a file."""
    with open_binary(location) as stream:
        return stream.read(count)


@contextmanager
def open_text(location: PathLike, longest_line: int = LONGEST_LINE) -> Iterator[IO[str]]:
    """Yield a file as text. Bytes that are not UTF-8 become U+FFFD, which no number contains."""
    with open_binary(location) as stream:
        try:
            zipped = stream.read(2) == b"\x1f\x8b"
            stream.seek(0)
            content = gzip.GzipFile(fileobj=stream) if zipped else stream
            encoding = _encoding(content.read(4))
            content.seek(0)
            bounded = BoundedBytes(content, stream, location, longest_line)
            yield io.TextIOWrapper(
                io.BufferedReader(bounded, 2**16), encoding=encoding, errors="replace"
            )
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise damaged(location, error) from error


def _encoding(start: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if start.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in start]
    if zeros in ([False, True] * 2, [True, False] * 2):
        return "utf-16-be" if zeros[0] else "utf-16-le"
    return "utf-8-sig"
