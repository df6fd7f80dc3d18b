"""What stands beside the intervals: their expectation, the SM's p-value, CLs, the binned twin."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.special import chdtrc

from refinable.errors import RefinableWarning
from refinable.inference.critical_values import joint_p_value, significance
from refinable.inference.expected_bands import edge_bands
from refinable.inference.fits import global_minima
from refinable.inference.interval_table import interval_entries
from refinable.inference.intervals import Interval, around, checked_intervals
from refinable.inference.minimiser.minimisers import Minimum
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.scans import profiler_for
from refinable.inference.signal_strengths import search_for
from refinable.inference.thresholds import convention_for, thresholds
from refinable.model import Likelihood

Entry = Mapping[str, Any]
"""One of `interval_entries`."""

_TIGHTER = 0.95


def limits_by_poi(likelihood: Likelihood, convention: str, pois: Sequence[str]) -> dict[str, Any]:
    """Return what `summarise_limits` needs of each of some POIs."""
    blind, found = likelihood.with_data(), dict[str, Any]({"searches": _searches(likelihood, pois)})
    # The intervals' job has warned of these fits, and a piece says if it is not certain.
    with warnings.catch_warnings(action="ignore", category=RefinableWarning):
        found["bands"] = {poi: edge_bands(profiler_for(blind, [poi], "fixed"), poi) for poi in pois}
        if _has_data(likelihood):
            found["expected"] = interval_entries(blind, convention, toys=True, pois=pois)
            found |= _each_against_the_sm(likelihood, pois)
    return found


def summarise_limits(
    likelihood: Likelihood,
    entries: Sequence[Entry],
    convention: str,
    twin: Likelihood | None = None,
    by_poi: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Return the content of limits.json, given the ``entries`` of the likelihood's own data.

    The `limits_by_poi` may be known already.
    """
    by_poi = dict(by_poi or limits_by_poi(likelihood, convention, likelihood.pois))
    has_data, alone = _has_data(likelihood), by_poi.pop("fits_alone", {})
    expected = by_poi.get("expected", entries)
    content = {
        "data": likelihood.data.label,
        "has_data": has_data,
        "sm": likelihood.sm,
        "convention": convention,
        "expected": expected,
    } | by_poi
    with warnings.catch_warnings(action="ignore", category=RefinableWarning):
        if has_data:
            content |= _all_against_the_sm(likelihood, alone.values())
        if twin:
            binned = _own_intervals(twin.with_data(), convention)
            content["binned_tighter"] = _tighter(binned, expected)
            content["binned"] = _own_intervals(twin, convention) if has_data else binned
            content["binned_searches"] = _searches(twin, twin.pois)
    return content


def chosen(entries: Iterable[Entry], level: int, other_pois: str) -> dict[str, Entry]:
    """Return by POI the entries of one level and one treatment of the other POIs."""
    return {e["poi"]: e for e in entries if (e["level"], e["other_pois"]) == (level, other_pois)}


def main_piece(entry: Entry) -> Interval:
    """Return the piece of an entry's interval that holds its best fit."""
    return around([Interval(**piece) for piece in entry["pieces"]], entry["best_fit"])


def own_limits(expected: Iterable[Entry]) -> dict[str, float | None]:
    """Return each POI's distance from the SM to the nearer end of its own 95% interval."""
    found = {}
    for poi, entry in chosen(expected, 95, "fixed").items():
        piece = main_piece(entry)
        ends = {e: abs(e - entry["best_fit"]) for e in (piece.low, piece.high) if e is not None}
        measured = [
            distance for end, distance in ends.items() if end not in entry.get("bounds", ())
        ]
        # Between two bounds, the limit is at least as far as they are.
        found[poi] = min(measured, default=max(ends.values()) if len(ends) == 2 else None)
    return found


def _has_data(likelihood: Likelihood) -> bool:
    return likelihood.is_observed or bool(likelihood.injected)


def _searches(likelihood: Likelihood, pois: Sequence[str]) -> dict[str, Any]:
    searches = {poi: search_for(likelihood, poi) for poi in pois if likelihood.sm[poi]}
    return {poi: asdict(found) for poi, found in searches.items() if found}


def _each_against_the_sm(likelihood: Likelihood, pois: Sequence[str]) -> dict[str, Any]:
    at_sm, tests, fits = Profiler(likelihood.data).minima(likelihood.sm)[0], {}, {}
    for poi in pois:
        profiler = profiler_for(likelihood, [poi], "fixed")
        alone = global_minima(profiler, [at_sm.values])[0]
        tests[poi] = _test(profiler, at_sm, alone, [poi])
        fits[poi] = alone.value, alone.values.tolist()
    return {"sm_tests": tests, "fits_alone": fits}


def _all_against_the_sm(likelihood: Likelihood, alone: Iterable[Any]) -> dict[str, Any]:
    everything = Profiler(likelihood.data)
    at_sm = everything.minima(likelihood.sm)[0]
    best = global_minima(everything, [at_sm.values])[0]
    fits = (Minimum(value, np.array(values), True) for value, values in alone)
    lowest = min(best, *fits, key=lambda minimum: minimum.value)
    return {
        "best_fit": everything.objective.named(best.values),
        "sm_test": _test(everything, at_sm, lowest, likelihood.pois),
    }


def _test(
    profiler: Profiler, at_sm: Minimum, lowest: Minimum, pois: Sequence[str]
) -> dict[str, float]:
    q = max(at_sm.value - lowest.value, 0.0)
    if len(pois) > 1:
        from_toys = joint_p_value(profiler, at_sm, lowest)
    else:
        from_toys = float(chdtrc(1, significance(profiler, pois[0], at_sm, lowest, False) ** 2))
    p_values = {"p_value": float(chdtrc(len(pois), q)), "toy_p_value": from_toys}
    return {"q": q, "freedom": len(pois)} | p_values


def _own_intervals(likelihood: Likelihood, convention: str) -> list[Entry]:
    """With the other POIs fixed only: a few bins give several POIs endless minima."""
    levels, entries = thresholds(1, convention_for(likelihood.data, convention)), list[Entry]()
    for poi in likelihood.pois:
        curve, found, _ = checked_intervals(profiler_for(likelihood, [poi], "fixed"), poi, levels)
        for level in levels:
            pieces, best = list(map(asdict, found[level])), curve.best.values[curve.index]
            about = {"poi": poi, "other_pois": "fixed", "level": level}
            entries.append(about | {"best_fit": float(best), "pieces": pieces})
    return entries


def _tighter(binned: Sequence[Entry], unbinned: Sequence[Entry]) -> dict[str, float]:
    """By POI, the binned width over the unbinned, where that is clearly under 1."""

    def width(entry: Entry) -> float:
        piece = main_piece(entry)
        return float("inf") if piece.low is None or piece.high is None else piece.high - piece.low

    ours = chosen(unbinned, 95, "fixed")
    pairs = {poi: (width(e), width(ours[poi])) for poi, e in chosen(binned, 95, "fixed").items()}
    return {poi: twin / own for poi, (twin, own) in pairs.items() if twin < _TIGHTER * own}
