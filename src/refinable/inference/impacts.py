"""What each nuisance does to the POIs: impacts, and the interval with a group frozen."""

import logging
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from refinable.errors import RefinableWarning
from refinable.inference.fits import Fit, fit_from, global_minima
from refinable.inference.intervals import ProfileCurve, around
from refinable.inference.minimiser.minimisers import Array, Minimum, newton_step, on_bounds
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.scans import profiler_for
from refinable.inference.simulation_error import mean_shares
from refinable.model import Likelihood, Objective

STATISTICAL = "statistical"
SIMULATION = "simulation statistics"

_TOLERANCE, _MOST_STEPS = 1e-6, 6

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Impact:
    """The POI's shift when the nuisance is fixed one post-fit error down or up."""

    nuisance: str
    down: float
    up: float
    converged: bool


@dataclass(frozen=True)
class Breakdown:
    """Half-widths of the interval where q < 1; None where it is unbounded.

    If a POI's bound ends it on one side, they are the distance from the best fit to the other end.
    """

    total: float | None
    parts: dict[str, float | None]
    """What freezing a group takes off the total in quadrature, and the `statistical` rest."""


@dataclass(frozen=True)
class NuisanceStudy:
    fit: Fit
    """Of all parameters. The other fields are by POI."""
    single_poi_fits: dict[str, dict[str, Any]]
    impacts: dict[str, list[Impact]]
    breakdown: dict[str, Breakdown]
    units: dict[str, tuple[float, float]]
    """The centre and the width that make a pull of an imported nuisance in units of its own."""


def study_nuisances(
    likelihood: Likelihood, by_poi: Mapping[str, Any] | None = None
) -> NuisanceStudy:
    """Return the global fit to a likelihood's data, and the `impacts_by_poi` unless given."""
    everything = Profiler(likelihood.data)
    imported = (prior for prior in likelihood.priors if prior.centre or prior.width)
    units = {p.name: (p.centre or 0.0, p.width or abs(p.centre or 1.0)) for p in imported}
    fit = fit_from(everything, global_minima(everything)[0])
    if not fit.converged:
        warnings.warn("the global fit did not converge.", RefinableWarning, stacklevel=1)
    return NuisanceStudy(fit, units=units, **by_poi or impacts_by_poi(likelihood, likelihood.pois))


def impacts_by_poi(likelihood: Likelihood, pois: Sequence[str]) -> dict[str, Any]:
    """Return those fields of a `NuisanceStudy` that go by POI, for some of them."""
    fits, ranked, parts = {}, dict[str, list[Impact]](), {}
    groups: dict[str, list[str]] = {}
    for nuisance in likelihood.priors:
        groups.setdefault(nuisance.group, []).append(nuisance.name)
    plain = None
    if likelihood.simulation_statistics:
        with warnings.catch_warnings(action="ignore", category=RefinableWarning):  # not quoted
            plain = likelihood.without_simulation_statistics().data
    # POI by POI with the others at the SM: together they have flat directions, along which an
    # impact says nothing about the nuisance.
    for poi in pois:
        profiler = profiler_for(likelihood, [poi], "fixed")
        minimum = global_minima(profiler)[0]
        fit = fit_from(profiler, minimum, minos=[poi])
        fits[poi] = {
            "value": fit.parameters[poi],
            "hesse": fit.errors[poi],
            "minos": fit.minos[poi],
        }
        ranked |= impacts(profiler, fit)
        parts[poi] = breakdown(profiler, minimum, poi, groups, plain, likelihood)
        logger.info("Found the impacts on %s", poi)
    return {"single_poi_fits": fits, "impacts": ranked, "breakdown": parts}


