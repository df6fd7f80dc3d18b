"""What the schema cannot check about scans, toys and replicas."""

from typing import Any

from refinable.config.schema import ConfigError, suggest

MIN_REPLICAS = 4


def check_studies(values: dict[str, Any]) -> None:
    """Raise an error if the scans, toys or replicas of the validated config cannot be made."""
    replicas = values["validation"]["replicas"]
    if 0 < replicas < MIN_REPLICAS:
        raise ConfigError(["validation", "replicas"], f"give 0, or at least {MIN_REPLICAS}.")
    for section in ("scans", "toys"):
        for name, entry in values[section].items():
            for poi in entry["pois"]:
                if poi not in values["pois"]:
                    problem = f"no POI `{poi}`. {suggest(poi, values['pois'])}"
                    raise ConfigError([section, name, "pois"], problem)
    for name, scan in values["scans"].items():
        keys = ["scans", name]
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
