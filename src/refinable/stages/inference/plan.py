"""The jobs that fit the likelihood: intervals, directions, impacts, scans and toys."""

from math import ceil

from msgspec.structs import asdict, replace

from refinable.config import Config
from refinable.config.schema import suggest
from refinable.errors import RefinableError
from refinable.polynomial import MANY_POIS
from refinable.stages.common import paths
from refinable.stages.common.captions import labels_of
from refinable.stages.common.channels import in_each_channel
from refinable.stages.common.job import File, Job, Nothing
from refinable.stages.inference import records
from refinable.stages.likelihood.attaching import attaching, files_of
from refinable.stages.likelihood.plan import merge
from refinable.stages.likelihood.records import Combining, Merging

_IN_A_BATCH = 4  # POIs


def poi_batch(config: Config, batch: str) -> records.PoiBatch:
    """Return the job that finds all that concerns each of a few POIs by itself."""
    if (path := paths.POI_BATCH.format(batch=batch)) not in (known := poi_batches(config)):
        raise RefinableError(f"These POIs have no batch {batch}. {suggest(path, known)}")
    pois = config.values["pois"][_IN_A_BATCH * int(batch) :][:_IN_A_BATCH]
    return Job(
        f"fit {', '.join(pois)}",
        records.Fitted(paths.LIKELIHOOD),
        records.SomePois(config.values["convention"], pois, bool(config.name)),
        File(path),
    )


def poi_batches(config: Config) -> list[str]:
    """Return the files of all such jobs. A few POIs need none."""
    count = len(config.values["pois"])
    numbers = range(ceil(count / _IN_A_BATCH) * (count > MANY_POIS))
    return [paths.POI_BATCH.format(batch=number) for number in numbers]


def intervals(config: Config) -> records.Intervals:
    """Return the job that finds each POI's intervals."""
    return Job(
        "find the intervals",
        records.Joined(paths.LIKELIHOOD, batches=poi_batches(config)),
        records.Convention(config.values["convention"]),
        records.IntervalFiles(paths.INTERVALS, paths.INTERVALS_TABLE),
    )


def limits(config: Config) -> records.Limits:
    """Return the job that finds what stands beside the intervals."""
    twin = paths.BINNED_LIKELIHOOD if config.values["compare_binned"] else None
    return Job(
        "find the expected limits and test the SM",
        records.Limited(paths.LIKELIHOOD, paths.INTERVALS, twin, batches=poi_batches(config)),
        records.Convention(config.values["convention"]),
        File(paths.LIMITS),
    )


def directions(config: Config) -> records.Directions:
    """Return the job that finds which directions the data measures."""
    return Job(
        "find the directions that the data measures",
        records.Measured(paths.LIKELIHOOD, paths.LIMITS, batches=poi_batches(config)),
        records.Measuring(config.values["convention"], config.values["directions"]),
        File(paths.DIRECTIONS),
    )


def energy_cut(config: Config, feature: str, cut: str) -> records.EnergyCut:
    """Return the job that merges and fits the events below one cut."""
    if (path := paths.ENERGY_CUT.format(feature=feature, cut=cut)) not in (
        known := energy_cut_files(config).get(feature, [])
    ):
        raise RefinableError(f"energy_cuts has no {cut} for {feature}. {suggest(path, known)}")
    merges = in_each_channel(config, lambda own: merge(own, "likelihood"))
    below = {name: _below(job.params, feature, float(cut)) for name, job in merges.items()}
    joined = attaching(config)
    combining = Combining(config.values["pois"], config.correlations, below, joined)
    # With channels the imported models join last, but the job's inputs go by channel.
    inputs = {n: replace(job.inputs, external=files_of(joined)) for n, job in merges.items()}
    return Job(
        f"find the intervals for {feature} < {cut}",
        inputs,
        records.Cutting(config.values["convention"], feature, float(cut), combining),
        File(path),
    )


def energy_cut_files(config: Config) -> dict[str, list[str]]:
    """Return by feature the results of its cuts, the lowest first."""
    return {
        feature: [paths.ENERGY_CUT.format(feature=feature, cut=f"{c:.12g}") for c in sorted(cuts)]
        for feature, cuts in sorted(config.values["energy_cuts"].items())
    }


def _below(params: Merging, feature: str, cut: float) -> Merging:
    regions = {}
    for name, region in (params.regions or {"all": {"where": {}, "bins": {}}}).items():
        low, high = region["where"].get(feature, (None, None))
        if low is None or low < cut:
            bounds = [low, cut if high is None else min(high, cut)]
            regions[name] = region | {"where": region["where"] | {feature: bounds}}
    if not regions:
        raise RefinableError(f"energy_cuts.{feature}: no region is left under {cut:g}. Raise it.")
    return replace(params, regions=regions)


def impacts(config: Config) -> records.Impacts:
    """Return the job that fits everything and ranks the nuisances."""
    return Job(
        "find pulls, impacts and the breakdown",
        records.Joined(paths.LIKELIHOOD, batches=poi_batches(config)),
        Nothing(),
        records.ImpactFiles(
            paths.IMPACTS, *paths.IMPACT_FIGURES, *map(paths.as_pdf, paths.IMPACT_FIGURES)
        ),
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
    outputs = (paths.SCAN, paths.SCAN_TABLE, paths.SCAN_FIGURE, paths.as_pdf(paths.SCAN_FIGURE))
    params = _scanning(config, scan)
    return Job(
        f"draw the scan {scan}",
        records.Curves(_curves(config, scan), paths.SCAN_GRID.format(scan=scan), batches),
        records.DrawnScan(**asdict(params), labels=labels_of(config).only(params.pois)),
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
    labels, figure = labels_of(config).only(settings["pois"]), paths.TOYS_FIGURE.format(study=study)
    return Job(
        f"summarise the toys {study}",
        records.ToyBatches(paths.LIKELIHOOD, batches),
        records.ToyStudySummary(**settings, convention=config.values["convention"], labels=labels),
        records.ToyFiles(paths.TOYS.format(study=study), figure, paths.as_pdf(figure)),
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
    named = {key: axis for key, axis in config.values["directions"].items() if key in own["pois"]}
    return records.Scanning(**own, convention=config.values["convention"], directions=named)
