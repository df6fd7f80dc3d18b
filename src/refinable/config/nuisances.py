"""Nuisance groups: what each entry of `nuisances` varies, and with which parameters."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from refinable.config.corrections import CORRECTING_KINDS, applied_corrections
from refinable.config.families import family_members, source_members
from refinable.config.learners import learner_settings
from refinable.config.locations import Finder, Keys
from refinable.config.processes import is_estimate
from refinable.config.rates import check_asymmetric
from refinable.config.samples import SampleSpec, inheriting, refuse_own_files, sample_spec
from refinable.config.schema import ConfigError, suggest
from refinable.errors import RefinableError
from refinable.inputs.messages import warn
from refinable.names import NOMINAL, RATIO, SMEFT
from refinable.polynomial import least_squares_solver, polynomial_terms
from refinable.variations.options import settings_of

_RATE_KINDS = ("luminosity", "normalisation")
_SEPARATE_SAMPLE_KINDS = ("calibration", "jer", "sample")
_OF_SIMULATION = (*CORRECTING_KINDS, *_SEPARATE_SAMPLE_KINDS)
SIDES = ("down", "up")
"""The two samples of a nuisance that has two, in the order of its points."""
_SOURCE_KEYS = (
    *("uncertainty", "correction", "function", "options", "flavours", "ratio", "family"),
    *SIDES,
)
_SCALE_POINTS = [list(point) for point in product((-1.0, 0.0, 1.0), repeat=2) if any(point)]


@dataclass(frozen=True)
class Group:
    """Nuisance parameters that are learned together."""

    name: str
    entry: str
    """Its key under `nuisances`, which the members of a family share."""
    kind: str
    processes: list[str]
    parameters: list[str]
    arguments: list[str]
    """The parameters as the analyst's function knows them: without what `per` adds."""
    prior: str
    correlated_with: dict[str, float]
    points: list[list[float]]
    source: dict[str, Any]
    """What makes the varied weights or events."""
    model: dict[str, Any] = field(default_factory=dict)
    """The degree, the terms left out and the learner; empty if nothing is trained."""
    samples: dict[str, SampleSpec] = field(default_factory=dict)
    """By `<process>`, or by `<process>.up` and `<process>.down`."""
    apply: bool | str = False
    """Whether the nominal gets its central correction, or `processor` if that applies it."""
    symmetrised: bool = False
    """Whether what up and down have in common is to be left out at degree 1."""
    shape_only: bool = False
    """Whether each base point is scaled to the nominal's yield."""

    @property
    def is_rate(self) -> bool:
        """Whether it scales whole processes, so that nothing is trained."""
        return self.kind in _RATE_KINDS

    @property
    def has_own_events(self) -> bool:
        """Whether its variations are event sets, and not weights."""
        return self.kind in _SEPARATE_SAMPLE_KINDS

    @property
    def named_samples(self) -> dict[str, SampleSpec]:
        """Its samples, by the names of their folders of skims."""
        return {_sample_name(self.name, key): spec for key, spec in self.samples.items()}

    def samples_of(self, process: str) -> list[SampleSpec]:
        """Return a process's alternative samples, point by point."""
        return [spec for key, spec in self.samples.items() if key.partition(".")[0] == process]


def _sample_name(group: str, key: str) -> str:
    process, *side = key.split(".")
    return ".".join([process, group, *side])


def nuisance_groups(values: dict[str, Any], finder: Finder, channel: str = "") -> dict[str, Group]:
    """Return by name the groups that the `nuisances` of a channel's validated config stand for."""
    groups: dict[str, Group] = {}
    taken = {SMEFT, RATIO, NOMINAL, "statistical", "total"}
    for key, entry in sorted(values["nuisances"].items()):
        members = (_group(name, key, own, values, finder) for name, own in _members(key, entry))
        for group in (each for whole in members for each in _independent(whole, entry, channel)):
            if (name := group.name).lower() in taken:
                raise ConfigError(["nuisances", key], f"the name `{name}` is taken. Rename it.")
            taken.add(name.lower())
            groups[name] = replace(group, samples=_samples(group, entry, finder))
    _check_parameters(groups, values["pois"])
    for process in values["processes"]:
        applied_corrections(groups.values(), process)  # raises if two of them disagree
    return groups


def _members(key: str, entry: dict[str, Any]) -> Iterable[tuple[str, dict[str, Any]]]:
    if entry["kind"] == "weight_family":
        return family_members(key, entry)
    if "sources" in entry:
        return source_members(key, entry)
    if entry["kind"] == "btag_shape" and not {"up", "down"} <= set(entry["options"]):
        raise ConfigError(["nuisances", key], "list its `sources`, such as [hf, lf, cferr1].")
    return [(key, entry)]


