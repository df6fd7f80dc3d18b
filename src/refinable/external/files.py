"""Reading the files of another tool, which are not trusted."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from refinable.errors import RefinableError

_LARGEST = 500 * 2**20  # bytes


@contextmanager
def faults_in(place: object) -> Iterator[None]:
    """Put the file, line or key before the message of an error."""
    try:
        yield
    except RefinableError as error:
        raise RefinableError(f"{place}: {error}") from None


def plain_file(path: Path) -> Path:
    """Return ``path`` if it is a file. A pipe would never end."""
    try:
        if path.is_file():
            return path
    except (OSError, ValueError):
        pass
    raise RefinableError(f"there is no file {path}. Correct the path or add the file.")


def text_of(path: Path) -> str:
    """Return the text of a file."""
    if plain_file(path).stat().st_size > _LARGEST:
        raise RefinableError(f"it is over {_LARGEST >> 20} MB, which no model is. Check the path.")
    try:
        return path.read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise RefinableError(f"it cannot be read ({error.strerror}).") from None


def json_of(path: Path) -> Any:
    """Return the content of a JSON file, whose numbers must be finite."""

    def number(text: str) -> float:
        if not abs(value := float(text)) < 1e150:
            raise ValueError(f"it holds the number {text[:20]}")
        return value

    text = text_of(path)
    try:
        return json.loads(text, parse_float=number, parse_int=number, parse_constant=number)
    except (ValueError, RecursionError) as error:
        raise RefinableError(f"it is not valid JSON ({str(error)[:200]}).") from None
