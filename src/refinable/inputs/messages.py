"""Pieces of errors and warnings."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from refinable.errors import RefinableError, RefinableWarning, suggestion


def warn(message: str) -> None:
    warnings.warn(message, RefinableWarning, stacklevel=3)


def listing(names: Iterable[str], most: int = 15) -> str:
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"


def with_defaults(
    options: Mapping[str, Any] | None, defaults: Mapping[str, Any], owner: str
) -> dict[str, Any]:
    """``options`` over ``defaults``. A numeric default takes only a number."""
    for key, value in (options or {}).items():
        if key not in defaults:
            raise RefinableError(
                f"{owner} has no option `{key}`; it has {listing(defaults)}."
                + suggestion(key, defaults)
            )
        kind = type(defaults[key])
        if kind in (int, float) and type(value) not in (int, kind):
            noun = "an integer" if kind is int else "a number"
            raise RefinableError(f"{owner} takes {noun} for `{key}`, not {value!r}.")
    return {**defaults, **(options or {})}
