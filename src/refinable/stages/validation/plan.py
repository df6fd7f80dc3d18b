"""The jobs that check the surrogates and the whole chain, and the report."""

from typing import Any

from refinable.config import Config
from refinable.config.compared import trained_surrogates
from refinable.config.nuisances import SMEFT, Group
from refinable.plan import events, likelihood, paths
from refinable.plan.job import Job, leaves
from refinable.plan.surrogates import surrogate_owners, training_data, with_compared_learner
from refinable.seeds import seed_from

# Generator weights vary one thing at a time, and an alternative sample has no SMEFT weights.
_KINDS_WITH_JOINT_VARIATIONS = ("calibration", "btag", "lepton_sf", "function")


def validate(config: Config, process: str, name: str) -> Job:
    inputs, params = training_data(config, process, name)
    inputs["surrogate"] = paths.SURROGATE.format(process=process, name=name)
    params |= {
        "process": process,
        "name": name,
        "seed": seed_from("validation", process, name) % 2**32,
        "classifier": config.two_sample_learner,
        "max_events": config.values["validation"]["max_events"],
    }
    return Job(f"check the {name} surrogate of {process}", inputs, params)


def validate_compared(config: Config, process: str, name: str) -> Job:
    job = validate(config, process, name)
    return Job(
        f"check the second {name} surrogate of {process}",
        job.inputs | {"surrogate": paths.COMPARED_SURROGATE.format(process=process, name=name)},
        with_compared_learner(config, name, job.params),
    )


def closure(config: Config) -> Job:
    inputs, params = likelihood.simulation(config)
    inputs |= {"likelihood": paths.LIKELIHOOD, "intervals": paths.INTERVALS}
    signals = surrogate_owners(config, SMEFT)
    inputs["skims"] = {name: events.skims(config, name) for name in signals}
    params["polynomials"] = {name: events.polynomial(config, name) for name in signals}
    # The members of a family are alike: the first stands for all.
    first: dict[str, Group] = {}
    for group in config.groups.values():
        if group.model:
            first.setdefault(group.entry, group)
    params["groups"] = {
        group.name: {
            "parameters": group.parameters,
            "joint": group.kind in _KINDS_WITH_JOINT_VARIATIONS,
        }
        for group in first.values()
    }
    return Job("inject the generator's truth and fit it back", inputs, params)


def replica_fit(config: Config, replica: str) -> Job:
    inputs = {
        "likelihood": paths.LIKELIHOOD,
        "intervals": paths.INTERVALS,
        "replica": paths.REPLICA_LIKELIHOOD.format(replica=replica),
    }
    return Job(f"fit replica {replica}", inputs)


def simulation_statistics(config: Config) -> Job:
    replicas = range(config.values["validation"]["replicas"])
    inputs = {
        "likelihood": paths.LIKELIHOOD,
        "intervals": paths.INTERVALS,
        "replicas": [paths.REPLICA_FIT.format(replica=replica) for replica in replicas],
    }
    return Job("widen the intervals for the simulation's statistics", inputs)


def features(config: Config, process: str, page: str) -> Job:
    inputs = {
        "events": events.nominal_events(process),
        SMEFT: paths.WEIGHTS.format(process=process, name=SMEFT),
    }
    smeft = events.polynomial(config, process)
    params = {key: smeft[key] for key in ("pois", "degree")}
    params["patterns"] = config.values["feature_plots"][page]
    return Job(f"draw {process} under SMEFT variations ({page})", inputs, params)


def report(config: Config) -> Job:
    values = config.values

    def each(names: Any, key: str, *patterns: str) -> dict[str, list[str]]:
        return {name: [pattern.format(**{key: name}) for pattern in patterns] for name in names}

    def each_owner(names: Any, *patterns: str) -> list[list[str]]:
        return [
            [pattern.format(process=process, name=name) for pattern in patterns]
            for name in names
            for process in surrogate_owners(config, name)
        ]

    trained = trained_surrogates(config.processes, config.groups)
    inputs = {
        "likelihood": paths.LIKELIHOOD,
        "intervals": paths.INTERVALS,
        "cutflow": paths.CUTFLOW,
        "impacts": [paths.IMPACTS, *paths.IMPACT_FIGURES],
        "closure": paths.CLOSURE,
        "surrogates": each_owner(trained, paths.DIAGNOSTICS, paths.DIAGNOSTICS_FIGURE),
        "compared": each_owner(
            sorted(config.compared_learners), paths.COMPARED_DIAGNOSTICS, paths.COMPARED_FIGURE
        ),
        "scans": each(sorted(values["scans"]), "scan", paths.SCAN, paths.SCAN_FIGURE),
        "toys": each(sorted(values["toys"]), "study", paths.TOYS, paths.TOYS_FIGURE),
        "statistics": paths.SIMULATION_STATISTICS if values["validation"]["replicas"] else None,
        "features": [
            paths.FEATURES_FIGURE.format(process=process, page=page)
            for process in surrogate_owners(config, SMEFT)
            for page in sorted(values["feature_plots"])
        ],
    }
    params = {
        "config": _as_used(config),
        "two_point": [group.entry for group in config.groups.values() if group.samples],
        "exact": [group.name for group in config.groups.values() if group.kind == "formula"],
        # Logs outlive the jobs that a refinement removes; only these outputs' warnings count.
        "upstream": [
            *(skim for sample in sorted(config.samples) for skim in events.skims(config, sample)),
            *leaves(likelihood.merge(config, "likelihood").inputs),
            *[paths.BINNED_LIKELIHOOD] * bool(values["compare_binned"]),
        ],
    }
    return Job("write the report", inputs, params)


def _as_used(config: Config) -> dict[str, Any]:
    """The config with overrides resolved, so that how a setting was written does not matter."""
    values = {key: value for key, value in config.values.items() if key != "learner"}
    values["ratios"] = values["ratios"] | {"learner": config.ratio_learner}
    values["validation"] = values["validation"] | {
        "classifier": config.two_sample_learner,
        "compare": config.compared_learners,
    }
    values["processes"] = {
        name: entry | {SMEFT: config.processes[name].smeft or False}
        for name, entry in values["processes"].items()
    }
    for name, entry in values["processes"].items():
        if "files" in entry:
            entry["files"] = list(config.samples[name].files.values())
    values["nuisances"] = dict(values["nuisances"])
    for group in config.groups.values():
        resolved = {"processes": group.processes, **group.model}
        if group.name == group.entry:
            resolved["parameters"] = group.parameters
        if group.kind == "luminosity" or group.samples:
            del resolved["processes"]
        if isinstance(values["nuisances"][group.entry].get("points"), list):
            resolved["points"] = group.points
        values["nuisances"][group.entry] = values["nuisances"][group.entry] | resolved
    return values
