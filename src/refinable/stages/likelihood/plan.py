"""The job that merges surrogates into a likelihood."""

from typing import Any

from refinable.config import Config
from refinable.config.nuisances import RATIO, SMEFT
from refinable.plan import paths
from refinable.plan.events import nominal_events, observed_events, varied_inputs
from refinable.plan.job import Job
from refinable.plan.surrogates import surrogate_names, surrogate_owners


def merge(config: Config, likelihood: str) -> Job:
    """``likelihood`` is its folder in results/: the main one, the binned twin or a replica's."""
    values = config.values
    replica = likelihood.split("/")[1] if "/" in likelihood else None
    inputs, params = simulation(config)
    names = surrogate_names(config)
    pattern = paths.SURROGATE if replica is None else paths.REPLICA_SURROGATE
    for process, files in inputs["processes"].items():
        own = [name for name in names if process in surrogate_owners(config, name)]
        files["surrogates"] = {
            n: pattern.format(process=process, name=n, replica=replica) for n in own
        }
        if replica is None:
            files["columns"] = {n: paths.COLUMNS.format(process=process, name=n) for n in names}
    inputs["observed"] = observed_events(config)
    params |= {key: values[key] for key in ("pois", "regions", "overflow")}
    params |= {"nuisances": _nuisances(config), "inject": values["data"]["inject"]}
    params["replica"] = replica and int(replica)
    if f"results/{likelihood}" == paths.BINNED_LIKELIHOOD:
        regions = values["regions"] or {"all": {"where": {}, "bins": {}}}
        params["regions"] = {
            name: region | {"bins": region["bins"] or values["compare_binned"]}
            for name, region in regions.items()
        }
    return Job(f"merge results/{likelihood}", inputs, params)


def simulation(config: Config) -> tuple[dict[str, Any], dict[str, Any]]:
    """The inputs and params from which `jobs.simulation` loads every process and variation."""
    files, settings = {}, {}
    for name, process in config.processes.items():
        groups = [group for group in config.groups.values() if name in group.processes]
        trained = [group for group in groups if group.model]
        files[name] = {
            "events": nominal_events(name),
            SMEFT: paths.WEIGHTS.format(process=name, name=SMEFT) if process.smeft else None,
            "varied": {group.name: varied_inputs(name, group) for group in trained},
        }
        settings[name] = {
            "normalisation": process.sample.normalisation,
            RATIO: process.against,
            "rates": [[g.parameters[0], g.source["uncertainty"]] for g in groups if g.is_rate],
            "alternatives": {g.name: g.samples[name].normalisation for g in groups if g.samples},
        }
    params = {key: config.values[key] for key in ("luminosity", "held_out")}
    points = {group.name: group.points for group in config.groups.values() if group.model}
    return {"processes": files}, params | {"processes": settings, "points": points}


def _nuisances(config: Config) -> list[dict[str, Any]]:
    return [
        {"name": name, "group": g.entry, "prior": g.prior, "correlated_with": g.correlated_with}
        for g in config.groups.values()
        for name in g.parameters
    ]
