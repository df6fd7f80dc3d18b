"""Each POI's intervals, with the other POIs fixed at the SM and with them profiled."""

import warnings
from dataclasses import asdict
from typing import Any

from refinable.errors import RefinableWarning
from refinable.inference.intervals import ProfileCurve
from refinable.inference.minimisers import Minimum
from refinable.inference.scans import profiler_for
from refinable.inference.thresholds import CONVENTIONS, convention_for, thresholds
from refinable.jobs import Task
from refinable.model import Likelihood
from refinable.storage import write_csv, write_json

_COLUMNS = (
    "poi",
    "other_pois",
    "level",
    "best_fit",
    "low",
    "high",
    "converged",
    "convention",
    "data",
)


def run(task: Task) -> None:
    likelihood = Likelihood.load(task.inputs["likelihood"])
    convention = convention_for(likelihood.data, task.params["convention"])
    entries = interval_entries(likelihood, convention)
    about = {"convention": convention, "data": likelihood.data.label}
    rows = [entry | piece | about for entry in entries for piece in entry["pieces"]]
    for row in rows:
        if not row["converged"]:
            warnings.warn(
                f"a fit at the edge of the {row['level']}% interval of {row['poi']} failed twice, "
                "so that edge may be too tight.",
                RefinableWarning,
                stacklevel=1,
            )
    summary, table = task.outputs
    content = about | {"meaning": CONVENTIONS[convention], "intervals": entries}
    write_json(summary, "intervals", content)
    write_csv(table, _COLUMNS, ([row[column] for column in _COLUMNS] for row in rows))


def interval_entries(likelihood: Likelihood, convention: str) -> list[dict[str, Any]]:
    levels = thresholds(1, convention)
    entries = []
    for other_pois in ("fixed", "profiled")[: len(likelihood.pois)]:
        minima: list[Minimum] = []
        for poi in likelihood.pois:
            profiler = profiler_for(likelihood, [poi], other_pois)
            curve = ProfileCurve(profiler, poi, max(levels.values()), minima)
            pieces = {level: curve.below(threshold) for level, threshold in levels.items()}
            minima = curve.minima if other_pois == "profiled" else []
            entries += [
                {
                    "poi": poi,
                    "other_pois": other_pois,
                    "level": level,
                    "threshold": levels[level],
                    "best_fit": float(curve.best.values[curve.index]),
                    "pieces": list(map(asdict, pieces[level])),
                }
                for level in levels
            ]
    return entries
