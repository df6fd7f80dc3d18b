"""Channels and years: what each may set for itself, and what they have in common."""

from collections.abc import Iterable, Mapping
from typing import Any

from refinable.config.schema import ConfigError

Values = dict[str, Any]

STUDIES = (
    "scans",
    "toys",
    "directions",
    "energy_cuts",
    "goodness_of_fit",
    "external",
    "learned_bins",
)
"""They are of the combination, and a channel has none."""
_ONE_FOR_ALL = (
    *((key,) for key in (*STUDIES, "channels", "convention", "simulation_statistics")),
    ("bounds",),
    ("figures",),
    ("new_physics_scale",),
    ("data", "blind"),
    ("data", "inject"),
    ("validation", "replicas"),
)
# Of a process or a nuisance, the keys that are known to leave its skims as they are.
_AFTER_THE_SKIMS = {
    "cross_section",
    "fiducial_cross_section",
    "relative_cross_section",
    "sum_of_weights",
    "yield",
    "metadata",
    "smeft",
    "signal_strength",
    "learner",
    "parameters",
    "correlated_with",
    "shape_only",
    "symmetrise",
}


def refuse_shared_keys(name: str, layer: Values) -> None:
    """Raise an error if the channel's own keys set what must be the same in all channels."""
    for keys in _ONE_FOR_ALL:
        if keys[-1] in (_mapping(layer, keys[0]) if keys[1:] else layer):
            raise ConfigError(
                ["channels", name, *keys], "all channels share this. Move it to the top level."
            )


def reads_its_own(sample: str, layer: Values) -> bool:
    """Return whether a channel with these keys may read a sample otherwise than the top level."""
    first, *rest = sample.split(".")
    entries = [_mapping(_mapping(layer, "processes"), first)]
    # With `per: process` a group is named after its entry and its process.
    names = {*rest[:1], *(name.removesuffix(f"_{first}") for name in rest[:1])}
    entries += [_mapping(_mapping(layer, "nuisances"), name) for name in names]
    if rest[:1] == ["smeft"]:
        entries.append(_mapping(_mapping(_mapping(entries[0], "smeft"), "samples"), rest[1]))
    changed = any(entry.keys() - _AFTER_THE_SKIMS for entry in entries)
    # Observed data are NanoEvents if any process is.
    processes = _mapping(layer, "processes")
    has_own_data = "data" in layer or any("events" in _mapping(processes, p) for p in processes)
    return changed or "events" in layer or (first == "data" and has_own_data)


def split_correlations(
    channels: Mapping[str, Values],
) -> tuple[dict[str, Values], dict[str, dict[str, Values]]]:
    """Return the channels without their correlations with other channels' nuisances, and those.

    The correlations are by channel and nuisance.
    """
    names = {name: _parameters(values) for name, values in channels.items()}
    alone, across = dict(channels), {name: dict[str, Values]() for name in channels}
    for name, values in channels.items():
        elsewhere, nuisances = set().union(*names.values()) - names[name], {}
        for key, entry in _mapping(values, "nuisances").items():
            wanted = _mapping(entry, "correlated_with")
            if found := {other: size for other, size in wanted.items() if other in elsewhere}:
                own = {other: size for other, size in wanted.items() if other not in found}
                across[name][key], nuisances[key] = found, entry | {"correlated_with": own}
        if nuisances:
            alone[name] = values | {"nuisances": values["nuisances"] | nuisances}
    return alone, across


def strengths_in(channels: Iterable[Values]) -> set[str]:
    """Return the POIs that are a signal strength in any of these channels."""
    entries = (entry for values in channels for entry in _mapping(values, "processes").values())
    return {
        str(e["signal_strength"]) for e in entries if isinstance(e, dict) and "signal_strength" in e
    }


def _parameters(values: Values) -> set[str]:
    """Before validation, so whatever is malformed is passed over."""
    names = set()
    for key, entry in _mapping(values, "nuisances").items():
        listed = entry.get("parameters") if isinstance(entry, dict) else None
        names |= set(map(str, listed)) if isinstance(listed, list) else {key}
    return names


def _mapping(values: Any, key: str) -> Values:
    found = values.get(key) if isinstance(values, dict) else None
    return found if isinstance(found, dict) else {}
