"""The simulation's own statistics, measured with bootstrap replicas of the whole likelihood.

The error that they cause is a shift of the fitted POI. As a Gaussian nuisance, such a shift
cannot be told from the POI, so the data never constrains it, and profiling it divides q by
1 + s², where s is the shift's size in units of the statistical error.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.inference.intervals import ProfileCurve
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.scans import profiler_for
from refinable.model import Likelihood


def edge_displacements(
    likelihood: Likelihood, replica: Likelihood, entries: Sequence[Mapping[str, Any]]
) -> list[list[float]]:
    """Return the replica's `displacement` at the edges of each of the intervals' ``entries``."""
    found = []
    for entry in entries:
        frozen = profiler_for(likelihood, [entry["poi"]], entry["other_pois"]).frozen
        edges = edges_of(entry["pieces"], entry["best_fit"])
        found.append([displacement(likelihood, replica, {entry["poi"]: e}, frozen) for e in edges])
    return found


def widened_entries(
    likelihood: Likelihood,
    entries: Sequence[dict[str, Any]],
    replicas: Sequence[Mapping[str, Any]],
) -> list[dict[str, Any]]:
    """Return the intervals' ``entries``, with the replicas' bands and widened for their scatter."""
    widened = []
    for index, entry in enumerate(entries):
        factor = variance_factor(np.array([replica["q"][index] for replica in replicas]))
        threshold = factor * entry["threshold"]
        profiler = profiler_for(likelihood, [entry["poi"]], entry["other_pois"])
        wide = ProfileCurve(profiler, entry["poi"], threshold).below(threshold)
        pieces = [replica["intervals"][index]["pieces"] for replica in replicas]
        found = {"variance_factor": factor, "widened": list(map(asdict, wide))}
        found["low_band"] = band([each[0]["low"] for each in pieces])
        found["high_band"] = band([each[-1]["high"] for each in pieces])
        widened.append(entry | found)
    return widened


def displacement(
    likelihood: Likelihood,
    replica: Likelihood,
    truth: Mapping[str, float],
    frozen: Mapping[str, float],
) -> float:
    """Return the replica's q at ``truth`` on the data that ``likelihood`` expects: a draw of s²."""
    rows, external = likelihood.expected_rows(truth), replica.expected_external(truth)
    profiler = Profiler(replica.row_data(rows, "expected", external=external), frozen)
    at_truth = profiler.descend(profiler.centre, truth)
    return max(at_truth.value - profiler.descend(at_truth.values, {}).value, 0.0)


def variance_factor(displacements: NDArray[np.floating]) -> float:
    """Return 1 + s² at the worst point, from displacements as (replicas, points)."""
    count = len(displacements)
    # Student's factor, because s is itself estimated from a few replicas.
    return 1 + float(displacements.mean(axis=0).max()) * count / (count - 2)


def edges_of(pieces: Sequence[Mapping[str, Any]], best_fit: float) -> list[float]:
    """Return an interval's outer ends, where its coverage is decided, or else the best fit."""
    ends = (pieces[0]["low"], pieces[-1]["high"])
    return [end for end in ends if end is not None] or [best_fit]


def band(edges: Sequence[float | None]) -> list[float] | None:
    """Return the central 68% of the replicas' values of one edge, or None if any is unbounded."""
    known = [edge for edge in edges if edge is not None]
    return np.quantile(known, [0.16, 0.84]).tolist() if len(known) == len(edges) else None
