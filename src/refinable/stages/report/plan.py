"""The jobs that draw the features and write the report."""

from collections.abc import Callable, Iterable
from typing import Any

from refinable.config import Config
from refinable.config.channels import STUDIES
from refinable.config.compared import trained_surrogates
from refinable.names import SMEFT
from refinable.stages import paths
from refinable.stages.channels import in_each_channel
from refinable.stages.events.plan import nominal_events, polynomial, skims
from refinable.stages.inference import plan as inference
from refinable.stages.job import Figured, File, Job, leaves
from refinable.stages.likelihood.plan import merge
from refinable.stages.report import records
from refinable.stages.surrogates.plan import surrogate_owners


def features(config: Config, process: str, page: str) -> records.Features:
    """Return the job that draws one page of a process's features."""
    smeft = polynomial(config, process)
    weights = paths.WEIGHTS.format(process=process, name=SMEFT)
    return Job(
        f"draw {process} under SMEFT variations ({page})",
        records.FeatureFiles(nominal_events(process), weights),
        records.FeaturePage(smeft.pois, smeft.degree, config.values["feature_plots"][page]),
        File(paths.FEATURES_FIGURE.format(process=process, page=page)),
    )


def report(config: Config) -> records.Report:
    """Return the job that gathers every result into one page."""
    values = config.values

    def each_of(section: str, build: Callable[[Config, str], Any]) -> dict[str, Figured]:
        written = {name: build(config, name).outputs for name in sorted(values[section])}
        return {name: Figured(files.summary, files.figure) for name, files in written.items()}

    inputs = records.Results(
        likelihood=paths.LIKELIHOOD,
        intervals=paths.INTERVALS,
        impacts=inference.impacts(config).outputs,
        closure=paths.CLOSURE,
        scans=each_of("scans", inference.scan),
        toys=each_of("toys", inference.toys),
        statistics=paths.SIMULATION_STATISTICS if values["validation"]["replicas"] else None,
        channels=in_each_channel(config, _channel_results),
    )
    channels = list(config.channels.values()) or [config]
    groups = [group for own in channels for group in own.groups.values()]
    used = {name: _as_used(own) for name, own in config.channels.items()}
    params = records.Context(
        config={key: values[key] for key in ("pois", *STUDIES)} | {"channels": used}
        if used
        else _as_used(config),
        two_point=list(dict.fromkeys(group.parameters[0] for group in groups if group.samples)),
        exact=list(dict.fromkeys(group.name for group in groups if group.kind == "formula")),
        sources={
            name: location
            for own in channels
            for process in surrogate_owners(own, SMEFT)
            for name, location in own.samples[process].files.items()
        },
        upstream=list(leaves(in_each_channel(config, _upstream))),
    )
    outputs = records.ReportFiles(paths.REPORT, paths.ALL_CONTOURS, paths.VERDICTS)
    return Job("write the report", inputs, params, outputs)


def _channel_results(config: Config) -> records.ChannelResults:
    def each_owner(names: Iterable[str], *patterns: str) -> list[Figured]:
        return [
            Figured(*(pattern.format(process=process, name=name) for pattern in patterns))
            for name in names
            for process in surrogate_owners(config, name)
        ]

    trained = trained_surrogates(config.processes, config.groups)
    return records.ChannelResults(
        cutflow=paths.CUTFLOW,
        intervals=paths.INTERVALS if config.name and config.values["pois"] else None,
        surrogates=each_owner(trained, paths.DIAGNOSTICS, paths.DIAGNOSTICS_FIGURE),
        compared=each_owner(
            sorted(config.compared_learners), paths.COMPARED_DIAGNOSTICS, paths.COMPARED_FIGURE
        ),
        features=[
            paths.FEATURES_FIGURE.format(process=process, page=page)
            for process in surrogate_owners(config, SMEFT)
            for page in sorted(config.values["feature_plots"])
        ],
    )


def _upstream(config: Config) -> list[str]:
    return [
        *(skim for sample in sorted(config.samples) for skim in skims(config, sample)),
        *leaves(merge(config, "likelihood").inputs),
        paths.LIKELIHOOD,
        *[paths.BINNED_LIKELIHOOD] * bool(config.values["compare_binned"]),
    ]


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
