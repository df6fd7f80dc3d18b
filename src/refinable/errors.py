"""The error and the warning that are meant for the analyst."""


class RefinableError(ValueError):
    """Bad input. The message names the file, the key and the fix."""


class RefinableWarning(UserWarning):
    """A result was produced, but the analyst should know something about it."""
