"""What the schema cannot check about scans, toys, replicas, directions and control regions."""

from collections.abc import Collection
from typing import Any

from refinable.config.schema import ConfigError, suggest

MIN_REPLICAS = 4


def check_studies(values: dict[str, Any], strengths_elsewhere: Collection[str] = ()) -> None:
    """Raise an error if the studies of the validated config cannot be made."""
    replicas = values["validation"]["replicas"]
    if 0 < replicas < MIN_REPLICAS:
        raise ConfigError(["validation", "replicas"], f"give 0, or at least {MIN_REPLICAS}.")
    _check_directions(values, strengths_elsewhere)
    _check_control_regions(values)
    for section in ("scans", "toys"):
        known = [*values["pois"], *(values["directions"] if section == "scans" else ())]
        for name, entry in values[section].items():
            for poi in entry["pois"]:
                if poi not in known:
                    problem = f"no POI `{poi}`. {suggest(poi, known)}"
                    raise ConfigError([section, name, "pois"], problem)
    for name, scan in values["scans"].items():
        keys = ["scans", name]
        for axis in set(scan["pois"]) & set(values["directions"]):
            if shared := [poi for poi in scan["pois"] if values["directions"][axis].get(poi)]:
                problem = f"{axis} moves {shared[0]} too. Scan it against another direction."
                raise ConfigError([*keys, "pois"], problem)
        for poi, (low, high) in scan["ranges"].items():
            if poi not in scan["pois"] or low >= high:
                problem = f"give [low, high] for one of {', '.join(scan['pois'])}."
                raise ConfigError([*keys, "ranges", poi], problem)
        if scan["batches"] > scan["points"]:
            raise ConfigError([*keys, "batches"], "give no more batches than `points`.")
        if "binned" in scan["curves"] and not values["compare_binned"]:
            raise ConfigError([*keys, "curves"], "`binned` needs bin edges under `compare_binned`.")
        if "replicas" in scan["curves"] and not replicas:
            raise ConfigError([*keys, "curves"], "`replicas` needs `validation: {replicas: 10}`.")
    for name, study in values["toys"].items():
        lengths = {len(point) for point in study.get("points", [[0.0]])}
        if lengths != {len(study["pois"])}:
            raise ConfigError(["toys", name, "points"], "list points with one value for each POI.")


def _check_directions(values: dict[str, Any], strengths_elsewhere: Collection[str]) -> None:
    strengths = {process.get("signal_strength") for process in values["processes"].values()}
    coefficients = [poi for poi in values["pois"] if poi not in {*strengths, *strengths_elsewhere}]
    for name, components in values["directions"].items():
        if name in values["pois"] or name in values["nuisances"]:
            raise ConfigError(["directions", name], "a parameter has this name. Choose another.")
        for poi in components:
            if poi not in coefficients:
                problem = f"no Wilson coefficient `{poi}`. {suggest(poi, coefficients)}"
                raise ConfigError(["directions", name], problem)
        if not any(components.values()):
            raise ConfigError(["directions", name], "give a component that is not 0.")


def _check_control_regions(values: dict[str, Any]) -> None:
    keys, regions = ["data", "control_regions"], values["regions"]
    for name in values["data"].get("control_regions", []):
        if name not in regions:
            raise ConfigError(keys, f"no region `{name}` under `regions`. {suggest(name, regions)}")
        if "observed" not in values["data"]:
            raise ConfigError(keys, "give the data to show there under `data.observed`.")
