"""The global fit, and what the nuisances do to it."""

import warnings
from dataclasses import asdict

from refinable.errors import RefinableWarning
from refinable.inference.fits import fit_from, global_minima
from refinable.inference.impacts import Impact, breakdown, impacts
from refinable.inference.profiler import Profiler
from refinable.inference.scans import profiler_for
from refinable.jobs import Task
from refinable.model import Likelihood
from refinable.plots import nuisances as plots
from refinable.storage import write_json


def run(task: Task) -> None:
    likelihood = Likelihood.load(task.inputs["likelihood"])
    everything = Profiler(likelihood.data)
    best = fit_from(everything, global_minima(everything)[0])
    if not best.converged:
        warnings.warn("the global fit did not converge.", RefinableWarning, stacklevel=1)
    groups: dict[str, list[str]] = {}
    for nuisance in likelihood.priors:
        groups.setdefault(nuisance.group, []).append(nuisance.name)
    # POI by POI with the others at the SM: together they have flat directions, along which an
    # impact says nothing about the nuisance.
    single, parts = {}, {}
    ranked: dict[str, list[Impact]] = {}
    for poi in likelihood.pois:
        profiler = profiler_for(likelihood, [poi], "fixed")
        minimum = global_minima(profiler)[0]
        single[poi] = fit_from(profiler, minimum, minos=[poi])
        ranked |= impacts(profiler, single[poi])
        parts[poi] = breakdown(profiler, minimum, poi, groups)
    summary, *figures = task.outputs
    content = {
        "data": likelihood.data.label,
        "fit": asdict(best),
        "single_poi_fits": {
            poi: {"value": fit.parameters[poi], "hesse": fit.errors[poi], "minos": fit.minos[poi]}
            for poi, fit in single.items()
        },
        "impacts": {poi: list(map(asdict, entries)) for poi, entries in ranked.items()},
        "breakdown": {poi: asdict(entry) for poi, entry in parts.items()},
    }
    write_json(summary, "impacts", content)
    plots.plot_pulls(best, likelihood.nuisances, figures[0])
    plots.plot_correlations(best, figures[1])
    plots.plot_impacts(ranked, figures[2])
    plots.plot_breakdown(parts, figures[3])
