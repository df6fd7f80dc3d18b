"""Find where a scan has to look, for each of its curves."""

from collections.abc import Iterator
from dataclasses import asdict
from functools import lru_cache

from refinable.inference.profiler import Profiler
from refinable.inference.scans import Grid, find_grid, profiler_for
from refinable.inference.thresholds import convention_for, thresholds
from refinable.jobs import Task
from refinable.model import Likelihood
from refinable.storage import read_json, write_json

_KIND = "scan_grid"


def run(task: Task) -> None:
    params = task.params
    grids = {}
    for curve, profiler in curves(task):
        convention = convention_for(profiler.objective, params["convention"])
        threshold = max(thresholds(len(params["pois"]), convention).values())
        grid = find_grid(profiler, params["pois"], threshold, params["points"], params["ranges"])
        grids[curve] = asdict(grid)
    write_json(task.output, _KIND, {"curves": grids})


def curves(task: Task) -> Iterator[tuple[str, Profiler]]:
    load = lru_cache(maxsize=1)(Likelihood.load)
    for curve, path in task.inputs["curves"].items():
        likelihood = load(path)
        frozen = likelihood.nuisances if curve == "frozen" else []
        yield (
            curve,
            profiler_for(likelihood, task.params["pois"], task.params["other_pois"], frozen),
        )


def read_grids(path: str) -> dict[str, Grid]:
    return {curve: Grid(**grid) for curve, grid in read_json(path, _KIND)["curves"].items()}
