"""The parameters of interest: Wilson coefficients and signal strengths."""

from collections.abc import Iterable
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


def refuse_idle_pois(pois: list[str], processes: Iterable[Process]) -> None:
    """Raise an error for a POI that changes no process."""
    used: set[str | None] = set()
    for process in processes:
        used |= {process.signal_strength, *(process.smeft["pois"] if process.smeft else [])}
    for poi in pois:
        if poi not in used:
            raise ConfigError(
                ["processes"],
                f"no process depends on the POI `{poi}`. Write `smeft: true` under the signal, "
                f"or `signal_strength: {poi}`.",
            )
