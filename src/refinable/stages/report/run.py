"""The jobs of the report stage."""

from refinable.errors import RefinableError
from refinable.events.event_sets import read_event_set
from refinable.model import Likelihood
from refinable.plots.features import plot_features
from refinable.plots.scans import plot_all_scans
from refinable.polynomial import polynomial_terms
from refinable.report import findings
from refinable.report.page import render_page
from refinable.report.surrogates import surrogate_row, with_compared
from refinable.stages.job import leaves
from refinable.stages.logs import logged_warnings
from refinable.stages.report import records
from refinable.storage import read_csv, read_json, write_json, write_text
from refinable.validation.base_points import smeft_weights
from refinable.variations.stored import read_weights


def features(job: records.Features) -> None:
    """Draw a process's features at the SM and with each Wilson coefficient switched on."""
    events, params = read_event_set(job.inputs.events), job.params
    if not (columns := events.matching(params.patterns)):
        raise RefinableError(
            f"feature_plots: {params.patterns} is none of {', '.join(events.features)}."
        )
    terms = polynomial_terms(params.pois, params.degree)
    weights = smeft_weights(terms, events.weight, read_weights(job.inputs.smeft))
    plot_features(columns, events.weight, weights, job.outputs.path)


def report(job: records.Report) -> None:
    """Gather every result into one page, and its warnings into verdicts.json."""
    files, params = job.inputs, job.params
    likelihood = Likelihood.load(files.likelihood)
    scans = {name: read_json(scan.summary, "scan") for name, scan in files.scans.items()}
    plot_all_scans(list(scans.values()), job.outputs.contours)
    impacts = read_json(files.impacts.summary, "impacts")
    closure = read_json(files.closure, "closure")["tests"]
    statistics = files.statistics and read_json(files.statistics, "simulation_statistics")
    used, compared = [], []
    for channel in likelihood.channels:
        own = files.channels[channel.name]
        used += [surrogate_row(channel, each.summary, each.figure) for each in own.surrogates]
        compared += [surrogate_row(channel, each.summary, each.figure) for each in own.compared]
    used.sort(key=lambda row: row["passed"])
    expected, effective = findings.effective_events(likelihood)
    intervals = read_json(files.intervals, "intervals")
    plain = intervals.get("without_simulation_statistics")
    two_point = {prior.group for prior in likelihood.priors if prior.name in params.two_point}
    cautions = [
        *(() if plain else findings.thin_simulation(expected, effective, bool(statistics))),
        *findings.few_events(intervals["intervals"], params.sources),
        *findings.closure_failures(closure),
        *findings.dominant_two_point(impacts, sorted(two_point)),
        *logged_warnings({*params.upstream, *leaves(files)}),
    ]
    page = render_page(
        params.config,
        intervals=intervals,
        plain=plain,
        limiting=list(findings.limiting_samples(intervals["intervals"])),
        statistics=statistics,
        cautions=cautions,
        surrogates=with_compared(used, compared),
        exact=params.exact,
        scans=scans,
        all_contours=job.outputs.contours,
        impacts=impacts,
        closure=closure,
        toys={name: read_json(study.summary, "toys") for name, study in files.toys.items()},
        cutflows={name: read_csv(own.cutflow) for name, own in files.channels.items()},
        alone={
            name: read_json(own.intervals, "intervals")["intervals"]
            for name, own in files.channels.items()
            if own.intervals
        },
        files=files,
    )
    write_text(job.outputs.page, page)
    warned = [f"{row['process']}/{row['name']}" for row in used if not row["passed"]]
    verdicts = {"cautions": cautions, "surrogates_warned": warned}
    write_json(job.outputs.verdicts, "verdicts", verdicts)
