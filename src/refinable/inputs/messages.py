"""Pieces of errors and warnings."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from refinable.errors import RefinableError, RefinableWarning, suggestion


def warn(message: str) -> None:
    """Give the analyst this warning."""
    warnings.warn(message, RefinableWarning, stacklevel=3)


def listing(names: Iterable[str], most: int = 15) -> str:
    """Return the first ``most`` names joined by commas, and the count of the rest."""
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"


def with_defaults(
    options: Mapping[str, Any] | None, defaults: Mapping[str, Any], owner: str
) -> dict[str, Any]:
    """Return ``options`` over ``defaults``. Raise, naming ``owner``, for a wrong key or type."""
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
