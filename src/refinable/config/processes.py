"""Processes: their samples, their SMEFT dependence, and what their ratios are taken against."""

from dataclasses import dataclass, field
from typing import Any

from refinable.config.learners import smeft_learner_settings
from refinable.config.locations import Finder, Keys
from refinable.config.samples import SampleSpec, hand_down_events, sample_spec
from refinable.config.schema import ConfigError, load_schema, suggest, validated
from refinable.config.sidebands import sideband_spec
from refinable.config.smeft_samples import SmeftSample, smeft_samples
from refinable.names import SMEFT


@dataclass(frozen=True)
class Process:
    name: str
    sample: SampleSpec
    smeft: dict[str, Any] | None
    against: list[str]
    """The processes whose mixture its classifier is trained against; none for the first."""
    signal_strength: str | None = None
    """The POI that its yield is proportional to."""
    is_estimate: bool = False
    """Whether it is a `yield` or a `sideband` from data, and so is no simulation to correct."""
    smeft_samples: dict[str, SmeftSample] = field(default_factory=dict)

    @property
    def samples(self) -> dict[str, SampleSpec]:
        """Its samples, by the names of their folders of skims."""
        named = {f"{self.name}.{SMEFT}.{n}": own.sample for n, own in self.smeft_samples.items()}
        return {self.name: self.sample} | named


def analysis_processes(
    values: dict[str, Any], coefficients: list[str], finder: Finder
) -> dict[str, Process]:
    """Return by name the processes of the validated config, with these Wilson coefficients."""
    hand_down_events(values)
    entries = dict(sorted(values["processes"].items()))
    for entry in (entry for entry in entries.values() if entry.get("sideband") == {}):
        entry["sideband"] = True
    smeft = {
        name: _smeft(entry, values, coefficients, finder, ["processes", name])
        for name, entry in entries.items()
    }
    scaled = [name for name, entry in entries.items() if "signal_strength" in entry]
    signals = [name for name in smeft if smeft[name]] or (scaled or list(entries))[:1]
    against = _references(values["ratios"], list(entries), signals)
    samples = {n: _sample(n, values, finder) for n, e in entries.items() if not e.get("sideband")}
    simulated = {name: own for name, own in samples.items() if not is_estimate(entries[name])}
    processes: dict[str, Process] = {}
    for name, entry in entries.items():
        keys = ["processes", name]
        if name.lower() in map(str.lower, processes):
            raise ConfigError(keys, "this differs from another name in case alone. Rename it.")
        processes[name] = Process(
            name,
            samples.get(name) or sideband_spec(name, values, simulated, finder),
            smeft[name],
            against[name],
            entry.get("signal_strength"),
            is_estimate(entry),
            smeft_samples(name, entry, coefficients, finder),
        )
    return processes


def _sample(name: str, values: dict[str, Any], finder: Finder) -> SampleSpec:
    entry, keys = values["processes"][name], ["processes", name]
    if not {"cross_section", "fiducial_cross_section", "yield", "samples"} & set(entry):
        raise ConfigError(keys, "add the key `cross_section`, in pb and before any cut.")
    return sample_spec(name, _in_picobarns(entry, values["luminosity"], keys), finder, keys)


def is_estimate(entry: dict[str, Any]) -> bool:
    """Return whether the entry of a process gives it as a `yield` or a `sideband`."""
    samples = (entry, *entry.get("samples", {}).values())
    return bool(entry.get("sideband")) or any("yield" in each for each in samples)


def _in_picobarns(entry: dict[str, Any], luminosity: float, keys: Keys) -> dict[str, Any]:
    """``entry`` with each `yield` as the cross section that gives it at this luminosity."""
    if samples := entry.get("samples"):
        if "yield" in entry or len({"yield" in each for each in samples.values()}) > 1:
            raise ConfigError(keys, "give `yield` under each of its `samples`, and only there.")
        return entry | {
            "samples": {
                name: _in_picobarns(each, luminosity, [*keys, "samples", name])
                for name, each in samples.items()
            }
        }
    if "yield" not in entry:
        return entry
    for key in ("cross_section", "fiducial_cross_section", "sum_of_weights"):
        if key in entry:
            raise ConfigError(keys, f"give `yield` or `{key}`, not both.")
    return entry | {"fiducial_cross_section": entry["yield"] / (1000 * luminosity)}


def _smeft(
    entry: dict[str, Any],
    values: dict[str, Any],
    coefficients: list[str],
    finder: Finder,
    keys: Keys,
) -> dict[str, Any] | None:
    settings = entry["smeft"]
    if settings is False:
        return None
    if settings is True:
        settings = entry["smeft"] = validated({}, load_schema("samples.schema.yaml#/$defs/smeft"))
    keys = [*keys, "smeft"]
    pois = settings.setdefault("pois", coefficients)
    if not pois:
        raise ConfigError(keys, "`pois` has no Wilson coefficient. Add one, or remove this key.")
    for poi in pois:
        if poi not in coefficients:
            raise ConfigError([*keys, "pois"], f"no POI `{poi}`. {suggest(poi, coefficients)}")
    learner = smeft_learner_settings(
        values["learner"], settings["learner"], [*keys, "learner"], finder
    )
    return settings | {"pois": sorted(pois), "learner": learner}


def _references(
    ratios: dict[str, Any], names: list[str], signals: list[str]
) -> dict[str, list[str]]:
    if ratios["form"] == "total":
        return {name: names if len(names) > 1 else [] for name in names}
    if ratios["form"] == "sequential":
        order = ratios.get("order", [])
        if sorted(order) != names:
            raise ConfigError(
                ["ratios", "order"],
                f"list every process once, in the order they were added: {', '.join(names)}.",
            )
        return {name: sorted(order[:index]) for index, name in enumerate(order)}
    if "signal" not in ratios and len(signals) > 1:
        raise ConfigError(
            ["ratios", "signal"],
            f"several processes depend on the POIs. Name the main one: {', '.join(signals)}.",
        )
    signal = ratios.setdefault("signal", signals[0])
    if signal not in names:
        raise ConfigError(["ratios", "signal"], f"no process `{signal}`. {suggest(signal, names)}")
    return {name: [] if name == signal else [signal] for name in names}