def impacts(profiler: Profiler, best: Fit) -> dict[str, list[Impact]]:
    """Return by POI each nuisance's impact on the fit ``best``, the largest first."""
    data = profiler.objective
    nearby = _Nearby(profiler, data.vector(best.parameters))
    start = nearby.start
    ranked: dict[str, list[Impact]] = {poi: [] for poi in data.pois if poi in best.errors}
    for name, error in best.errors.items():
        if name in data.pois:
            continue
        down, up = (nearby.with_fixed(name, best.parameters[name] + s * error) for s in (-1, 1))
        for poi, entries in ranked.items():
            index = data.names.index(poi)
            low, high = (float(side.values[index] - start[index]) for side in (down, up))
            entries.append(Impact(name, low, high, down.converged and up.converged))
    return {
        poi: sorted(entries, key=lambda entry: -max(abs(entry.down), abs(entry.up)))
        for poi, entries in ranked.items()
    }


class _Nearby:
    """Minima next to one, by steps with its Hessian, since new ones would be most of the cost."""

    def __init__(self, profiler: Profiler, best: Array) -> None:
        self.profiler, self.free, self.data = profiler, profiler.free(), profiler.objective
        self.start = profiler.descend(best, {}, _TOLERANCE).values
        if self.data.truth is not None:
            self.data = profiler.shortcuts.summed
        hessian = self.data.derivatives(self.start, self.free)[2]
        is_minimum = newton_step(np.zeros(len(self.free)), hessian) is not None
        self.inverse = np.linalg.inv(hessian) if is_minimum else None

    def with_fixed(self, name: str, value: float) -> Minimum:
        if self.inverse is not None:
            index, point = self.data.names.index(name), self.start.copy()
            slot = int(np.searchsorted(self.free, index))
            following = self.inverse[slot] / self.inverse[slot, slot]
            inverse = self.inverse - np.outer(following, self.inverse[slot])
            point[self.free] += following * (value - point[index])
            last = 0.1  # a first step that gains more shows that this is no parabola
            for _ in range(_MOST_STEPS):
                height, gradient, _ = self.data.derivatives(point, self.free, order=1)
                point[self.free] -= inverse @ gradient
                if not (gain := float(gradient @ inverse @ gradient / 2)) < last:
                    break
                if np.isin(on_bounds(self.data.box, point), self.free).any():
                    break
                if gain < _TOLERANCE:
                    return Minimum(height - gain, point, True)
                last = gain / 2
        return self.profiler.descend(self.start, {name: value}, _TOLERANCE)


def breakdown(
    profiler: Profiler,
    best: Minimum,
    poi: str,
    groups: Mapping[str, Sequence[str]],
    plain: Objective | None = None,
    likelihood: Likelihood | None = None,
) -> Breakdown:
    """Return the half-width of a POI's interval, and the part of it that each group makes.

    ``plain`` is the same data without the simulation's statistics. Those of the ``likelihood`` are
    a part too: the root of their `variance_shares`, times the whole.
    """
    at_best, edges = profiler.objective.named(best.values), list[Array]()

    def half_width(frozen: Sequence[str], data: Objective | None = None) -> float | None:
        fixed = profiler.frozen | {name: at_best[name] for name in frozen}
        held = (
            Profiler.holding(data, fixed)
            if data
            else Profiler(profiler.objective, fixed, profiler.scales)
        )
        start = held.descend(data.vector(at_best), {}) if data else best
        curve = ProfileCurve(held, poi, 1.0, [start], 0)
        piece = around(curve.below(1.0), at_best[poi])
        own = [edge.values for edge in curve.edges_of(piece)]
        if piece.low is None or piece.high is None or not own:
            return None
        edges[:] = edges or own
        if len(own) == 1:  # the other end is a bound
            return abs(float(own[0][curve.index]) - at_best[poi])
        return (piece.high - piece.low) / 2

    def taken_off(rest: float | None) -> float | None:
        return None if total is None or rest is None else float(np.sqrt(max(total**2 - rest**2, 0)))

    total = half_width([])
    parts = {STATISTICAL: half_width([name for names in groups.values() for name in names], plain)}
    if plain and likelihood:
        shares = total and mean_shares(likelihood, profiler.shortcuts.summed, best.values, edges)
        parts[SIMULATION] = shares and total * min(sum(shares.samples.values()), 1.0) ** 0.5
    elif plain:
        parts[SIMULATION] = taken_off(half_width([], plain))
    parts |= {group: taken_off(half_width(names)) for group, names in groups.items()}
    return Breakdown(total, parts)
