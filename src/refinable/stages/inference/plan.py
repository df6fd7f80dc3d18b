"""The jobs that fit the likelihood: intervals, impacts, scans and toys."""

from typing import Any

from refinable.config import Config
from refinable.plan import paths
from refinable.plan.job import Job


def intervals(config: Config) -> Job:
    params = {"convention": config.values["convention"]}
    return Job("find the intervals", {"likelihood": paths.LIKELIHOOD}, params)


def impacts(config: Config) -> Job:
    return Job("find pulls, impacts and the breakdown", {"likelihood": paths.LIKELIHOOD})


def scan_grid(config: Config, scan: str) -> Job:
    inputs, params = _scan(config, scan)
    return Job(f"find the ranges of the scan {scan}", inputs, params)


def scan_batch(config: Config, scan: str, batch: str) -> Job:
    inputs, params = _scan(config, scan)
    inputs["grid"] = paths.SCAN_GRID.format(scan=scan)
    params |= {"batch": int(batch), "batches": config.values["scans"][scan]["batches"]}
    return Job(f"profile batch {batch} of the scan {scan}", inputs, params)


def scan(config: Config, scan: str) -> Job:
    inputs, params = _scan(config, scan)
    inputs["grid"] = paths.SCAN_GRID.format(scan=scan)
    batches = range(config.values["scans"][scan]["batches"])
    inputs["batches"] = [paths.SCAN_BATCH.format(scan=scan, batch=batch) for batch in batches]
    return Job(f"draw the scan {scan}", inputs, params)


def toy_batch(config: Config, study: str, batch: str) -> Job:
    params = config.values["toys"][study] | {"study": study, "batch": int(batch)}
    return Job(f"fit batch {batch} of the toys {study}", {"likelihood": paths.LIKELIHOOD}, params)


def toys(config: Config, study: str) -> Job:
    settings = config.values["toys"][study]
    batches = [paths.TOY_BATCH.format(study=study, batch=n) for n in range(settings["batches"])]
    inputs = {"likelihood": paths.LIKELIHOOD, "batches": batches}
    params = settings | {"convention": config.values["convention"]}
    return Job(f"summarise the toys {study}", inputs, params)


def _scan(config: Config, name: str) -> tuple[dict[str, Any], dict[str, Any]]:
    settings = config.values["scans"][name]
    curves = {
        curve: paths.BINNED_LIKELIHOOD if curve == "binned" else paths.LIKELIHOOD
        for curve in settings["curves"]
        if curve != "replicas"
    }
    if "replicas" in settings["curves"]:
        for replica in range(config.values["validation"]["replicas"]):
            curves[f"replica_{replica}"] = paths.REPLICA_LIKELIHOOD.format(replica=replica)
    params = {key: settings[key] for key in ("pois", "other_pois", "points", "ranges")}
    return {"curves": curves}, params | {"convention": config.values["convention"]}
