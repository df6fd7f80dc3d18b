"""Confidence intervals of one POI, which may come in pieces or be unbounded."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from refinable.inference.minimiser.minimisers import Array, Minimum
from refinable.inference.minimiser.profiler import UNCONSTRAINED, Profiler
from refinable.inference.minimiser.search import global_minima
from refinable.inference.thresholds import convention_for, thresholds
from refinable.model import Objective

Threshold = Callable[[float], float]

LOWER_MINIMUM = 2e-3
"""A point this far below the global minimum means that the fit missed one."""
MOST_SHIFT = 0.005
"""Of an interval's edge by the shortcuts, in its widths."""
_FARTHEST = 1e5  # in widths
_FARTHEST_IF_FLAT = 100.0  # before rounding could pass for a limit
_BETWEEN_MINIMA = 7
_BRANCHES = 12
_MOST_REFITS = 4
_MANY_STARTS = 24  # times those at each point, if only the edges are searched
_A_LITTLE_FARTHER = 1.2
_OTHER_BRANCH = 0.02  # in q


@dataclass(frozen=True)
class Interval:
    """One piece of a POI's confidence interval."""

    low: float | None
    high: float | None
    """None where neither the data nor a bound sets a limit."""
    converged: bool = True


def intervals(
    data: Objective, poi: str, fixed: Mapping[str, float] | None = None, convention: str = "median"
) -> dict[int, list[Interval]]:
    """Return a POI's intervals by level in percent, with all parameters but ``fixed`` profiled."""
    levels = thresholds(1, convention_for(data, convention))
    return checked_intervals(Profiler(data, fixed), poi, levels)[1]


def checked_intervals(
    profiler: Profiler,
    poi: str,
    levels: Mapping[int, float],
    minima: Sequence[Minimum] = (),
    **search: Any,
) -> tuple["ProfileCurve", dict[int, list[Interval]], float]:
    """Return the profile, its intervals by level, and the `accepted_shift` at the highest.

    ``search`` has the other arguments of `ProfileCurve`.
    """
    curve = ProfileCurve(profiler, poi, highest := max(levels.values()), minima, **search)
    # With many POIs, the search at the outer edges serves the inner ones.
    order = sorted(levels, reverse=profiler.has_many_pois([poi]))
    pieces = dict(sorted((level, curve.below(levels[level])) for level in order))
    edges = [edge for piece in pieces[max(levels)] for edge in curve.edges_of(piece)]
    if (shift := accepted_shift(profiler, poi, edges, highest)) is None:
        return checked_intervals(profiler, poi, levels, **search)
    return curve, pieces, shift


def accepted_shift(
    profiler: Profiler, poi: str, edges: Sequence[Minimum], threshold: float
) -> float | None:
    """Return how far shortcuts have moved an interval's ``edges``, in its widths.

    Above `MOST_SHIFT`, switch them off and return None: the interval must be found again.
    """
    errors = profiler.shortcuts.errors_at(edges, profiler.free([poi]))
    if (shift := float(np.max(errors, initial=0.0)) / (4 * threshold)) <= MOST_SHIFT:
        return shift
    profiler.shortcuts.give_up()
    return None


