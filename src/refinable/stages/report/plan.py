"""The jobs that compare the model with the data, draw, report and export."""

from collections.abc import Callable, Iterable
from typing import Any

from refinable.config import Config
from refinable.config.analysis import OBSERVED
from refinable.config.channels import STUDIES
from refinable.config.compared import trained_surrogates
from refinable.names import SMEFT
from refinable.stages.common import paths
from refinable.stages.common.captions import labels_of
from refinable.stages.common.channels import in_each_channel
from refinable.stages.common.job import Figured, File, Job, Nothing, leaves
from refinable.stages.events.blinding import unblinding_record
from refinable.stages.events.plan import nominal_events, polynomial, skims, smeft_events
from refinable.stages.inference import plan as inference
from refinable.stages.likelihood.attaching import attaching, files_of
from refinable.stages.likelihood.plan import are_all_binned, merge
from refinable.stages.report import records
from refinable.stages.surrogates.plan import surrogate_owners


def goodness_of_fit(config: Config) -> records.GoodnessOfFit:
    """Return the job that tests the fit against the data that may be seen."""
    return Job(
        "test the goodness of fit",
        _compared_files(config),
        records.Testing(
            in_each_channel(config, _opening), config.values["goodness_of_fit"]["toys"]
        ),
        File(paths.GOODNESS_OF_FIT),
    )


def distributions(config: Config) -> records.Distributions:
    """Return the job that fills the histograms of the model and the data."""
    return Job(
        "fill the distributions and the yields",
        _compared_files(config),
        records.Comparing(in_each_channel(config, _opening)),
        records.DistributionFiles(paths.DISTRIBUTIONS, paths.YIELDS),
    )


def _compared_files(config: Config) -> records.ComparedFiles:
    def events(own: Config) -> records.EventFiles:
        observed = nominal_events(OBSERVED) if OBSERVED in own.samples else None
        nominal = {name: nominal_events(name) for name in own.processes}
        samples = {name: sets for name in own.processes if (sets := smeft_events(own, name))}
        return records.EventFiles(nominal, observed, samples)

    return records.ComparedFiles(paths.LIKELIHOOD, paths.LIMITS, in_each_channel(config, events))


def _opening(config: Config) -> records.Opening:
    data = config.values["data"]
    control = sorted(data.get("control_regions", [])) if data["blind"] else None
    return records.Opening(config.values.get("held_out"), control)


def features(config: Config, process: str, page: str) -> records.Features:
    """Return the job that draws one page of a process's features."""
    smeft = polynomial(config, process)
    weights = paths.WEIGHTS.format(process=process, name=SMEFT)
    outputs = (paths.FEATURES_FIGURE, paths.FEATURES_PDF)
    return Job(
        f"draw {process} under SMEFT variations ({page})",
        records.FeatureFiles(nominal_events(process), weights, smeft_events(config, process)),
        records.FeaturePage(
            smeft.pois, smeft.degree, config.values["feature_plots"][page], labels_of(config)
        ),
        records.Picture(*(pattern.format(process=process, page=page) for pattern in outputs)),
    )


def figures(config: Config) -> records.Figures:
    """Return the job that draws the stored results."""
    values = config.values
    inputs = records.DrawnFiles(
        paths.INTERVALS,
        paths.LIMITS,
        paths.DIRECTIONS,
        paths.DISTRIBUTIONS,
        paths.IMPACTS,
        inference.energy_cut_files(config),
        paths.SIMULATION_STATISTICS if values["validation"]["replicas"] else None,
        {study: paths.TOYS.format(study=study) for study in values["toys"]},
    )
    params = records.Drawing(
        labels_of(config),
        in_each_channel(config, lambda own: labels_of(own).luminosity),
        values["figures"]["separate"],
        values["new_physics_scale"],
    )
    return Job("draw the figures", inputs, params, File(paths.FIGURES))


