"""Digests of the files and code that a job uses, so that a change reruns it whatever the dates."""

from pathlib import Path
from typing import Any

from refinable.inputs.identity import file_fingerprint
from refinable.stages.common.job import leaves
from refinable.usercode import code_digest


def fingerprints(settings: dict[str, Any]) -> dict[str, str]:
    """Return a digest for each piece of code and each file that ``settings`` name."""
    digests = {
        settings[key]: code_digest(settings[key])
        for key in ("class", "function")
        if key in settings
    }
    files = [*settings.get("header", []), *leaves(settings.get("correction"))]
    files += filter(is_file, leaves(settings.get("options")))
    return digests | {file: file_fingerprint(file) for file in files}


def is_file(value: object) -> bool:
    """Return whether a setting, which may be anything, is the path of a file."""
    try:
        return isinstance(value, str) and Path(value).is_file()
    except OSError:
        return False
