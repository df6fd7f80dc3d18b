"""Normalisation nuisances, whose factor is κ^ν · ε^(ν²).

With `uncertainty`, κ is 1 plus that and ε is 1. With `up` and `down`, the factor is 1 + up at ν = 1
and 1 + down at ν = −1.
"""

from collections.abc import Mapping
from math import log, sqrt
from typing import Any

from refinable.config.locations import Keys
from refinable.config.schema import ConfigError
from refinable.inputs.messages import warn

_MONOTONIC_UP_TO = 2.0  # standard deviations


def odd_uncertainty(entry: Mapping[str, Any]) -> float:
    """Return κ − 1."""
    if "uncertainty" in entry:
        return float(entry["uncertainty"])
    return sqrt((1 + entry["up"]) / (1 + entry["down"])) - 1


def even_factor(entry: Mapping[str, Any]) -> float:
    """Return ε."""
    return 1.0 if "uncertainty" in entry else sqrt((1 + entry["up"]) * (1 + entry["down"]))


def check_asymmetric(entry: Mapping[str, Any], keys: Keys) -> None:
    """Check an entry with `up` and `down`, and warn if its factor turns back where fits go."""
    if "uncertainty" in entry:
        raise ConfigError(keys, "give `uncertainty`, or `up` and `down`, not both.")
    if entry["prior"] == "floating":
        raise ConfigError(keys, "a floating rate has no up and down. Give an `uncertainty`.")
    if not (entry["up"] or entry["down"]):
        raise ConfigError(keys, "`up` and `down` are both 0, so it changes nothing. Remove it.")
    odd, even = log(1 + odd_uncertainty(entry)), log(even_factor(entry))
    if abs(odd) < 2 * _MONOTONIC_UP_TO * abs(even):
        hint = " They are changes with a sign: for 5% less, write -0.05."
        warn(
            f"{'.'.join(map(str, keys))}: with `up: {entry['up']:g}` and `down: {entry['down']:g}` "
            f"the rate turns back at {-odd / (2 * even):.2g} standard deviations."
            + hint
            * (entry["up"] * entry["down"] > 0)
        )