def report(config: Config) -> records.Report:
    """Return the job that gathers every result into one page."""
    values = config.values

    def each_of(section: str, build: Callable[[Config, str], Any]) -> dict[str, Figured]:
        written = {name: build(config, name).outputs for name in sorted(values[section])}
        return {name: Figured(files.summary, files.figure) for name, files in written.items()}

    has_data = any(own.observed for own in _compared_files(config).events.values())
    inputs = records.Results(
        likelihood=paths.LIKELIHOOD,
        intervals=paths.INTERVALS,
        limits=paths.LIMITS,
        directions=paths.DIRECTIONS,
        yields=paths.YIELDS,
        figures=paths.FIGURES,
        goodness_of_fit=paths.GOODNESS_OF_FIT if has_data else None,
        energy_cuts=inference.energy_cut_files(config),
        impacts=inference.impacts(config).outputs,
        closure=paths.CLOSURE,
        scans=each_of("scans", inference.scan),
        toys=each_of("toys", inference.toys),
        statistics=paths.SIMULATION_STATISTICS if values["validation"]["replicas"] else None,
        channels=in_each_channel(config, _channel_results),
        synchronisation=paths.SYNCHRONISATION if values["learned_bins"]["synchronise"] else None,
    )
    channels = config.each_channel
    groups = [group for own in channels for group in own.groups.values()]
    used = {name: _as_used(own) for name, own in config.channels.items()}
    params = records.Context(
        config={key: values[key] for key in ("pois", *STUDIES)} | {"channels": used}
        if used
        else _as_used(config),
        two_point=list(
            dict.fromkeys(g.parameters[0] for g in groups if g.samples and len(g.points) == 1)
        ),
        exact=list(dict.fromkeys(group.name for group in groups if group.kind == "formula")),
        sources={
            name: location
            for own in channels
            for process in surrogate_owners(own, SMEFT)
            for sample in own.processes[process].samples.values()
            for name, location in sample.files.items()
        },
        upstream=[
            *leaves(in_each_channel(config, _upstream)),
            *files_of(attaching(config)),
            *inference.poi_batches(config) * bool(config.channels),
        ],
        labels=labels_of(config),
        scale=values["new_physics_scale"],
        batches=[
            f"{name if name == OBSERVED else name.partition('.')[0]}/{batch}"
            for own in channels
            for name, sample in sorted(own.samples.items())
            for batch in sample.batches
        ],
    )
    outputs = records.ReportFiles(
        paths.REPORT, paths.ALL_CONTOURS, paths.VERDICTS, paths.as_pdf(paths.ALL_CONTOURS)
    )
    return Job("write the report", inputs, params, outputs)


def hepdata(config: Config) -> records.Hepdata:
    """Return the job that writes the HEPData submission."""
    scans = {
        scan: (paths.SCAN.format(scan=scan), paths.SCAN_TABLE.format(scan=scan))
        for scan in config.values["scans"]
    }
    stored = paths.LIKELIHOOD, paths.LIMITS, paths.DIRECTIONS, paths.VERDICTS, paths.IMPACTS
    return Job(
        "write the HEPData submission",
        records.PublishedFiles(*stored, scans),
        labels_of(config),
        records.Submission(paths.HEPDATA, paths.HEPDATA_ARCHIVE),
    )


def smefit(config: Config) -> records.Smefit:
    """Return the job that writes a run card for SMEFiT."""
    return Job(
        "write the run card for SMEFiT",
        records.Fitted(paths.LIKELIHOOD, paths.INTERVALS, paths.VERDICTS),
        Nothing(),
        records.RunCard(paths.SMEFIT_CARD, paths.SMEFIT_MODULE),
    )


def _channel_results(config: Config) -> records.ChannelResults:
    def each_owner(names: Iterable[str], *patterns: str) -> list[Figured]:
        return [
            Figured(*(pattern.format(process=process, name=name) for pattern in patterns))
            for name in names
            for process in surrogate_owners(config, name)
        ]

    trained, compared = [], []
    if not are_all_binned(config.values["regions"]):
        trained = trained_surrogates(config.processes, config.groups)
        compared = sorted(config.compared_learners)
    return records.ChannelResults(
        cutflow=paths.CUTFLOW,
        intervals=paths.INTERVALS if config.name and config.values["pois"] else None,
        surrogates=each_owner(trained, paths.DIAGNOSTICS, paths.DIAGNOSTICS_FIGURE),
        compared=each_owner(compared, paths.COMPARED_DIAGNOSTICS, paths.COMPARED_FIGURE),
        features=[
            paths.FEATURES_FIGURE.format(process=process, page=page)
            for process in surrogate_owners(config, SMEFT)
            for page in sorted(config.values["feature_plots"])
        ],
        unblinded=unblinding_record(config),
    )


def _upstream(config: Config) -> list[str]:
    return [
        *(skim for sample in sorted(config.samples) for skim in skims(config, sample)),
        *leaves(merge(config, "likelihood").inputs),
        paths.LIKELIHOOD,
        *inference.poi_batches(config),
        *[paths.BINNED_LIKELIHOOD] * bool(config.values["compare_binned"]),
    ]


def _as_used(config: Config) -> dict[str, Any]:
    """The config with overrides resolved, so that how a setting was written does not matter."""
    values = {
        key: value
        for key, value in config.values.items()
        if key not in ("learner", "files_per_job")
    }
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
            spec = config.samples[name]
            entry["files"] = list((spec.parts["data"] if spec.parts else spec).files.values())
    values["nuisances"] = dict(values["nuisances"])
    for group in config.groups.values():
        resolved = {"processes": group.processes, **group.model}
        if group.name == group.entry:
            resolved["parameters"] = group.parameters
        if group.kind == "luminosity" or group.samples:
            del resolved["processes"]
        if values["nuisances"][group.entry].get("per"):  # these differ between its groups
            resolved = {k: v for k, v in resolved.items() if k in ("degree", "learner")}
        if isinstance(values["nuisances"][group.entry].get("points"), list):
            resolved["points"] = group.points
        values["nuisances"][group.entry] = values["nuisances"][group.entry] | resolved
    return values
