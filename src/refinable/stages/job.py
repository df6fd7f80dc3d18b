"""What the plan knows about one job."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Job:
    description: str
    """What it does, in an analyst's words."""
    inputs: dict[str, Any] = field(default_factory=dict)
    """Paths, nested in lists and mappings as suits the job."""
    params: dict[str, Any] = field(default_factory=dict)
    """Its slice of the config and nothing else: the job reruns exactly when this changes."""


def leaves(value: Any) -> Iterator[Any]:
    """The values inside nested lists and mappings, less the Nones."""
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from leaves(item)
    elif value is not None:
        yield value
