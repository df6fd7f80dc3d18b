"""The error and the warning that are meant for the analyst."""

import difflib
from collections.abc import Iterable


class RefinableError(ValueError):
    """Bad input. The message names the file, the key and the fix."""


class RefinableWarning(UserWarning):
    """A result was produced, but the analyst should know something about it."""


def suggestion(name: object, names: Iterable[object]) -> str:
    """Return a sentence, after a space, that names the one of ``names`` nearest to ``name``."""
    spelling = {str(known).casefold(): known for known in names}
    near = difflib.get_close_matches(str(name).casefold(), spelling, n=1)
    return f" Did you mean `{spelling[near[0]]}`?" if near else ""
