"""The jobs of the inference stage. Only those that draw import the plots."""

import tempfile
from collections.abc import Iterator
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from refinable.errors import RefinableError
from refinable.events.event_sets import read_event_set
from refinable.inference import impacts as nuisances
from refinable.inference import scan_batches, toy_studies
from refinable.inference.interval_table import (
    INTERVAL_COLUMNS,
    interval_entries,
    interval_rows,
    upper_ends,
)
from refinable.inference.limits import summarise_limits
from refinable.inference.measured import own_scans, what_is_measured
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.minimiser.stored_shortcuts import load_for_fits
from refinable.inference.scans import Grid, find_grid, profiler_for
from refinable.inference.substitution import along
from refinable.inference.thresholds import CONVENTIONS, convention_for, thresholds
from refinable.model import Likelihood
from refinable.stages.common.job import File, Job
from refinable.stages.inference import by_poi, records
from refinable.stages.likelihood import run as merging
from refinable.stages.likelihood.records import ChannelFiles
from refinable.storage import read_arrays, read_json, write_arrays, write_csv, write_json

_EXPECTED = "expected"


def poi_batch(job: records.PoiBatch) -> None:
    """Store some POIs' parts of the intervals, limits, directions and impacts."""
    likelihood, pois = load_for_fits(job.inputs.likelihood), job.params.pois
    convention = (about := _about(likelihood, job.params.convention))["convention"]
    parts = {"about": about, "intervals": by_poi.interval_part(likelihood, convention, pois)}
    if not job.params.intervals_only:
        parts["limits"] = by_poi.limit_part(likelihood, job.params.convention, pois)
        parts["directions"] = own_scans(likelihood, convention, pois)
        parts["impacts"] = msgspec.to_builtins(nuisances.impacts_by_poi(likelihood, pois))
    write_json(job.outputs.path, by_poi.KIND, parts)


def intervals(job: records.Intervals) -> None:
    """Find each POI's intervals, with the other POIs fixed at the SM and with them profiled."""
    if batches := job.inputs.batches:
        about = read_json(batches[0], by_poi.KIND)["about"]
        found = by_poi.joined(batches, "intervals")
    else:
        likelihood = load_for_fits(job.inputs.likelihood)
        about = _about(likelihood, job.params.convention)
        found = by_poi.interval_part(likelihood, about["convention"], likelihood.pois)
    content = about | {"meaning": CONVENTIONS[about["convention"]]} | found
    write_json(job.outputs.summary, "intervals", content)
    write_csv(job.outputs.table, INTERVAL_COLUMNS, interval_rows(found["intervals"], about))


def _about(likelihood: Likelihood, convention: str) -> dict[str, Any]:
    return {
        "convention": convention_for(likelihood.data, convention),
        "data": likelihood.data.label,
    }


def limits(job: records.Limits) -> None:
    """Store the expected intervals and their bands, the tests of the SM, and the binned twin's."""
    files = job.inputs
    entries = read_json(files.intervals, "intervals")["intervals"]
    twin = load_for_fits(files.binned) if files.binned else None
    likelihood = load_for_fits(files.likelihood)
    convention = convention_for(likelihood.data, job.params.convention)  # the expected ones' too
    parts = by_poi.joined(files.batches, "limits")
    parts = parts or by_poi.limit_part(likelihood, job.params.convention, likelihood.pois)
    found = summarise_limits(likelihood, entries, convention, twin, parts)
    write_json(
        job.outputs.path, "limits", found | {"upper_ends": upper_ends(entries, likelihood.sm)}
    )


def directions(job: records.Directions) -> None:
    """Store the eigen-directions with their limits, the flat ones, and the linear limits."""
    likelihood, params = load_for_fits(job.inputs.likelihood), job.params
    expected = read_json(job.inputs.limits, "limits")["expected"]
    parts = by_poi.joined(job.inputs.batches, "directions")
    found = what_is_measured(likelihood, expected, params.convention, params.directions, parts)
    write_json(job.outputs.path, "directions", found)


def energy_cut(job: records.EnergyCut) -> None:
    """Merge the same surrogates again under a cut, which matches them there, and fit."""
    params = job.params
    for files in job.inputs.values():
        features = read_event_set(next(iter(files.processes.values())).events).features
        if params.feature not in features:
            raise RefinableError(
                f"energy_cuts: there is no feature {params.feature}. "
                f"The features are {', '.join(features)}."
            )
    with tempfile.TemporaryDirectory(prefix="refinable-cut-") as scratch:
        parts = {name: str(Path(scratch, f"channel_{name}")) for name in job.inputs}
        for name, path in parts.items():
            merging.merge(Job("", job.inputs[name], params.merges.channels[name], File(path)))
        whole = parts.get("", str(Path(scratch, "whole")))
        if "" not in parts:
            merging.combine(Job("", ChannelFiles(parts, job.inputs), params.merges, File(whole)))
        likelihood = load_for_fits(whole)
        convention = convention_for(likelihood.data, params.convention)
        content = {
            "feature": params.feature,
            "cut": params.cut,
            "data": likelihood.data.label,
            "convention": convention,
            "expected_events": sum(float(own.expected.sum()) for own in likelihood.channels),
            "intervals": interval_entries(likelihood, convention, toys=True),
        }
    write_json(job.outputs.path, "energy_cut", content)