class ProfileCurve:
    """The profile along one POI, sampled wherever it may be under ``ceiling``."""

    def __init__(
        self,
        profiler: Profiler,
        poi: str,
        ceiling: float,
        minima: Sequence[Minimum] = (),
        random_starts: int = 2,
        precision: float = 2e-4,
    ) -> None:
        profiler.objective.vector({poi: 0.0})
        self.profiler, self.poi, self.random_starts = profiler, poi, random_starts
        self.precision = precision
        self.index = profiler.objective.names.index(poi)
        self.minima = list(minima or global_minima(profiler, within=ceiling))
        self.best = self.minima[0]
        self.samples: dict[float, Minimum] = {}
        self._width = float(profiler.scales.width[self.index])
        self._ceiling = ceiling
        self._follows, self._single = profiler.has_many_pois([poi]), list[float]()
        self.bounds = profiler.bounds_of(poi)
        flat = [profiler.objective.names[index] for index in profiler.unbounded]
        self._farthest = self._width * (_FARTHEST_IF_FLAT if poi in flat else _FARTHEST)
        # Bounds can end a flat direction, as they do for the sum of two signal strengths.
        may_end = not profiler.unidentified and any(n in profiler.objective.bounds for n in flat)
        self.is_unbounded = poi in flat and not may_end
        if not self.is_unbounded:
            self._survey(ceiling)

    def q(self, value: float, starts: Sequence[Array] = ()) -> float:
        """Return the profile's height above its minimum at this value of the POI.

        With many POIs the known branches are followed, until `_searched` finds that there are more.
        """
        if value not in self.samples:
            near = sorted(self.samples, key=lambda other: abs(other - value))[:2]
            warm = [*starts, *(self.samples[other].values for other in near)]
            # The lowest branch here may be that of any allowed minimum, however far it is.
            low = [m for m in self.minima if m.value < self.best.value + self._ceiling]
            low.sort(key=lambda minimum: abs(minimum.values[self.index] - value))
            warm += [minimum.values for minimum in low[:_BRANCHES] if len(low) > 2]
            if self._follows and warm:
                self._keep(value, self._followed(value, warm))
            else:
                fixed = {self.poi: value}
                self._keep(value, self.profiler.minima(fixed, warm, self.random_starts)[0])
        return max(self.samples[value].value - self.best.value, 0.0)

    def _followed(self, value: float, starts: Sequence[Array]) -> Minimum:
        """The lowest minimum below the ``starts``. If one branch is known, its line is enough."""
        profiler, fixed = self.profiler, {self.poi: value}
        if self._follows and len(starts) > 1 and not self._has_branches:
            one, other = sorted(starts, key=lambda start: abs(start[self.index] - value))[:2]
            share = (value - one[self.index]) / (other[self.index] - one[self.index] or np.inf)
            return profiler.descend(one + np.clip(share, -1, 1) * (other - one), fixed)
        return profiler.polished([profiler.explore(start, fixed) for start in starts], fixed)[0]

    @cached_property
    def _has_branches(self) -> bool:
        return any(self.profiler.separated(self.best, other) for other in self.minima[1:])

    def _searched(self, value: float) -> float:
        """q after a search for other branches, unless one a little farther out has seen none."""
        centre, height = self.best.values[self.index], self.q(value)
        shares = [(value - centre) / (other - centre) for other in self._single]
        if not self._follows or any(0 < share < _A_LITTLE_FARTHER for share in shares):
            return height
        profiler, fixed, known = self.profiler, {self.poi: value}, self.samples[value]
        explored = profiler.explored(fixed, [known.values], _MANY_STARTS * self.random_starts)
        lowest, *others = profiler.polished(explored, fixed, self._ceiling)
        if lowest.value < known.value - _OTHER_BRANCH:
            self._search_everywhere(lowest)
        elif not others:
            self._single.append(value)
        return self.q(value)

    def _search_everywhere(self, branch: Minimum) -> None:
        """Any sample may be too high if one was, and the profile may be low beyond them."""
        self._follows = False
        for value, known in list(self.samples.items()):
            starts = [known.values, branch.values]
            self._keep(
                value, self.profiler.minima({self.poi: value}, starts, self.random_starts)[0]
            )
        self._survey(self._ceiling)

    def _keep(self, value: float, found: Minimum) -> None:
        self.samples[value] = found
        if found.value < self.best.value - LOWER_MINIMUM:
            self.best = min(global_minima(self.profiler, [found.values])[0], found, key=_height)
            self.minima.insert(0, self.best)
            self.samples[float(self.best.values[self.index])] = self.best

    def extend(self, ceiling: float) -> None:
        """Sample the profile wherever it may be under a higher ``ceiling``."""
        if ceiling > 1.2 * self._ceiling:
            self._ceiling = ceiling
            self._survey(ceiling)

    def below(self, threshold: float | Threshold) -> list[Interval]:
        """Return the pieces of the POI's range in which q is under ``threshold``.

        That may be a function of the POI.
        """
        lowest, highest = (end if np.isfinite(end) else None for end in self.bounds)
        if self.is_unbounded:
            return [Interval(lowest, highest)]
        at: Threshold = threshold if callable(threshold) else lambda _: threshold
        for _ in range(_MOST_REFITS):  # a lower minimum or branch found on the way moves crossings
            best, follows = self.best, self._follows
            self._relax(at)
            points = sorted(self.samples)
            inside = [self.q(point) < at(point) for point in points]
            edges: list[float | None] = [lowest] * inside[0]
            for (left, was), (right, now) in pairwise(zip(points, inside, strict=True)):
                if was != now:
                    edges.append(self._crossing(left, right, at))
            edges += [highest] * inside[-1]
            if is_settled := best is self.best and follows == self._follows:
                break
        return [
            Interval(low, high, is_settled and all(map(self._converged_near, (low, high))))
            for low, high in zip(edges[::2], edges[1::2], strict=True)
        ]

    def edges_of(self, piece: Interval) -> list[Minimum]:
        """Return the minima at those ends of an interval that the data sets, and not a bound."""
        ends = (end for end in (piece.low, piece.high) if end is not None)
        return [self.samples[end] for end in ends if end not in self.bounds]

    def _relax(self, threshold: Threshold) -> None:
        """A sample between allowed ones may lie on a higher branch than theirs, so try theirs."""
        points = sorted(self.samples)
        inside = [n for n, point in enumerate(points) if self.q(point) < threshold(point)]
        gaps = [n for n in range(min(inside, default=0), max(inside, default=0)) if n not in inside]
        for order, side in ((gaps, -1), (gaps[::-1], 1)):
            for point, neighbour in ((points[n], points[n + side]) for n in order):
                found = self.profiler.descend(self.samples[neighbour].values, {self.poi: point})
                if found.value < self.samples[point].value:
                    self._keep(point, found)

    def _survey(self, ceiling: float) -> None:
        for minimum in reversed(self.minima):
            if minimum.value < self.best.value + ceiling:
                self.samples[float(minimum.values[self.index])] = minimum
        seeds = sorted(
            float(minimum.values[self.index])
            for minimum in self.minima
            if minimum.value < self.best.value + ceiling
        )
        for left, right in pairwise(seeds):
            if (gap := (right - left) / self._width) > 0.3:
                for value in np.linspace(left, right, min(int(2 * gap) + 1, _BETWEEN_MINIMA) + 2):
                    self.q(float(value))
        for origin, sign in ((seeds[0], -1), (seeds[-1], 1)):
            distance = self._width
            while distance < min(self._farthest, UNCONSTRAINED):
                height = self.q(value := float(np.clip(origin + sign * distance, *self.bounds)))
                if height > 1.3 * ceiling or value == self.bounds[sign > 0]:
                    break
                # As far as a parabola would need, in steps that do not leap over a ridge unseen.
                distance *= np.clip(np.sqrt(2 * ceiling / max(height, 1e-9)), 1.4, 3)

    def _crossing(self, left: float, right: float, threshold: Threshold) -> float:
        """The branches at both ends are followed, and others looked for where that leads."""
        last = list[Array]()

        def followed(value: float) -> float:
            found = self._followed(value, [self.samples[end].values for end in (left, right)])
            last[:] = [found.values]
            return max(found.value - self.best.value, 0.0)

        value = self._root(followed, left, right, threshold)
        self.q(value, last)
        if abs(_miss(self._searched(value), threshold(value))) < 2 * self.precision:
            return value
        return self._root(self.q, left, right, threshold)

    def _root(
        self, height: Callable[[float], float], left: float, right: float, threshold: Threshold
    ) -> float:
        """Regula falsi on √q, which is straight for a Gaussian, with the Illinois safeguard."""
        at_left, at_right = (_miss(self.q(end), threshold(end)) for end in (left, right))
        for _ in range(40):
            value = right - at_right * (right - left) / (at_right - at_left)
            at_value = _miss(height(value), threshold(value))
            if abs(at_value) < self.precision or abs(right - left) < 1e-5 * self._width:
                break
            if at_value * at_right < 0:
                left, at_left = right, at_right
            else:
                at_left /= 2
            right, at_right = value, at_value
        return value

    def _converged_near(self, edge: float | None) -> bool:
        return self.best.converged and (edge not in self.samples or self.samples[edge].converged)


def _height(minimum: Minimum) -> float:
    return minimum.value


def _miss(q: float, threshold: float) -> float:
    return float(np.sqrt(min(q, 1e12)) - np.sqrt(threshold))


def united(one: Sequence[Interval], other: Sequence[Interval]) -> list[Interval]:
    """Return the pieces of the values that are in either."""
    found: list[Interval] = []
    for piece in sorted([*one, *other], key=lambda each: -np.inf if each.low is None else each.low):
        if found and (found[-1].high is None or piece.low is None or piece.low <= found[-1].high):
            last = found.pop()
            high = None if last.high is None or piece.high is None else max(last.high, piece.high)
            piece = Interval(last.low, high, last.converged and piece.converged)
        found.append(piece)
    return found


def around(pieces: Sequence[Interval], value: float) -> Interval:
    """Return the piece that holds ``value``, or else the nearest."""

    def distance(piece: Interval) -> float:
        low, high = -np.inf if piece.low is None else piece.low, piece.high
        return max(low - value, 0.0 if high is None else value - high, 0.0)

    return min(pieces, key=distance)
