"""Pieces of errors and warnings."""

import difflib
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from refinable.errors import RefinableError, RefinableWarning


def warn(message: str) -> None:
    warnings.warn(message, RefinableWarning, stacklevel=3)


def listing(names: Iterable[str], most: int = 15) -> str:
    names = list(names)
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest if names else "none"


def suggestion(name: str, names: Iterable[str]) -> str:
    """A sentence, with a space before it, that names the nearest of ``names``; or nothing."""
    spelling = {known.casefold(): known for known in names}
    near = difflib.get_close_matches(str(name).casefold(), spelling, n=1)
    return f" Did you mean `{spelling[near[0]]}`?" if near else ""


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
