"""Join a toy study's batches: coverage, the asymptotic formulae, and a calibrated interval."""

import warnings
from dataclasses import asdict

import numpy as np

from refinable.errors import RefinableWarning
from refinable.inference.fits import global_minima
from refinable.inference.profiler import Profiler
from refinable.inference.scans import profiler_for
from refinable.inference.thresholds import LEVELS
from refinable.inference.toys import calibrated_interval, summarise
from refinable.jobs import Task
from refinable.jobs.toy_batch import BATCH_KIND
from refinable.model import Likelihood
from refinable.plots.toys import plot_toys
from refinable.storage import read_arrays, write_json


def run(task: Task) -> None:
    params = task.params
    likelihood = Likelihood.load(task.inputs["likelihood"])
    batches = [read_arrays(path, BATCH_KIND) for path in task.inputs["batches"]]
    points = batches[0][0]["points"]
    at_point, at_sm = (np.vstack([b[1][name] for b in batches]).T for name in ("at_point", "at_sm"))
    on_data = profiler_for(likelihood, params["pois"], params["other_pois"])
    on_sm = Profiler(likelihood.asimov_data(), on_data.frozen)
    noncentralities = [max(on_sm.minima(point)[0].value, 0.0) for point in points]
    found = list(map(summarise, points, at_point, at_sm, noncentralities))
    calibrated = {}
    if len(params["pois"]) == 1 and len(points) > 1:
        q = [entry.median_q_at_sm for entry in found]
        if likelihood.observed or likelihood.injected or params["convention"] == "quantile":
            floor = global_minima(on_data)[0].value
            q = [max(on_data.minima(point)[0].value - floor, 0.0) for point in points]
        values = [point[params["pois"][0]] for point in points]
        for level in LEVELS:
            pieces = calibrated_interval(values, q, [entry.critical[level] for entry in found])
            calibrated[level] = list(map(asdict, pieces))
    broken, failed = sum(not e.wilks_holds for e in found), sum(e.failed for e in found)
    for count, finding in (
        (broken, f"points of {len(found)} break Wilks' theorem. Use the toy-calibrated interval."),
        (failed, "fits of toys failed, and are left out."),
    ):
        if count:
            warnings.warn(f"{count} {finding}", RefinableWarning, stacklevel=1)
    summary, figure = task.outputs
    content = {key: params[key] for key in ("pois", "other_pois", "source")}
    content |= {"data": likelihood.data.label, "calibrated_intervals": calibrated}
    write_json(summary, "toys", content | {"points": list(map(asdict, found))})
    plot_toys(found, at_point, at_sm, figure)
