"""The jobs from input files to event sets and their weight columns."""

from typing import Any

from refinable.config import Config
from refinable.config.analysis import OBSERVED
from refinable.config.nuisances import NOMINAL, SMEFT, Group
from refinable.plan import paths
from refinable.plan.fingerprints import file_fingerprint, with_fingerprints
from refinable.plan.job import Job
from refinable.seeds import seed_from
from refinable.storage import is_url


def generate(config: Config, sample: str, file: str) -> Job:
    settings = config.samples[sample].generate
    assert settings
    used = {key: settings[key] for key in ("function", "events", "options")}
    return Job(
        f"simulate file {file} of {sample}",
        params=with_fingerprints(used) | {"seed": seed_from(sample, file)},
    )


def skim(config: Config, sample: str, file: str) -> Job:
    spec = config.samples[sample]
    location = spec.files[file]
    params = with_fingerprints(spec.reading) | {"source": location}
    if not spec.generate:
        params["fingerprints"][location] = file_fingerprint(location, whole=False)
    return Job(f"read {location}", {"source": None if is_url(location) else location}, params)


def derive(config: Config, process: str, variation: str) -> Job:
    name, _, label = variation.partition(".")
    group = config.groups.get(name)
    sample = f"{process}.{name}" if group and group.samples else process
    params: dict[str, Any] = {"processor": with_fingerprints(config.processor)}
    params["smeft"] = None if sample != process else _reweighting_to_sm(config, process)
    if group and not group.samples:
        point = next(point for point in group.points if _label(point) == label)
        params["shift"] = with_fingerprints(group.source) | {
            "point": dict(zip(group.parameters, point, strict=True))
        }
    return Job(
        f"select the events of {process} ({variation})", {"skims": skims(config, sample)}, params
    )


def weights(config: Config, process: str, name: str) -> Job:
    inputs = {"skims": skims(config, process), "events": nominal_events(process)}
    if name == SMEFT:
        params: dict[str, Any] = {"kind": SMEFT, "polynomial": polynomial(config, process)}
    else:
        group = config.groups[name]
        params = {"kind": group.kind, "parameters": group.parameters, "points": group.points}
        params |= with_fingerprints(group.source)
    return Job(f"compute the {name} weights of {process}", inputs, params)


def cutflow(config: Config) -> Job:
    return Job(
        "write the cut flow",
        {name: nominal_events(name) for name in config.processes},
        {
            "luminosity": config.values["luminosity"],
            "processes": {name: config.samples[name].normalisation for name in config.processes},
        },
    )


def skims(config: Config, sample: str) -> list[str]:
    return [paths.SKIM.format(sample=sample, file=file) for file in config.samples[sample].files]


def nominal_events(process: str) -> str:
    return paths.EVENTS.format(process=process, variation=NOMINAL)


def observed_events(config: Config) -> str | None:
    return nominal_events(OBSERVED) if OBSERVED in config.samples else None


def varied_inputs(process: str, group: Group) -> str | list[str]:
    """A group's weight columns, or its event sets in the order of its points."""
    if not group.has_own_events:
        return paths.WEIGHTS.format(process=process, name=group.name)
    labels = [""] if group.samples else [f".{_label(point)}" for point in group.points]
    return [paths.EVENTS.format(process=process, variation=group.name + label) for label in labels]


def _label(point: list[float]) -> str:
    # By value, so that a point added to the list leaves the other event sets as they are.
    return "_".join(repr(value + 0.0).removesuffix(".0").replace("+", "") for value in point)


def polynomial(config: Config, process: str) -> dict[str, Any]:
    smeft = config.processes[process].smeft
    assert smeft
    return {key: smeft[key] for key in ("pois", "degree", "points", "simulated_at_sm")}


def _reweighting_to_sm(config: Config, process: str) -> dict[str, Any] | None:
    smeft = config.processes[process].smeft if process in config.processes else None
    return polynomial(config, process) if smeft and not smeft["simulated_at_sm"] else None