def _independent(group: Group, entry: dict[str, Any], channel: str) -> list[Group]:
    """The groups that `per` makes of one. Each parameter's name ends in its process and channel."""
    per, keys = entry.get("per", []), ["nuisances", group.entry, "per"]
    if per and group.correlated_with:
        raise ConfigError(keys, "it makes independent parameters. Remove `correlated_with`.")
    if "process" in per and group.kind == "luminosity":
        raise ConfigError(keys, "all processes have one luminosity. Use `normalisation`.")

    def suffixed(own: Group, suffix: str) -> Group:
        def renamed(term: str) -> str:
            return "*".join(f"{factor.strip()}_{suffix}" for factor in term.split("*"))

        model = own.model and own.model | {"exclude": list(map(renamed, own.model["exclude"]))}
        return replace(own, parameters=list(map(renamed, own.parameters)), model=model)

    groups = [group]
    if "process" in per:
        groups = [
            replace(suffixed(group, name), name=f"{group.name}_{name}", processes=[name])
            for name in group.processes
        ]
    return [suffixed(own, channel) for own in groups] if channel and "channel" in per else groups


def _has_two_samples(entry: dict[str, Any], keys: Keys) -> bool:
    """Whether the processes have an up and a down sample."""
    samples = entry.get("samples", {})
    found = any(side in own for own in samples.values() for side in SIDES)
    for process, own in samples.items() if found else ():
        if not all(side in own for side in SIDES):
            raise ConfigError(
                [*keys, "samples", process],
                "give each process `up` and `down`, or none. For a process with one sample, write "
                "a second nuisance with the same `parameters`.",
            )
        refuse_own_files(own, "`up` and under `down`", [*keys, "samples", process])
        if "samples" in own:
            raise ConfigError([*keys, "samples", process], "move `samples` under `up` and `down`.")
    return found


def _samples(group: Group, entry: dict[str, Any], finder: Finder) -> dict[str, SampleSpec]:
    found = {}
    for process in group.processes if group.kind == "sample" else ():
        own, keys = entry["samples"][process], ["nuisances", group.entry, "samples", process]
        sides = {f"{process}.{s}": (inheriting(own[s], own), [*keys, s]) for s in SIDES if s in own}
        for key, (sample, place) in (sides or {process: (own, keys)}).items():
            found[key] = sample_spec(_sample_name(group.name, key), sample, finder, place)
    return found


def _group(
    name: str, key: str, entry: dict[str, Any], values: dict[str, Any], finder: Finder
) -> Group:
    keys = ["nuisances", key]
    kind = entry["kind"]
    scales = entry.get("points") == "scales"
    parameters = entry.get("parameters", [f"{name}_muR", f"{name}_muF"] if scales else [name])
    source = _source(entry, finder, keys)
    if scales:
        points = _SCALE_POINTS
    elif kind == "weights":
        source["weights"] = sorted(entry["points"], key=lambda label: entry["points"][label])
        points = [entry["points"][label] for label in source["weights"]]
    elif _has_two_samples(entry, keys):
        points = [[-1.0], [1.0]]
    else:
        points = sorted(entry.get("points", [[1.0]]))
    _check_points(points, parameters, keys)
    if len(parameters) > 1 and kind != "weights" and "function" not in source:
        raise ConfigError([*keys, "parameters"], f"a {kind} group has one parameter.")
    model = {}
    if "learner" in entry:
        model = _polynomial(entry, 2 if scales else 1, parameters, points, keys)
        model["learner"] = learner_settings(
            values["learner"],
            entry["learner"],
            [*keys, "learner"],
            finder,
            kind in _SEPARATE_SAMPLE_KINDS,
        )
    return Group(
        name=name,
        entry=key,
        kind=kind,
        processes=_processes(entry, values["processes"], keys),
        apply=entry.get("apply", False),
        symmetrised=entry.get("symmetrise", False),
        shape_only=entry.get("shape_only", False),
        parameters=parameters,
        arguments=parameters,
        prior=entry["prior"],
        correlated_with=entry["correlated_with"],
        points=points,
        source=source,
        model=model,
    )


