"""Learner settings: the analysis's, with a surrogate's own on top."""

from importlib.util import find_spec
from typing import Any

from refinable.config.locations import Finder, Keys
from refinable.config.schema import ConfigError, load_schema, validated

Override = str | dict[str, Any]

# Section 7.1: samples that fluctuate independently of the nominal need larger leaves.
_MIN_LEAF_FOR_SEPARATE_SAMPLES = 500
_OURS = ("trees", "network")


def learner_settings(
    shared: Override, own: Override, keys: Keys, finder: Finder, separate_samples: bool = False
) -> dict[str, Any]:
    """Return a learner's complete settings, `type` among them, from ``own`` on top of ``shared``.

    Settings of another type are not inherited. Those that only the paper's algorithm has choose it.
    """
    base = {"type": "trees"} | _as_mapping(shared)
    settings = _as_mapping(own)
    if settings.get("type", base["type"]) == base["type"]:
        settings = base | settings
    if (kind := settings["type"]) not in _OURS:
        from importlib.metadata import entry_points

        plug_ins = entry_points(group="refinable.learners").names
        validated(kind, {"enum": [*_OURS, *plug_ins]}, [*keys, "type"])
        return settings
    if kind == "network" and not find_spec("torch"):
        raise ConfigError(
            keys, 'a network needs PyTorch. In the folder of refinable: pip install ".[nn]"'
        )
    if kind == "trees" and separate_samples:
        settings = {"min_leaf": _MIN_LEAF_FOR_SEPARATE_SAMPLES} | settings
    chosen = "algorithm" in settings
    settings = validated(settings, load_schema(f"learner.schema.yaml#/$defs/{kind}"), keys)
    if kind == "trees" and not (settings["early_stopping"] and settings["splits"] == "axis"):
        if chosen and settings["algorithm"] == "adaptive":
            problem = "`early_stopping: false` and `splits: oblique` need `algorithm: paper`"
            raise ConfigError([*keys, "algorithm"], problem)
        settings["algorithm"] = "paper"
    if ":" in settings.get("loss", ""):
        settings["loss"] = finder.code(settings["loss"], [*keys, "loss"])
    return settings


def smeft_learner_settings(
    shared: Override, own: Override, keys: Keys, finder: Finder
) -> dict[str, Any]:
    """Return `learner_settings` for the SMEFT polynomial, whose network uses the squared error."""
    learner = learner_settings(shared, own, keys, finder)
    if learner["type"] == "network":
        learner["loss"] = _as_mapping(own).get("loss", "squared_error")
        validated(learner["loss"], {"enum": ["squared_error"]}, [*keys, "loss"])
    return learner


def _as_mapping(override: Override) -> dict[str, Any]:
    return {"type": override} if isinstance(override, str) else override
