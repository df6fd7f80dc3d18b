"""The jobs of the report stage. Each imports what it alone needs, which is much of its time."""

import warnings
from dataclasses import asdict
from pathlib import Path
from typing import Any

from refinable.errors import RefinableError, RefinableWarning
from refinable.events.event_sets import read_event_set
from refinable.events.folds import is_held_out
from refinable.execution.logs import logged_warnings
from refinable.inference.minimiser.stored_shortcuts import load_for_fits
from refinable.model import Likelihood, Simulation
from refinable.polynomial import polynomial_terms
from refinable.report.quoting import quoted_intervals
from refinable.report.terminal import all_warnings
from refinable.stages.common.job import leaves
from refinable.stages.report import records
from refinable.storage import read_csv, read_json, write_csv, write_json, write_text
from refinable.validation.data.placement import Opened, Placed, opened, place
from refinable.variations.smeft_samples import read_pooled


def goodness_of_fit(job: records.GoodnessOfFit) -> None:
    """Store the p-value of the fit to all data, or while blind to the control regions'."""
    from refinable.validation.data.goodness_of_fit import goodness_of_fit as tested

    *_, fit = _compared(job.inputs, job.params)
    content: dict[str, Any] = {"p_value": None, "data": None}
    if fit:
        content = asdict(tested(fit, job.params.toys))
        content["data"] = "observed data" if fit.whole else "control regions"
    write_json(job.outputs.path, "goodness_of_fit", content)


def distributions(job: records.Distributions) -> None:
    """Store every region's histograms and yields, before and after the fit."""
    from refinable.inference.information import information_by_row
    from refinable.validation.data import distributions as filling

    likelihood, placed, fit = _compared(job.inputs, job.params)
    limits = read_json(job.inputs.limits, "limits")
    rows = information_by_row(likelihood, limits["expected"])
    found = filling.distributions(likelihood, placed, fit, rows, limits["upper_ends"])
    fitted = fit and ("the fit" if fit.whole else "the fit to the control regions")
    content = {
        "fit": fitted,
        "upper_ends": limits["upper_ends"],
        "histograms": list(map(asdict, found)),
    }
    write_json(job.outputs.histograms, "distributions", content)
    write_csv(job.outputs.yields, filling.YIELD_COLUMNS, filling.yield_rows(found))


def features(job: records.Features) -> None:
    """Draw a process's features at the SM and with each Wilson coefficient switched on."""
    from refinable.plots.features import plot_features
    from refinable.validation.feature_ratios import feature_ratios
    from refinable.validation.surrogates.base_points import smeft_weights
    from refinable.variations.stored import read_weights

    events, params = read_pooled(job.inputs.events, job.inputs.samples), job.params
    if not (columns := events.matching(params.patterns)):
        raise RefinableError(
            f"feature_plots: {params.patterns} is none of {', '.join(events.features)}."
        )
    terms = polynomial_terms(params.pois, params.degree)
    weights = smeft_weights(terms, events.weight, read_weights(job.inputs.smeft))
    found = {name: feature_ratios(x, events.weight, weights) for name, x in columns.items()}
    varying = {name: entry for name, entry in found.items() if entry and entry.ratios}
    plot_features(varying, params.labels, job.outputs.path)


def figures(job: records.Figures) -> None:
    """Draw the stored results into one folder, with an index of its figures."""
    from refinable.report.gallery import Gallery

    files, params = job.inputs, job.params
    toys = {name: read_json(path, "toys") for name, path in files.toys.items()}
    intervals = read_json(files.intervals, "intervals")
    quoted = quoted_intervals(intervals, _widened(files), toys)
    gallery = Gallery(Path(job.outputs.path), params.labels)
    gallery.add_limits(quoted, intervals, read_json(files.limits, "limits"), params.scale)
    gallery.add_directions(read_json(files.directions, "directions"))
    gallery.add_ranking(read_json(files.impacts, "impacts"))
    gallery.add_energy_cuts(_energy_cuts(files), intervals)
    stored = read_json(files.distributions, "distributions")
    gallery.add_distributions(stored, params.luminosities, params.separate)
    gallery.write_index()


