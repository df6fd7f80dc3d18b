"""The base of the frozen, typed records that travel as JSON."""

from typing import Any

import msgspec


class Record(msgspec.Struct, frozen=True, omit_defaults=True):
    """A field at its default is left out of the JSON, so a new optional field reruns no job."""

    def as_dict(self) -> dict[str, Any]:
        """Return the fields that are set, as plain values."""
        return msgspec.to_builtins(self)
