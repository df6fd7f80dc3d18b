"""Join a scan's batches into contours, a table of its points and a figure."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from refinable.inference.contours import ScanResult, finish_scan
from refinable.inference.scans import Strip
from refinable.inference.thresholds import convention_for, thresholds
from refinable.jobs import Task
from refinable.jobs.scan_batch import BATCH_KIND
from refinable.jobs.scan_grid import curves, read_grids
from refinable.plots.scans import plot_scan
from refinable.storage import read_arrays, write_csv, write_json


def run(task: Task) -> None:
    pois, grids = task.params["pois"], read_grids(task.inputs["grid"])
    batches = [read_arrays(path, BATCH_KIND)[1] for path in task.inputs["batches"]]

    def whole(prefix: str) -> Strip:
        names = (f"{prefix}/{field.name}" for field in fields(Strip))
        return Strip(*(np.concatenate([batch[name] for batch in batches]) for name in names))

    results = {}
    for curve, profiler in curves(task):
        convention = convention_for(profiler.objective, task.params["convention"])
        strips = [whole(f"{curve}/{patch}") for patch in range(len(grids[curve].patches))]
        levels = thresholds(len(pois), convention)
        results[curve] = finish_scan(profiler, pois, grids[curve], strips, levels)
    content = {
        "pois": pois,
        "other_pois": task.params["other_pois"],
        "data": profiler.objective.label,
        "convention": convention,
        "curves": {curve: _described(result) for curve, result in results.items()},
    }
    summary, table, figure = task.outputs
    write_json(summary, "scan", content)
    rows = [[curve, *point] for curve, result in results.items() for point in _points(result)]
    write_csv(table, ["curve", *pois, "q", "converged"], rows)
    plot_scan(content, figure)


def _points(result: ScanResult) -> list[list[Any]]:
    return [
        [
            *(axis[i] for axis, i in zip(patch.axes, cell, strict=True)),
            float(q),
            bool(patch.converged[cell]),
        ]
        for patch in result.patches
        for cell, q in np.ndenumerate(patch.q)
    ]


def _described(result: ScanResult) -> dict[str, Any]:
    return {
        "best_fit": result.best_fit,
        "refitted": result.refitted,
        "failed_points": [point[:-2] for point in _points(result) if not point[-1]],
        "contours": list(map(asdict, result.contours)),
        "profiles": [[p.axes[0], p.q.tolist()] for p in result.patches if len(p.axes) == 1],
    }
