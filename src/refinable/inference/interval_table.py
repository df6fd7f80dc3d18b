"""The intervals of all POIs, as they are stored."""

import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from refinable.errors import RefinableWarning
from refinable.inference.critical_values import toy_intervals
from refinable.inference.intervals import Interval, ProfileCurve, around, checked_intervals, united
from refinable.inference.minimiser.minimisers import Minimum
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.scans import profiler_for
from refinable.inference.simulation_error import absorbed_fluctuations, heavy_events, mean_shares
from refinable.inference.thresholds import thresholds
from refinable.model import Likelihood
from refinable.polynomial import MANY_POIS

_MOST_ABSORBED = 2.0  # in q, which is half of what a 95% interval allows. Many POIs share more.

logger = logging.getLogger(__name__)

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


def interval_entries(
    likelihood: Likelihood, convention: str, toys: bool = False, pois: Sequence[str] | None = None
) -> list[dict[str, Any]]:
    """Return an entry for each POI, or of ``pois``, and level, with others fixed and profiled.

    Its `pieces` are asymptotic. With ``toys`` it also has `toy_pieces`, and as `toy_factors` each
    tested value with the toys' threshold over the asymptotic one.
    """
    levels = thresholds(1, convention)
    entries, fixed = [], dict[tuple[str, int], list[Interval]]()
    for other_pois in ("fixed", "profiled")[: len(likelihood.pois)]:
        minima: Sequence[Minimum] = ()
        everything = Profiler(likelihood.data)
        for poi in likelihood.pois if pois is None else pois:
            is_alone = other_pois == "fixed"
            profiler = profiler_for(likelihood, [poi], other_pois) if is_alone else everything
            curve, pieces, error = checked_intervals(profiler, poi, levels, minima)
            own = [
                {
                    "poi": poi,
                    "other_pois": other_pois,
                    "level": level,
                    "threshold": levels[level],
                    "best_fit": float(curve.best.values[curve.index]),
                    "pieces": list(map(asdict, pieces[level])),
                    "shortcut_error": error,
                    **({"bounds": likelihood.bounds[poi]} if poi in likelihood.bounds else {}),
                    "unidentified": [likelihood.pois[n] for n in sorted(profiler.unidentified)],
                    **_at_the_edges(likelihood, curve, pieces[level]),
                }
                for level in levels
            ]
            if toys:
                pieces, factors = toy_intervals(curve, levels, pieces)
                if likelihood.data.truth is not None and not likelihood.injected:
                    # The toys' own noise must not make an expected interval gain by profiling.
                    pieces = {n: united(pieces[n], fixed.get((poi, n), [])) for n in levels}
                    fixed |= {(poi, level): each for level, each in pieces.items()}
                for entry in own:
                    entry["toy_pieces"] = list(map(asdict, pieces[entry["level"]]))
                    entry["toy_factors"] = [[v, f[entry["level"]]] for v, f in factors.items()]
            _warn_of_a_false_minimum(curve)
            minima = curve.minima if other_pois == "profiled" else ()
            entries += own
            logger.info("Found the intervals of %s, with other POIs %s", poi, other_pois)
    return entries


def _warn_of_a_false_minimum(curve: ProfileCurve) -> None:
    data = curve.profiler.objective
    most = _MOST_ABSORBED * max((len(data.pois) - len(data.absent)) / MANY_POIS, 1)
    if data.truth is None and absorbed_fluctuations(data, curve.best.values) > most:
        warnings.warn(
            "The best fit lies where the MC statistics of the SMEFT terms exceed the data's own "
            "error, so it may be a false minimum, and the intervals may cover too little. Simulate "
            "more events, or give the POIs `bounds`.",
            RefinableWarning,
            stacklevel=1,
        )


def as_quoted(entries: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """Return the entries with the toys' pieces, if they have any, in place of the asymptotic."""
    return [{**entry, "pieces": entry.get("toy_pieces", entry["pieces"])} for entry in entries]


def upper_ends(entries: Iterable[Mapping[str, Any]], sm: Mapping[str, float]) -> dict[str, float]:
    """Return by Wilson coefficient the highest end, but 0, of its own quoted 95% interval."""
    found = {}
    for entry in as_quoted(entries):
        ends = [piece[side] for piece in entry["pieces"] for side in ("low", "high") if piece[side]]
        if ends and (entry["level"], entry["other_pois"], sm[entry["poi"]]) == (95, "fixed", 0):
            found[entry["poi"]] = max(ends)
    return found


def _at_the_edges(
    likelihood: Likelihood, curve: ProfileCurve, pieces: Sequence[Interval]
) -> dict[str, Any]:
    """Of the piece around the best fit: its edge points, and what the simulation does there."""
    data, best = curve.profiler.shortcuts.summed, curve.best.values
    piece = around(pieces, float(best[curve.index]))
    edges = [edge.values for edge in curve.edges_of(piece)]
    points = [
        {n: v for n, v in data.named(edge).items() if v != likelihood.sm.get(n, v)}
        for edge in edges
    ]
    found: dict[str, Any] = {"edge_points": points}
    if likelihood.simulation_statistics and edges:
        shares = mean_shares(likelihood, data, best, edges)
        found["sample_shares"], found["response_share"] = shares
        heavy = [heavy_events(likelihood, point) for point in points]
        found["heavy_events"] = max(heavy, key=lambda events: max(events.values(), default=0))
    return found


def interval_rows(
    entries: Sequence[dict[str, Any]], about: Mapping[str, str]
) -> Iterator[list[Any]]:
    """Yield a row of `INTERVAL_COLUMNS` for each piece, and warn of those that failed."""
    for row in (entry | piece | dict(about) for entry in entries for piece in entry["pieces"]):
        if not row["converged"]:
            warnings.warn(
                f"the {row['level']}% interval of {row['poi']} with other POIs {row['other_pois']} "
                "may be too tight: a fit at its edge failed twice, or the search for minima kept "
                "finding new ones. Fit fewer POIs at once, or add bins.",
                RefinableWarning,
                stacklevel=1,
            )
        yield [row[column] for column in INTERVAL_COLUMNS]
