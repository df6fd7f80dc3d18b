"""What the schema cannot check about scans, toys, replicas, directions and control regions."""

from collections.abc import Collection
from math import inf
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


def check_bounds(values: dict[str, Any], strengths: Collection[str]) -> None:
    """Raise an error if `bounds` contradict the SM, the injected point, a scan or a toy study."""
    bounds, sm = values["bounds"], {poi: float(poi in strengths) for poi in values["pois"]}
    for poi, ends in bounds.items():
        low, high = -inf if ends[0] is None else ends[0], inf if ends[1] is None else ends[1]
        if poi not in sm:
            raise ConfigError(["bounds"], f"no POI `{poi}`. {suggest(poi, sm)}")
        if low >= high:
            raise ConfigError(["bounds", poi], "give [low, high] with low under high.")
        used = {"the SM": [sm[poi]], "data.inject": [values["data"]["inject"].get(poi, sm[poi])]}
        used |= {f"scans.{n}.ranges": s["ranges"].get(poi, []) for n, s in values["scans"].items()}
        for name, study in values["toys"].items():
            points = (zip(study["pois"], each, strict=True) for each in study.get("points", []))
            used[f"toys.{name}.points"] = [v for each in points for n, v in each if n == poi]
        for place, own in used.items():
            for value in (value for value in own if not low <= value <= high):
                raise ConfigError(["bounds", poi], f"they leave out {value:g}, which {place} has.")
    if not (bounded := sorted(set(bounds) - set(strengths))):
        return
    for name, scan in values["scans"].items():
        is_a_line = len(scan["pois"]) == 1 and scan["other_pois"] == "fixed" and not scan["ranges"]
        if set(scan["pois"]) & set(values["directions"]) and not is_a_line:
            raise ConfigError(
                ["scans", name],
                f"beside the bounds of {bounded[0]}, a direction can only be scanned alone, with "
                "`other_pois: fixed` and no `ranges`. Scan the coefficients themselves.",
            )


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
