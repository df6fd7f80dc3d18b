"""One simulation of a known analysis, and what the product quotes for some data sets."""

import warnings
from dataclasses import dataclass

import numpy as np
from coverage_cases import merged, model, observed
from random_analyses import good_bins

from refinable.external.templates import plain_barlow_beeston
from refinable.inference.critical_values import significance, threshold_factors, toy_intervals
from refinable.inference.intervals import checked_intervals
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.thresholds import thresholds

CHI2 = thresholds(1, "wilks")
STARTS = 16


@dataclass
class Trial:
    q: float
    """At the true value of the tested POI."""
    covered: dict[int, bool]
    no_limit: bool
    significance: float | None = None
    """If there is a signal strength, and no signal."""
    binned_q: float | None = None
    width: float | None = None
    binned_width: float | None = None
    """These two are of the whole 95% intervals, and infinite where an end is missing."""
    is_in_interval: bool | None = None
    """Whether the truth is in that whole interval, which has a longer search for minima."""


def at_the_truth(data, poi, truth, fixed):
    """The profiler, its minimum with the POI at the truth, and the lowest one."""
    profiler = Profiler(data, fixed)
    held = profiler.minima({poi: truth}, random=2)[0]
    return (
        profiler,
        held,
        min(profiler.minima({}, [held.values], 2)[0], held, key=lambda m: m.value),
    )


def judged(data, poi, truth, fixed=None, is_search=False):
    """The quoted interval holds the truth exactly if q there is under the toys' threshold."""
    profiler, held, best = at_the_truth(data, poi, truth, fixed)
    q, index = held.value - best.value, data.names.index(poi)
    if index in profiler.unbounded:
        return Trial(q, dict.fromkeys(CHI2, True), no_limit=True)
    factors = threshold_factors(profiler, poi, held.values, best.values)
    trial = Trial(q, {level: q < CHI2[level] * factors[level] for level in CHI2}, no_limit=False)
    if is_search:
        is_excess = best.values[index] > 0 and q > 4  # toys matter only where it could be 3σ
        trial.significance = significance(profiler, poi, held, best, True) if is_excess else 0.0
    return trial


def barlow_beeston(analysis, parts):
    """The usual fit: the bins as they are simulated, with each sample's error in each bin."""
    regions = analysis.regions or good_bins(analysis)
    return plain_barlow_beeston(analysis.merged(*parts, regions=regions))


def whole_interval(data, analysis, with_toys):
    """With few events the workflow's search for all minima takes minutes, so this one is short."""
    profiler = Profiler(data, analysis.fixed)
    minima = profiler.minima({}, random=STARTS, within=CHI2[95])
    curve, pieces, _ = checked_intervals(
        profiler, analysis.poi, {95: CHI2[95]}, minima, precision=0.01
    )
    if with_toys:
        pieces = toy_intervals(curve, {95: CHI2[95]}, pieces)[0]
    return [
        (-np.inf if piece.low is None else piece.low, np.inf if piece.high is None else piece.high)
        for piece in pieces[95]
    ]


def trials(analysis, seed, data_sets, compared=False, widths=False):
    """If ``compared``, the binned fit sees the same data. ``widths`` are of the first data set."""
    rng, poi = np.random.default_rng(seed), analysis.poi
    truth, found = analysis.truth[poi], []
    with warnings.catch_warnings(action="ignore"):
        parts = analysis.simulate(rng)
        likelihood, binned = analysis.merged(*parts), compared and barlow_beeston(analysis, parts)
        for number in range(data_sets):
            x, auxiliary = analysis.observe(rng)
            data = likelihood.event_data(x, auxiliary=auxiliary)
            trial = judged(data, poi, truth, analysis.fixed, poi == "mu" and not truth)
            if binned:
                counts = binned.event_data(x, auxiliary=auxiliary)
                _, held, best = at_the_truth(counts, poi, truth, analysis.fixed)
                trial.binned_q = held.value - best.value
                if widths and not number:
                    ours = whole_interval(data, analysis, with_toys=True)
                    theirs = whole_interval(counts, analysis, with_toys=False)
                    trial.width, trial.binned_width = (np.diff(e).sum() for e in (ours, theirs))
                    trial.is_in_interval = any(low <= truth <= high for low, high in ours)
            found.append(trial)
    return found


def case_trials(case, seed, data_sets):
    """The same for one of `coverage_cases`."""
    rng, (poi, truth) = np.random.default_rng(seed), next(iter(case.truth.items()))
    with warnings.catch_warnings(action="ignore"):
        likelihood = merged(case, *model(case, rng), simulation_statistics=True)
        data = (likelihood.event_data(observed(case, rng)) for _ in range(data_sets))
        return [judged(each, poi, truth) for each in data]