def _source(entry: dict[str, Any], finder: Finder, keys: Keys) -> dict[str, Any]:
    source = {key: entry[key] for key in _SOURCE_KEYS if key in entry}
    ways = {"uncertainty", "correction", "function"} & set(source)
    if entry["kind"] == "calibration" and len(ways) != 1:
        raise ConfigError(
            keys,
            "give one of `uncertainty` (a fraction of every jet's energy), `correction` "
            "(a correctionlib file) or `function` (your own shift).",
        )
    if "up" in source:
        check_asymmetric(entry, keys)
    if (size := source.get("uncertainty", 0)) > 1:
        meant = size - 1 if size < 2 else size / 100
        warn(
            f"{'.'.join(map(str, keys))}: `uncertainty: {size:g}` means {size:.0%}. It is a "
            f"fraction, not Combine's factor or a percentage: for {meant:.0%}, write {meant:.3g}."
        )
    if "correction" in source:
        source["correction"] = finder.file(source["correction"], [*keys, "correction"])
    if "function" in source:
        source["function"] = finder.code(source["function"], [*keys, "function"])
    if "options" in source:
        source["options"] = finder.options(source["options"])
    if entry["kind"] in CORRECTING_KINDS:
        try:
            settings_of(entry["kind"], source["options"])
        except RefinableError as error:
            raise ConfigError([*keys, "options"], str(error)) from None
    return source


def _processes(entry: dict[str, Any], known: dict[str, Any], keys: Keys) -> list[str]:
    if entry["kind"] == "luminosity" and "processes" in entry:
        raise ConfigError(
            keys,
            "luminosity scales every process. Remove `processes`, or use `normalisation`.",
        )
    if "samples" in entry and "processes" in entry:
        raise ConfigError(keys, "`samples` already names the processes. Remove `processes`.")
    key = "samples" if "samples" in entry else "processes"
    for process in entry.get(key, []):
        if process not in known:
            raise ConfigError([*keys, key], f"no process `{process}`. {suggest(process, known)}")
        if known[process].get("sideband") and entry["kind"] in _OF_SIMULATION:
            raise ConfigError(
                [*keys, key],
                f"`{process}` is a sideband, which takes no `{entry['kind']}`. Leave it out, or "
                "vary its weights in the processor or with a `function`.",
            )
        if entry.get("apply") is True and is_estimate(known[process]):
            raise ConfigError(
                [*keys, key], f"`{process}` has a `yield`, and takes no correction. Leave it out."
            )
    names = entry.get(key, [name for name in known if not is_estimate(known[name])])
    if not names:
        raise ConfigError(keys, "every process is taken from data, so it changes none. Remove it.")
    return sorted(names)


def _check_points(points: list[list[float]], parameters: list[str], keys: Keys) -> None:
    for point in points:
        if len(point) != len(parameters):
            raise ConfigError(
                keys,
                f"the point {point} has {len(point)} values, and `parameters` is {parameters}. "
                "Give one parameter per value.",
            )
        if not any(point):
            raise ConfigError([*keys, "points"], f"{point} is the nominal. Leave it out.")
        if points.count(point) > 1:
            raise ConfigError([*keys, "points"], f"{point} is listed twice. Remove one.")


def _polynomial(
    entry: dict[str, Any],
    usual_degree: int,
    parameters: list[str],
    points: list[list[float]],
    keys: Keys,
) -> dict[str, Any]:
    degree = entry.get("degree", usual_degree)
    try:
        terms = polynomial_terms(parameters, degree, entry["exclude"])
        least_squares_solver(terms, [dict(zip(parameters, point, strict=True)) for point in points])
    except RefinableError as error:
        raise ConfigError(keys, str(error)) from None
    return {"degree": degree, "exclude": sorted(entry["exclude"])}


def _check_parameters(groups: dict[str, Group], pois: list[str]) -> None:
    owners: dict[str, Group] = {}
    for group in groups.values():
        keys = ["nuisances", group.entry]
        for parameter in group.parameters:
            if parameter in pois:
                raise ConfigError(keys, f"`{parameter}` is already a POI. Rename one of them.")
            if (other := owners.setdefault(parameter, group)).prior != group.prior:
                raise ConfigError(
                    keys,
                    f"`{parameter}` is shared with `{other.entry}`, where its prior is "
                    f"{other.prior}. Give both the same prior.",
                )
    for group in groups.values():
        keys = ["nuisances", group.entry, "correlated_with"]
        if group.correlated_with and len(group.parameters) > 1:
            raise ConfigError(keys, "only a group with one parameter can be correlated.")
        for name in group.correlated_with:
            if name not in owners or name in group.parameters:
                others = set(owners) - set(group.parameters)
                raise ConfigError(keys, f"no other parameter `{name}`. {suggest(name, others)}")
