"""From config files to a checked description of the analysis."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from refinable.config.compared import compared_learners
from refinable.config.learners import learner_settings
from refinable.config.locations import Finder
from refinable.config.nuisances import Group, nuisance_groups
from refinable.config.pois import refuse_idle_pois, signal_strengths
from refinable.config.processes import Process, analysis_processes
from refinable.config.samples import SampleSpec, sample_spec
from refinable.config.schema import ConfigError, load_schema, suggest, validated
from refinable.config.studies import check_studies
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
    """By name: a process, `<process>.<group>`, or the observed data if it is not blinded."""
    compared_learners: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def parameters(self) -> list[str]:
        """The POIs, then the nuisance parameters."""
        nuisances = [name for group in self.groups.values() for name in group.parameters]
        return [*self.values["pois"], *dict.fromkeys(nuisances)]


def load_config(
    files: Sequence[PathLike] = (), overrides: Mapping[str, Any] | None = None
) -> Config:
    """Merge the files in order, then ``overrides``, and check the result.

    They refine config/config.yaml unless one of them names a processor and processes, and is
    therefore an analysis of its own.
    """
    paths = [Path(file) for file in files]
    layers = [*map(read_yaml, paths), dict(overrides or {})]
    if not any({"processor", "processes"} <= set(layer) for layer in layers):
        paths.insert(0, DEFAULT_PATH)
        layers.insert(0, read_yaml(DEFAULT_PATH))
    values: dict[str, Any] = {}
    for layer in layers:
        values = _merged(values, layer)
    try:
        return _analysis(values, Finder((paths or [DEFAULT_PATH])[0].parent))
    except ConfigError as error:
        names = " + ".join(map(str, dict.fromkeys(paths))) or "config"
        raise RefinableError(f"{names}: {error}") from None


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


def _analysis(values: dict[str, Any], finder: Finder) -> Config:
    values = validated(values, load_schema())
    # Checked alone first, so that a fault in the shared settings is reported at its own key.
    learner_settings(values["learner"], {}, ["learner"], finder)
    check_studies(values)
    strengths = signal_strengths(values)
    coefficients = [poi for poi in values["pois"] if poi not in strengths]
    processes = analysis_processes(values, coefficients, finder)
    refuse_idle_pois(values["pois"], processes.values())
    groups = nuisance_groups(values, finder)
    samples = {name: s for process in processes.values() for name, s in process.samples.items()}
    for group in groups.values():
        samples |= {f"{name}.{group.name}": sample for name, sample in group.samples.items()}
    data = values["data"]
    if not data["blind"]:
        if "observed" not in data or data["inject"]:
            raise ConfigError(["data"], "`blind: false` needs `observed`, and no `inject`.")
        samples[OBSERVED] = sample_spec(OBSERVED, data["observed"], finder, ["data", "observed"])
    config = Config(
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
    for name in data["inject"]:
        if name not in config.parameters:
            raise ConfigError(
                ["data", "inject"], f"no parameter `{name}`. {suggest(name, config.parameters)}"
            )
    return config
