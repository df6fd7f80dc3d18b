"""One batch of a toy study: at each tested point, and at the SM."""

import numpy as np

from refinable.errors import RefinableError
from refinable.inference.fits import global_minima
from refinable.inference.intervals import ProfileCurve, around
from refinable.inference.profiler import Profiler
from refinable.inference.pseudo_data import ToyMaker
from refinable.inference.scans import profiler_for
from refinable.inference.thresholds import thresholds
from refinable.inference.toys import toy_statistics
from refinable.jobs import Task
from refinable.model import Likelihood
from refinable.storage import write_arrays

BATCH_KIND = "toy_batch"
_REACH = (0.25, 0.5, 0.85, 1.3)  # of the way from the best fit to each end of Wilks' interval


def run(task: Task) -> None:
    params = task.params
    likelihood = Likelihood.load(task.inputs["likelihood"])
    profiler = profiler_for(likelihood, params["pois"], params["other_pois"])
    values = params.get("points") or _around_the_interval(profiler, params["pois"][0])
    points = [dict(zip(params["pois"], point, strict=True)) for point in values]
    # By the toy's own number, so the results do not depend on the number of batches.
    numbers = np.array_split(np.arange(params["toys"]), params["batches"])[params["batch"]]

    def statistics(truth: dict[str, float], tested: list[dict[str, float]]) -> np.ndarray:
        seeds = [(params["study"], sorted(truth.items()), int(number)) for number in numbers]
        if likelihood.observed:  # the rest is where the data put it
            fitted = profiler.minima(truth)[0].values
            truth = dict(zip(likelihood.parameters, fitted.tolist(), strict=True))
        maker = ToyMaker(likelihood, truth, params["source"])
        return toy_statistics(maker, tested, profiler.frozen, seeds)

    arrays = {
        "at_point": np.hstack([statistics(point, [point]) for point in points]),
        "at_sm": statistics(dict.fromkeys(params["pois"], 0.0), points),
    }
    write_arrays(task.output, BATCH_KIND, {"points": points}, arrays)


def _around_the_interval(profiler: Profiler, poi: str) -> list[list[float]]:
    threshold = thresholds(1, "wilks")[95]
    curve = ProfileCurve(profiler, poi, threshold, global_minima(profiler, within=threshold))
    pieces = curve.below(threshold)
    best = float(curve.best.values[curve.index])
    piece = around(pieces, best)
    if piece.low is None or piece.high is None or len(pieces) > 1:
        raise RefinableError(f"The interval of {poi} is unbounded or in pieces. List toy `points`.")
    ends = (piece.low, piece.high)
    return sorted([best + share * (end - best)] for end in ends for share in _REACH)
