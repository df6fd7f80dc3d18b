"""The jobs that fit the likelihood: intervals, impacts, scans and toys."""

from msgspec.structs import asdict

from refinable.config import Config
from refinable.stages import paths
from refinable.stages.inference import records
from refinable.stages.job import Figured, File, Job, Nothing


def intervals(config: Config) -> records.Intervals:
    """Return the job that finds each POI's intervals."""
    return Job(
        "find the intervals",
        records.Fitted(paths.LIKELIHOOD),
        records.Convention(config.values["convention"]),
        records.IntervalFiles(paths.INTERVALS, paths.INTERVALS_TABLE),
    )


def impacts(config: Config) -> records.Impacts:
    """Return the job that fits everything and ranks the nuisances."""
    return Job(
        "find pulls, impacts and the breakdown",
        records.Fitted(paths.LIKELIHOOD),
        Nothing(),
        records.ImpactFiles(paths.IMPACTS, *paths.IMPACT_FIGURES),
    )


def scan_grid(config: Config, scan: str) -> records.ScanGrid:
    """Return the job that finds a scan's ranges."""
    return Job(
        f"find the ranges of the scan {scan}",
        records.Curves(_curves(config, scan)),
        _scanning(config, scan),
        File(paths.SCAN_GRID.format(scan=scan)),
    )


def scan_batch(config: Config, scan: str, batch: str) -> records.ScanBatch:
    """Return the job that profiles one batch of a scan's points."""
    batches = config.values["scans"][scan]["batches"]
    return Job(
        f"profile batch {batch} of the scan {scan}",
        records.Curves(_curves(config, scan), paths.SCAN_GRID.format(scan=scan)),
        records.ScanningBatch(**asdict(_scanning(config, scan)), batch=int(batch), batches=batches),
        File(paths.SCAN_BATCH.format(scan=scan, batch=batch)),
    )


def scan(config: Config, scan: str) -> records.Scan:
    """Return the job that joins a scan's batches into contours."""
    numbers = range(config.values["scans"][scan]["batches"])
    batches = [paths.SCAN_BATCH.format(scan=scan, batch=number) for number in numbers]
    outputs = (paths.SCAN, paths.SCAN_TABLE, paths.SCAN_FIGURE)
    return Job(
        f"draw the scan {scan}",
        records.Curves(_curves(config, scan), paths.SCAN_GRID.format(scan=scan), batches),
        _scanning(config, scan),
        records.ScanFiles(*(pattern.format(scan=scan) for pattern in outputs)),
    )


def toy_batch(config: Config, study: str, batch: str) -> records.ToyBatch:
    """Return the job that draws and fits one batch of a study's toys."""
    return Job(
        f"fit batch {batch} of the toys {study}",
        records.Fitted(paths.LIKELIHOOD),
        records.ToyStudyBatch(**config.values["toys"][study], study=study, batch=int(batch)),
        File(paths.TOY_BATCH.format(study=study, batch=batch)),
    )


def toys(config: Config, study: str) -> records.Toys:
    """Return the job that summarises a study's toys."""
    settings = config.values["toys"][study]
    batches = [paths.TOY_BATCH.format(study=study, batch=n) for n in range(settings["batches"])]
    return Job(
        f"summarise the toys {study}",
        records.ToyBatches(paths.LIKELIHOOD, batches),
        records.ToyStudySummary(**settings, convention=config.values["convention"]),
        Figured(paths.TOYS.format(study=study), paths.TOYS_FIGURE.format(study=study)),
    )


def _curves(config: Config, name: str) -> dict[str, str]:
    wanted = config.values["scans"][name]["curves"]
    curves = {
        curve: paths.BINNED_LIKELIHOOD if curve == "binned" else paths.LIKELIHOOD
        for curve in wanted
        if curve != "replicas"
    }
    if "replicas" in wanted:
        for replica in range(config.values["validation"]["replicas"]):
            curves[f"replica_{replica}"] = paths.REPLICA_LIKELIHOOD.format(replica=replica)
    return curves


def _scanning(config: Config, name: str) -> records.Scanning:
    settings = config.values["scans"][name]
    own = {key: settings[key] for key in ("pois", "other_pois", "points", "ranges")}
    return records.Scanning(**own, convention=config.values["convention"])
