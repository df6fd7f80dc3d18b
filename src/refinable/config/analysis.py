"""From config files to a checked description of the analysis."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from refinable.config.channels import (
    STUDIES,
    reads_its_own,
    refuse_shared_keys,
    split_correlations,
    strengths_in,
)
from refinable.config.compared import compared_learners
from refinable.config.external import external_strengths, located_external
from refinable.config.learners import learner_settings
from refinable.config.locations import Finder, Host
from refinable.config.nuisances import Group, nuisance_groups
from refinable.config.pois import refuse_idle_pois, signal_strengths, used_pois
from refinable.config.processes import Process, analysis_processes
from refinable.config.samples import SampleSpec, sample_spec
from refinable.config.schema import ConfigError, load_schema, suggest, validated
from refinable.config.studies import check_bounds, check_studies
from refinable.config.yaml_file import read_yaml
from refinable.errors import RefinableError
from refinable.storage import PathLike

DEFAULT_PATH = Path("config/config.yaml")
OBSERVED = "data.observed"
_CHEAP_CLASSIFIER = {"n_trees": 20, "max_depth": 3, "min_leaf": 100, "early_stopping": False}


@dataclass(frozen=True)
class Config:
    values: dict[str, Any]
    """The validated YAML, with defaults filled in."""
    processor: dict[str, Any]
    processes: dict[str, Process]
    groups: dict[str, Group]
    ratio_learner: dict[str, Any]
    two_sample_learner: dict[str, Any]
    samples: dict[str, SampleSpec]
    """By name: a process, `<process>.<group>`, or the observed data if any of it may be seen."""
    compared_learners: dict[str, dict[str, Any]] = field(default_factory=dict)
    channels: dict[str, "Config"] = field(default_factory=dict)
    """If there are any, they hold the processes, the groups and the samples."""
    correlations: dict[str, dict[str, float]] = field(default_factory=dict)
    """Between nuisance parameters of different channels."""
    name: str = ""
    """Of a channel."""
    own_samples: frozenset[str] = frozenset()
    """Those that a channel does not take from the top level."""

    @property
    def each_channel(self) -> list["Config"]:
        """Its channels, or itself if it has none."""
        return list(self.channels.values()) or [self]

    @property
    def parameters(self) -> list[str]:
        """The POIs, then the nuisance parameters."""
        groups = (g for own in (self, *self.channels.values()) for g in own.groups.values())
        nuisances = [name for group in groups for name in group.parameters]
        return [*self.values["pois"], *dict.fromkeys(nuisances)]


def load_config(
    files: Sequence[PathLike] = (),
    overrides: Mapping[str, Any] | None = None,
    host: Host | None = None,
) -> Config:
    """Merge the files in order, then ``overrides``, and check the result.

    They refine config/config.yaml unless one of them names a processor and processes, and is
    therefore an analysis of its own.
    """
    paths = [Path(file) for file in files]
    layers = [*map(read_yaml, paths), dict(overrides or {})]
    if not any(map(_is_an_analysis, layers)):
        paths.insert(0, DEFAULT_PATH)
        layers.insert(0, read_yaml(DEFAULT_PATH))
    values: dict[str, Any] = {}
    for layer in layers:
        values = _merged(values, layer)
    try:
        finder = Finder((paths or [DEFAULT_PATH])[0].parent, host)
        config = (_combination if values.get("channels") else _analysis)(values, finder)
        config.values["external"] = located_external(config.values, finder)
        _check_parameters(config)
        return config
    except ConfigError as error:
        names = " + ".join(map(str, dict.fromkeys(paths))) or "config"
        raise RefinableError(f"{names}: {error}") from None


def _is_an_analysis(layer: Mapping[str, Any]) -> bool:
    channels = layer.get("channels")
    own = channels.values() if isinstance(channels, Mapping) else ()
    keys = set(layer).union(*(entry for entry in own if isinstance(entry, Mapping)))
    return {"processor", "processes"} <= (keys if "pois" in layer else set(layer))


def _merged(base: Mapping[str, Any], layer: Mapping[str, Any]) -> dict[str, Any]:
    """``layer`` over ``base``, mapping by mapping; null removes an entry."""
    merged = dict(base)
    for key, value in layer.items():
        if value is None and key in merged:
            del merged[key]
        elif isinstance(value, Mapping) and isinstance(merged.get(key), Mapping):
            merged[key] = _merged(merged[key], value)
        else:
            merged[key] = value
    return merged


def _combination(values: dict[str, Any], finder: Finder) -> Config:
    schema = load_schema()
    only = {"type": "object", "properties": {"channels": schema["properties"]["channels"]}}
    layers = validated({"channels": values["channels"]}, only)["channels"]
    layers = {name: layer or {} for name, layer in sorted(layers.items())}
    common = {key: value for key, value in values.items() if key not in ("channels", *STUDIES)}
    merged, across = split_correlations({n: _merged(common, own) for n, own in layers.items()})
    channels: dict[str, Config] = {}
    strengths = strengths_in(merged.values()) | external_strengths(values)
    for name, layer in layers.items():
        refuse_shared_keys(name, layer)
        if name.lower() in map(str.lower, channels):
            raise ConfigError(["channels", name], "this differs from another name in case alone.")
        try:
            own = _analysis(merged[name], finder, strengths, name)
        except ConfigError as error:
            raise ConfigError(["channels", name], f"with the top level's keys, {error}") from None
        samples = frozenset(sample for sample in own.samples if reads_its_own(sample, layer))
        channels[name] = replace(own, name=name, own_samples=samples)
    first = next(iter(channels.values()))
    studies = {"type": "object", "properties": {key: schema["properties"][key] for key in STUDIES}}
    whole = first.values | validated({k: values[k] for k in STUDIES if k in values}, studies)
    whole["pois"] = list(dict.fromkeys(poi for c in channels.values() for poi in c.values["pois"]))
    if not all(own.values["compare_binned"] for own in channels.values()):
        whole["compare_binned"] = {}
    check_studies(whole, strengths)
    correlations = {
        parameter: across[name][group.entry]
        for name, own in channels.items()
        for group in own.groups.values()
        for parameter in group.parameters
        if group.entry in across[name]
    }
    return Config(
        whole,
        {},
        {},
        {},
        {},
        {},
        {},
        channels={name: with_its_parameters(own) for name, own in channels.items()},
        correlations=correlations,
    )


def with_its_parameters(channel: Config) -> Config:
    """Return a channel without the POIs and the injected values that only others know."""
    used, data = used_pois(channel.processes.values()), channel.values["data"]
    values = channel.values | {"pois": [poi for poi in channel.values["pois"] if poi in used]}
    known = replace(channel, values=values).parameters
    inject = {name: value for name, value in data["inject"].items() if name in known}
    return replace(channel, values=values | {"data": data | {"inject": inject}})


def _check_parameters(config: Config) -> None:
    processes = [p for own in (config, *config.channels.values()) for p in own.processes.values()]
    strengths = {p.signal_strength for p in processes if p.signal_strength}
    if config.values["external"]:  # only their files tell their parameters, so the merge checks
        elsewhere = set(config.values["pois"]) - used_pois(processes)
        return check_bounds(config.values, strengths | elsewhere)
    refuse_idle_pois(config.values["pois"], processes)
    check_bounds(config.values, strengths)
    for name in config.values["data"]["inject"]:
        if name not in config.parameters:
            raise ConfigError(
                ["data", "inject"], f"no parameter `{name}`. {suggest(name, config.parameters)}"
            )


def _analysis(
    values: dict[str, Any],
    finder: Finder,
    strengths_elsewhere: Collection[str] = (),
    channel: str = "",
) -> Config:
    values = validated(values, load_schema())
    finder.files_per_job, finder.local_copies = values["files_per_job"], values["local_copies"]
    # Checked alone first, so that a fault in the shared settings is reported at its own key.
    learner_settings(values["learner"], {}, ["learner"], finder)
    check_studies(values, external_strengths(values))
    strengths = {*signal_strengths(values), *strengths_elsewhere, *external_strengths(values)}
    coefficients = [poi for poi in values["pois"] if poi not in strengths]
    processes = analysis_processes(values, coefficients, finder)
    groups = nuisance_groups(values, finder, channel)
    samples = {name: s for process in processes.values() for name, s in process.samples.items()}
    for group in groups.values():
        samples |= group.named_samples
    data = values["data"]
    if not data["blind"] and ("observed" not in data or data["inject"]):
        raise ConfigError(["data"], "`blind: false` needs `observed`, and no `inject`.")
    if not data["blind"] or data.get("control_regions"):
        samples[OBSERVED] = sample_spec(OBSERVED, data["observed"], finder, ["data", "observed"])
    return Config(
        values=values,
        processor={
            "class": finder.code(values["processor"], ["processor"]),
            "options": finder.options(values["processor_options"]),
        },
        processes=processes,
        groups=groups,
        ratio_learner=learner_settings(
            values["learner"], values["ratios"]["learner"], ["ratios", "learner"], finder
        ),
        two_sample_learner=learner_settings(
            _CHEAP_CLASSIFIER,
            values["validation"]["classifier"],
            ["validation", "classifier"],
            finder,
        ),
        samples=samples,
        compared_learners=compared_learners(values, processes, groups, finder),
    )