def impacts(job: records.Impacts) -> None:
    """Fit everything, and store and draw what the nuisances do to each POI."""
    from refinable.plots import nuisances as plots

    likelihood, files = load_for_fits(job.inputs.likelihood), job.outputs
    if parts := by_poi.joined(job.inputs.batches, "impacts"):
        parts["impacts"] = msgspec.convert(parts["impacts"], dict[str, list[nuisances.Impact]])
        parts["breakdown"] = msgspec.convert(parts["breakdown"], dict[str, nuisances.Breakdown])
    study = nuisances.study_nuisances(likelihood, parts)
    write_json(files.summary, "impacts", {"data": likelihood.data.label} | asdict(study))
    plots.plot_pulls(study.fit, likelihood.nuisances, files.pulls, study.units)
    plots.plot_correlations(study.fit, files.correlations)
    plots.plot_impacts(study.impacts, files.impacts, study.breakdown)
    plots.plot_breakdown(study.breakdown, files.breakdown)


def scan_grid(job: records.ScanGrid) -> None:
    """Find where a scan has to look, for each of its curves."""
    params, grids = job.params, {}
    for curve, profiler, convention, _ in _curves(job.inputs, params):
        threshold = max(thresholds(len(params.pois), convention).values())
        ranges = {} if curve == _EXPECTED else params.ranges  # those are chosen for the data
        grids[curve] = asdict(find_grid(profiler, params.pois, threshold, params.points, ranges))
    write_json(job.outputs.path, "scan_grid", {"curves": grids})


def scan_batch(job: records.ScanBatch) -> None:
    """Profile one strip of each of a scan's patches."""
    params, grids = job.params, _grids(job.inputs)
    arrays: dict[str, Any] = {}
    for curve, profiler, *_ in _curves(job.inputs, params):
        arrays |= scan_batches.profile_batch(
            curve, profiler, params.pois, grids[curve], params.batch, params.batches
        )
    write_arrays(job.outputs.path, "scan_batch", {}, arrays)


def scan(job: records.Scan) -> None:
    """Join a scan's batches into contours, a table of its points and a figure."""
    from refinable.plots.scans import plot_scan

    params, grids = job.params, _grids(job.inputs)
    batches = [read_arrays(path, "scan_batch")[1] for path in job.inputs.batches]
    results, about = {}, dict[str, Any]()
    for curve, profiler, convention, sm in _curves(job.inputs, params):
        levels = thresholds(len(params.pois), convention)
        results[curve] = scan_batches.join_batches(
            curve, profiler, params.pois, grids[curve], batches, levels
        )
        at_sm = {poi: sm[poi] for poi in params.pois}
        about = about or {"data": profiler.objective.label, "convention": convention, "sm": at_sm}
    content = about | {
        "pois": params.pois,
        "other_pois": params.other_pois,
        "curves": {curve: scan_batches.described(result) for curve, result in results.items()},
    }
    write_json(job.outputs.summary, "scan", content)
    rows = [[curve, *row] for curve in results for row in scan_batches.point_rows(results[curve])]
    write_csv(job.outputs.table, ["curve", *params.pois, "q", "converged"], rows)
    plot_scan(content, params.labels, job.outputs.figure)


def toy_batch(job: records.ToyBatch) -> None:
    """Draw and fit one batch of a study's toys: at each tested point, and at the SM."""
    params = job.params
    study = _study(job.inputs.likelihood, params)
    points = study.tested_points(params.points)
    numbers = toy_studies.batch_numbers(params.toys, params.batch, params.batches)
    arrays = study.statistics(params.study, points, numbers)
    write_arrays(job.outputs.path, "toy_batch", {"points": points}, arrays)


def toys(job: records.Toys) -> None:
    """Join a study's batches: coverage, the asymptotic formulae, and an interval."""
    from refinable.plots.toys import plot_toys

    params = job.params
    study = _study(job.inputs.likelihood, params)
    about, batches = zip(*(read_arrays(p, "toy_batch") for p in job.inputs.batches), strict=True)
    at_point, at_sm = toy_studies.joined(batches)
    found = study.summarised(about[0]["points"], at_point, at_sm)
    calibrated = study.calibrated_intervals(found, params.convention)
    content = {
        "pois": params.pois,
        "other_pois": params.other_pois,
        "source": params.source,
        "data": study.likelihood.data.label,
        "calibrated_intervals": {n: list(map(asdict, calibrated[n])) for n in calibrated},
        "points": list(map(asdict, found)),
    }
    write_json(job.outputs.summary, "toys", content)
    plot_toys(found, at_point, at_sm, params.labels, job.outputs.figure)


class _Curve(NamedTuple):
    name: str
    profiler: Profiler
    convention: str
    sm: dict[str, float]


def _curves(files: records.Curves, params: records.Scanning) -> Iterator[_Curve]:
    """Given data, the main curve is followed by its expectation in the same convention."""
    load = lru_cache(maxsize=1)(load_for_fits)
    main = "profiled" if "profiled" in files.curves else next(iter(files.curves))
    for curve, path in files.curves.items():
        whole = load(path)
        shown = {curve: whole}
        if curve == main and (whole.is_observed or whole.injected):
            shown[_EXPECTED] = whole.with_data()
        convention = convention_for(whole.data, params.convention)
        for name, likelihood in shown.items():
            if params.directions:
                own = {poi: {poi: 1.0} for poi in params.pois if likelihood.sm.get(poi) == 0}
                likelihood = along(likelihood, params.directions | own)
            frozen = likelihood.nuisances if curve == "frozen" else []
            profiler = profiler_for(likelihood, params.pois, params.other_pois, frozen)
            yield _Curve(name, profiler, convention, likelihood.sm)


def _grids(files: records.Curves) -> dict[str, Grid]:
    assert files.grid
    stored = read_json(files.grid, "scan_grid")["curves"]
    return {curve: Grid(**grid) for curve, grid in stored.items()}


def _study(path: str, params: records.ToyStudy) -> toy_studies.ToyStudy:
    return toy_studies.ToyStudy(load_for_fits(path), params.pois, params.other_pois, params.source)
