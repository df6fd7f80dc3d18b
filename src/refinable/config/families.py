"""Entries of `nuisances` that stand for many groups: a `weight_family`, or a list of `sources`."""

from collections.abc import Iterator
from typing import Any

from refinable.config.schema import ConfigError
from refinable.variations.options import DEFAULTS

_MAX_FAMILY = 2000
_STATED = ("type", "central", "confidence_level")


def member_names(entry: dict[str, Any], side: str = "weights") -> dict[int, str]:
    """Return by number the names of the weights of a family's members."""
    numbers = range(entry["first"], entry["last"] + 1)
    return {number: entry[side].replace("{n}", str(number)) for number in numbers}


def family_members(key: str, entry: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the name and the entry of each group that the family `nuisances.<key>` stands for."""
    keys = ["nuisances", key]
    if not 0 <= entry["last"] - entry["first"] < _MAX_FAMILY:
        raise ConfigError(keys, f"`first` to `last` must span 1 to {_MAX_FAMILY}.")
    _require_independent(entry, keys, f"{key}_<n>")
    family = {name: entry[name] for name in _STATED if name in entry}
    if entry["first"]:
        family["zeroth"] = entry["weights"].replace("{n}", "0")
    ups, downs = member_names(entry), {}
    if "weights_down" in entry:
        if family.setdefault("type", "asymmetric_hessian") != "asymmetric_hessian":
            raise ConfigError(keys, "`weights_down` makes pairs. Remove it, or `type`.")
        downs = member_names(entry, "weights_down")
    elif family.get("type") == "asymmetric_hessian":
        names = list(ups.values())
        if len(names) % 2:
            raise ConfigError(keys, "the members come in pairs. Leave out member 0.")
        ups, downs = (dict(enumerate(names[side::2], 1)) for side in (0, 1))
    elif family.get("type") == "replicas":
        # Only here does a member depend on the others, so that other families grow for free.
        family["replicas"] = tuple(ups.values())
    for number, name in ups.items():
        points = {name: [1.0]} | ({downs[number]: [-1.0]} if downs else {})
        yield f"{key}_{number}", entry | {"kind": "weights", "points": points, "family": family}


def source_members(key: str, entry: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield the name and the entry of the group for each of the `sources` of `nuisances.<key>`."""
    keys = ["nuisances", key]
    _require_independent(entry, keys, f"{key}_<source>")
    options = entry["options"]
    if entry["kind"] == "btag_shape":
        options = {side: DEFAULTS["btag_shape"][side] for side in ("up", "down")} | options
    named = {k: v for k, v in options.items() if isinstance(v, str) and "{source}" in v}
    if not named:
        raise ConfigError(
            keys,
            "write {source} where the `options` name a source, as in "
            '`name: "Summer19UL18_V5_MC_{source}_AK4PFchs"` or `up: "up_{source}"`.',
        )
    for source in entry["sources"]:
        own = {option: text.replace("{source}", source) for option, text in named.items()}
        yield f"{key}_{source}", entry | {"options": options | own}


def _require_independent(entry: dict[str, Any], keys: list[str], pattern: str) -> None:
    if "parameters" in entry or entry["correlated_with"]:
        raise ConfigError(
            keys,
            f"a family's parameters are independent and named {pattern}. "
            "Remove `parameters` and `correlated_with`.",
        )
