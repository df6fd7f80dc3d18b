"""The intervals of all POIs, as they are stored."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from refinable.errors import RefinableWarning
from refinable.inference.intervals import ProfileCurve
from refinable.inference.minimisers import Minimum
from refinable.inference.scans import profiler_for
from refinable.inference.thresholds import thresholds
from refinable.model import Likelihood

INTERVAL_COLUMNS = (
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


def interval_entries(likelihood: Likelihood, convention: str) -> list[dict[str, Any]]:
    """Return one entry for each POI and level, with the other POIs fixed and then profiled."""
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


def interval_rows(
    entries: Sequence[dict[str, Any]], about: Mapping[str, str]
) -> Iterator[list[Any]]:
    """Yield a row of `INTERVAL_COLUMNS` for each piece, and warn of those that failed."""
    for row in (entry | piece | dict(about) for entry in entries for piece in entry["pieces"]):
        if not row["converged"]:
            warnings.warn(
                f"a fit at the edge of the {row['level']}% interval of {row['poi']} failed twice, "
                "so that edge may be too tight.",
                RefinableWarning,
                stacklevel=1,
            )
        yield [row[column] for column in INTERVAL_COLUMNS]