def report(job: records.Report) -> None:
    """Gather every result into one page, and what is to be quoted into verdicts.json."""
    from refinable.plots.scans import plot_all_scans
    from refinable.report.gallery import read_index
    from refinable.report.page import render_page
    from refinable.report.results import Results
    from refinable.report.surrogates import surrogate_row

    files, params = job.inputs, job.params
    likelihood = Likelihood.load(files.likelihood)
    used, compared = [], []
    for channel in likelihood.channels:
        own = files.channels[channel.name]
        used += [surrogate_row(channel, each.summary, each.figure) for each in own.surrogates]
        compared += [surrogate_row(channel, each.summary, each.figure) for each in own.compared]
    alone = {name: own.intervals for name, own in files.channels.items() if own.intervals}
    results = Results(
        likelihood=likelihood,
        intervals=read_json(files.intervals, "intervals"),
        limits=read_json(files.limits, "limits"),
        directions=read_json(files.directions, "directions"),
        goodness=read_json(files.goodness_of_fit, "goodness_of_fit")
        if files.goodness_of_fit
        else None,
        impacts=read_json(files.impacts.summary, "impacts"),
        closure=read_json(files.closure, "closure")["tests"],
        statistics=_widened(files),
        scans={name: read_json(scan.summary, "scan") for name, scan in files.scans.items()},
        toys={name: read_json(study.summary, "toys") for name, study in files.toys.items()},
        energy_cuts=_energy_cuts(files),
        alone={name: read_json(path, "intervals")["intervals"] for name, path in alone.items()},
        yields=read_csv(files.yields),
        cutflows={name: read_csv(own.cutflow) for name, own in files.channels.items()},
        used=used,
        compared=compared,
        logged=logged_warnings({*params.upstream, *leaves(files)}, params.batches, params.prefix),
        two_point=params.two_point,
        sources=params.sources,
        scale=params.scale,
        unblinded={
            name: read_json(own.unblinded, "unblinded")["time"]
            for name, own in files.channels.items()
            if own.unblinded
        },
    )
    plot_all_scans(list(results.scans.values()), params.labels, job.outputs.contours)
    verdicts = results.verdicts()
    shown = {"gallery": read_index(Path(files.figures)), "all_contours": job.outputs.contours}
    steps = files.synchronisation and read_json(files.synchronisation, "synchronisation")
    stored = {"results": results, "verdicts": verdicts, "synchronisation": steps}
    about = {"name": params.labels.title or Path.cwd().name, "files": files, "exact": params.exact}
    page = render_page(params.config, **about, **stored, **shown)
    write_text(job.outputs.page, page)
    write_json(job.outputs.verdicts, "verdicts", verdicts)


def hepdata(job: records.Hepdata) -> None:
    """Write the intervals, scans and correlations as a HEPData submission, with the likelihood."""
    from refinable.publish import tables
    from refinable.publish.hepdata import write_submission

    files, labels = job.inputs, job.params
    verdicts = read_json(files.verdicts, "verdicts")
    cautions = _passed_on(verdicts, "the submission's comment", "submit")
    found = list(
        tables.interval_tables(verdicts["quoted"], read_json(files.limits, "limits"), labels)
    )
    fit = read_json(files.impacts, "impacts")["fit"]
    found += tables.correlation_tables(read_json(files.directions, "directions"), fit, labels)
    for name, (summary, table) in sorted(files.scans.items()):
        points = [list(row.values()) for row in read_csv(table)]
        found += tables.scan_tables(name, read_json(summary, "scan"), points, labels)
    outputs = job.outputs
    write_submission(found, labels, files.likelihood, outputs.index, outputs.archive, cautions)


def smefit(job: records.Smefit) -> None:
    """Write a run card for SMEFiT, and the module that it names."""
    from refinable.publish.smefit import MODULE, run_card

    entries, files = read_json(job.inputs.intervals, "intervals")["intervals"], job.outputs
    write_text(files.module, MODULE)
    folder = str(Path(files.card).parent)
    cautions = _passed_on(read_json(job.inputs.verdicts, "verdicts"), "the card's head", "fit")
    write_text(files.card, run_card(entries, files.module, job.inputs.likelihood, folder, cautions))


def _passed_on(verdicts: dict[str, Any], place: str, verb: str) -> list[str]:
    """The report's warnings, of which the analyst is reminded."""
    if cautions := list(all_warnings(verdicts)):
        finding = (
            f"the report has {len(cautions)} warning(s), and {place} lists them. "
            f"Read them before you {verb}."
        )
        warnings.warn(finding, RefinableWarning, stacklevel=1)
    return cautions


def _compared(
    files: records.ComparedFiles, params: records.Comparing
) -> tuple[Likelihood, list[Placed], Opened | None]:
    likelihood, placed = load_for_fits(files.likelihood), []
    for channel in likelihood.channels:
        own, opening = files.events[channel.name], params.channels[channel.name]
        simulations = {}
        for name, path in own.processes.items():
            events = read_pooled(path, own.samples.get(name, []))
            held_out = is_held_out(events.ids, opening.held_out or 1.0)
            simulations[name] = Simulation(events.x, events.weight, held_out)
        observed = read_event_set(own.observed).x if own.observed else None
        placed.append(place(channel, simulations, observed, opening.control_regions))
    start = read_json(files.limits, "limits")["best_fit"] if likelihood.observed else None
    return likelihood, placed, opened(likelihood, placed, start)


def _widened(files: records.DrawnFiles | records.Results) -> dict[str, Any] | None:
    return read_json(files.statistics, "simulation_statistics") if files.statistics else None


def _energy_cuts(files: records.DrawnFiles | records.Results) -> dict[str, list[dict[str, Any]]]:
    return {
        feature: [read_json(path, "energy_cut") for path in paths]
        for feature, paths in files.energy_cuts.items()
    }
