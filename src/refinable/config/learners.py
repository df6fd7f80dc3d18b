"""Learner settings: the analysis's, with a surrogate's own on top."""

from typing import Any

from refinable.config.locations import Keys
from refinable.config.schema import load_schema, validated

Override = str | dict[str, Any]

# Section 7.1: samples that fluctuate independently of the nominal need larger leaves.
_MIN_LEAF_FOR_SEPARATE_SAMPLES = 500


def learner_settings(
    shared: Override, own: Override, keys: Keys, separate_samples: bool = False
) -> dict[str, Any]:
    """Complete settings, `type` among them. Settings of another type are not inherited."""
    base = {"type": "trees"} | _as_mapping(shared)
    settings = _as_mapping(own)
    if settings.get("type", base["type"]) == base["type"]:
        settings = base | settings
    if settings["type"] == "trees" and separate_samples:
        settings = {"min_leaf": _MIN_LEAF_FOR_SEPARATE_SAMPLES} | settings
    types = {"trees": load_schema("learner.schema.yaml#/$defs/trees")}
    validated(settings["type"], {"enum": list(types)}, [*keys, "type"])
    return validated(settings, types[settings["type"]], keys)


def _as_mapping(override: Override) -> dict[str, Any]:
    return {"type": override} if isinstance(override, str) else override
