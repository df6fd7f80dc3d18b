"""How a job's params differ from those that it last ran with."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import msgspec

from refinable.records import Record

_UNSET = (None, "")
_fields = cache(msgspec.structs.fields)


def changes_in_words(old: Any, new: Any, typed: Any, keys: tuple[str, ...] = ()) -> Iterator[str]:
    """Yield the differences between two parsed params. ``typed`` is ``new`` as the plan has it.

    Params are derived from the config, so what they lack may well be in it still. The words
    therefore say what the job uses, and never that a key was added or removed.
    """
    if old == new:
        return
    name = keys[-1] if "fingerprints" in keys else ".".join(filter(None, keys))
    if isinstance(old, dict) and isinstance(new, dict):
        defaults, parts = _defaults_and_parts(typed)
        for key in sorted({*old, *new}):
            before, now = (side.get(key, defaults.get(key)) for side in (old, new))
            yield from changes_in_words(before, now, parts.get(key), (*keys, key))
    elif old in _UNSET or new in _UNSET:
        yield f"it {'now' if old in _UNSET else 'no longer'} uses {name}"
    elif "fingerprints" in keys:
        yield f"the content of {name} changed"
    elif len(f"{old}{new}") < 60:
        yield f"{name} changed from {old} to {new}"
    else:
        yield f"{name} changed"


def _defaults_and_parts(typed: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """Both by their keys in the JSON, which leaves out a record's fields at their defaults."""
    if not isinstance(typed, Record):
        return {}, typed if isinstance(typed, dict) else {}
    defaults, parts = {}, {}
    for field in _fields(type(typed)):
        parts[field.encode_name] = getattr(typed, field.name)
        if not field.required:
            default = field.default_factory() if callable(field.default_factory) else field.default
            defaults[field.encode_name] = msgspec.to_builtins(default)
    return defaults, parts
