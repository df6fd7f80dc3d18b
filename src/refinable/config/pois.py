"""The parameters of interest: Wilson coefficients and signal strengths."""

from collections.abc import Iterable, Sequence
from typing import Any

from refinable.config.processes import Process
from refinable.config.schema import ConfigError, suggest


def signal_strengths(values: dict[str, Any]) -> set[str]:
    """Return the POIs of the validated config that scale a process."""
    found = set()
    for name, entry in values["processes"].items():
        if poi := entry.get("signal_strength"):
            if poi not in values["pois"]:
                raise ConfigError(
                    ["processes", name, "signal_strength"],
                    f"no POI `{poi}`: list it under `pois`. {suggest(poi, values['pois'])}",
                )
            found.add(poi)
    return found


def used_pois(processes: Iterable[Process]) -> set[str]:
    """Return the POIs that change any of these processes."""
    return {
        poi
        for process in processes
        for poi in (process.signal_strength, *(process.smeft["pois"] if process.smeft else []))
        if poi
    }


def refuse_idle_pois(pois: list[str], processes: Sequence[Process]) -> None:
    """Raise an error for a POI that changes none of all channels' processes."""
    for poi in pois:
        if poi not in used_pois(processes):
            raise ConfigError(
                ["processes"],
                f"no process depends on the POI `{poi}`. Write `smeft: true` under the signal, "
                f"or `signal_strength: {poi}`.",
            )
