"""Minimisation from several starts, because a quadratic SMEFT likelihood has several minima."""

import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from refinable.inference.identification import unidentified
from refinable.inference.minimiser.minimisers import (
    TOLERANCE,
    Array,
    Indices,
    Minimum,
    migrad,
    within,
)
from refinable.inference.minimiser.scales import UNCONSTRAINED, Scales, measure_scales
from refinable.inference.minimiser.shortcuts import shortcuts_of
from refinable.model import Objective
from refinable.model.bounds import ends_of
from refinable.polynomial import MANY_POIS
from refinable.seeds import seed_from

__all__ = ["UNCONSTRAINED", "Profiler", "Scales", "measure_scales"]

_POLISHED = 3
_MOST_WITHIN = 40
_FAR_SHARE = 0.7
_FAR = 2.0  # of a prior's widths


class Profiler:
    """Minimises one objective over whatever is neither ``frozen`` nor fixed in the call.

    Its arrays of parameters end with the objective's hidden ones, if it has any.
    """

    def __init__(
        self,
        objective: Objective,
        frozen: Mapping[str, float] | None = None,
        scales: Scales | None = None,
        tolerance: float = TOLERANCE,
    ) -> None:
        self.tolerance = tolerance
        self.objective = objective = objective.joint
        self.frozen = dict(frozen or {})
        self._proposed: tuple[Mapping[str, float], list[tuple[Array, Minimum]]] = {}, []
        """What was last fixed, with the quartic's minima there and those that they led to."""
        self._free: dict[tuple[str, ...], Indices] = {}
        self.shortcuts = shortcuts_of(objective, scales)
        self.scales = scales or self.shortcuts.scales
        self.centre = objective.auxiliary if objective.truth is None else objective.truth

    @classmethod
    def holding(
        cls, objective: Objective, frozen: Mapping[str, float], scales: Scales | None = None
    ) -> "Profiler":
        """Return a profiler whose objective may lack the terms of what is ``frozen`` at 0."""
        whole = objective.joint
        found = cls(own := whole.without(frozen), frozen, scales or shortcuts_of(whole).scales)
        if own is not whole:  # its shortcuts refer to it, and would keep the copy in memory
            weakref.finalize(found, own.memory.clear)
        return found

    def free(self, fixed: Iterable[str] = ()) -> Indices:
        """Return the indices of the parameters that are neither frozen nor in ``fixed``."""
        if (key := tuple(fixed)) not in self._free:
            held = {*self.frozen, *key}
            self._free[key] = np.flatnonzero([name not in held for name in self.objective.names])
        return self._free[key]

    def placed(self, start: Array, fixed: Mapping[str, float]) -> Array:
        """Return ``start`` with the frozen and the ``fixed`` parameters put at their values.

        The others are moved within their bounds.
        """
        point = self.objective.vector(self.frozen | dict(fixed))
        free = self.free(fixed)
        point[free] = np.append(start, self.centre[len(start) :])[free]  # it may lack the hidden
        return within(self.objective.box, point, free)

    def descend(
        self, start: Array, fixed: Mapping[str, float], tolerance: float = TOLERANCE
    ) -> Minimum:
        """Return the local minimum below ``start``. If Newton's method fails, MIGRAD has a try."""
        free, point = self.free(fixed), self.placed(start, fixed)
        found = self.shortcuts.descend(point, free, tolerance)
        if found.converged or not len(free) or self.shortcuts.has_made_up_rows:
            return found
        restart = found.values if np.isfinite(found.value) else self.placed(self.centre, fixed)
        retried = migrad(self.objective, restart, free, self.scales.width)
        return retried if retried.value <= found.value + tolerance else found

    def explore(self, start: Array, fixed: Mapping[str, float]) -> Minimum:
        """Return a local minimum as `descend` does, of the cheap sketch and with no retry."""
        sketch, rough = self.shortcuts.sketch, self.tolerance * (15 if self.is_rough else 1)
        point, free = self.placed(start, fixed), self.free(fixed)
        shown = sketch.visible
        if sketch.noise and np.array_equal(point[shown:], self.centre[shown:]):
            # Far out the hidden shapes can cancel much of a POI's effect, which makes for long
            # and level slopes. So a fresh start first descends without them.
            point[shown:] = 0.0
            point = self.shortcuts.explore(point, free[free < shown], 15 * rough, quiet=True).values
        return self.shortcuts.explore(point, free, rough)

    def explore_afresh(self, start: Array, fixed: Mapping[str, float]) -> Minimum:
        """Return what `explore` does. Among many POIs, starts that meet in the quartic share it."""
        if not (self.has_many_pois(fixed) or self.objective.absent):
            return self.explore(start, fixed)
        quartic = self.shortcuts.quartic
        point = quartic.descend(self.placed(start, fixed), self.free(fixed))
        if self._proposed[0] != fixed:
            self._proposed = dict(fixed), []
        for known, found in self._proposed[1]:
            if not quartic.separated(point, known):
                return found
        self._proposed[1].append((point, found := self.explore(point, fixed)))
        return found

    def has_many_pois(self, fixed: Iterable[str]) -> bool:
        """Return whether so many float that a search is worth sparing."""
        return len(self.curved(fixed)) >= MANY_POIS

    def bounds_of(self, name: str) -> tuple[float, float]:
        """Return a parameter's lower and upper bound, infinite where it has none."""
        return ends_of(self.objective.bounds, name)

    @property
    def is_rough(self) -> bool:
        """Whether `explore` works on fewer rows than `descend`."""
        return self.shortcuts.sketch is not self.objective

    def random_starts(self, fixed: Mapping[str, float], count: int) -> list[Array]:
        """Return ``count`` starts, seeded by ``fixed`` so that batching changes no result."""
        return list(islice(self.endless_starts(fixed), count))

    def endless_starts(self, fixed: Mapping[str, float]) -> Iterator[Array]:
        """Yield random starts for ever, or none if no free POI has a quadratic term."""
        curved = self.curved(fixed)
        rng = np.random.default_rng(seed_from("starts", *sorted(fixed.items())))
        width, reach = self.scales.width[curved], self.scales.reach[curved]
        while len(curved):
            start = self.centre.copy()
            if rng.random() < _FAR_SHARE:  # beyond the ridge, which lies at about `reach`
                start[curved] = 2.5 * reach * rng.normal(size=len(curved))
            else:
                sizes = width * (reach / width) ** rng.random(len(curved))
                start[curved] = sizes * rng.choice([-1, 1], len(curved))
            yield start

    def minima(
        self,
        fixed: Mapping[str, float],
        warm: Sequence[Array] = (),
        random: int = 6,
        within: float = 0.0,
    ) -> list[Minimum]:
        """Return the lowest minimum, then the distinct ones that may lie ``within`` this of it."""
        return self.polished(self.explored(fixed, warm, random), fixed, within)

    def explored(
        self, fixed: Mapping[str, float], warm: Sequence[Array], random: int
    ) -> list[Minimum]:
        """Return the sketch's minima from these starts, and from the best one's mirror images."""
        found = [self.explore(start, fixed) for start in (*warm, self.centre)]
        found += [self.explore_afresh(start, fixed) for start in self.random_starts(fixed, random)]
        best = min(found, key=_height).values
        if self._is_far_pulled(best, fixed):
            found.append(self._from_the_priors(best, fixed))
        explore = self.explore_afresh if self.has_many_pois(fixed) else self.explore
        for index in self.curved(fixed):
            # The other root of the quadratic, and the other sign where there is no linear term.
            images = [self.scales.mirror[index] - best[index], -best[index]]
            for image in images[: 1 + (abs(self.scales.mirror[index]) > self.scales.width[index])]:
                start = self.placed(best[: self.objective.visible], fixed)
                start[index] = image
                found.append(explore(start, fixed))
        return found

    def _is_far_pulled(self, point: Array, fixed: Iterable[str]) -> bool:
        """Whether a nuisance may sit in the false minimum that a term ν² makes on its far side."""
        shown = (free := self.free(fixed))[free < self.objective.visible]
        pulls = (point - self.centre) * np.sqrt(np.diag(self.objective.precision))
        return bool((np.abs(pulls[shown]) > _FAR).any())

    def _from_the_priors(self, point: Array, fixed: Mapping[str, float]) -> Minimum:
        """The hidden shapes go first: before they are fitted, a step may leap to the far side."""
        free, start = self.free(fixed), self.placed(point[: len(self.objective.pois)], fixed)
        hidden = free[free >= self.objective.visible]
        start = self.shortcuts.explore(start, hidden, self.tolerance).values
        return self.shortcuts.explore(start, free, self.tolerance)

    def polished(
        self, explored: Sequence[Minimum], fixed: Mapping[str, float], within: float = 0.0
    ) -> list[Minimum]:
        """Return minima of the objective itself, from the best distinct ones of its sketch."""
        ranked = sorted({id(each): each for each in explored}.values(), key=_height)
        lowest = ranked[0].value
        exact = not self.is_rough
        # The sketch's heights are good to some percent, and with fluctuating data to some tenths.
        margin = 0.02 if self.objective.truth is not None else 0.7
        ceiling = lowest + within if exact else lowest + 0.15 * abs(lowest) + 1.3 * within + margin
        most = _MOST_WITHIN if within else _POLISHED
        distinct: list[Minimum] = []
        for candidate in ranked:
            if distinct and (candidate.value > ceiling or len(distinct) >= most):
                break
            if all(self.separated(candidate, other) for other in distinct):
                distinct.append(candidate)
        done = [m if exact and m.converged else self.descend(m.values, fixed) for m in distinct]
        return sorted(done, key=_height)

    def separated(self, one: Minimum, other: Minimum) -> bool:
        """Return whether a ridge of the sketch lies between two of its minima."""
        if np.max(np.abs(one.values - other.values) / self.scales.width) < 0.3:
            return False
        middle = self.shortcuts.rough_value((one.values + other.values) / 2)
        return not middle < max(one.value, other.value) + 0.01

    def curved(self, fixed: Iterable[str]) -> Indices:
        """Return the indices of the free POIs that have a quadratic term."""
        free = self.free(fixed)
        return free[self.scales.reach[free] > 0]

    @cached_property
    def unbounded(self) -> set[int]:
        """The indices of the POIs that take part in a direction along which nothing changes.

        If any is `unidentified` it is all of them, since its noise could imitate each.
        """
        return set(self._pois.tolist()) if self.unidentified else self._flat(self._pois)

    @cached_property
    def unidentified(self) -> set[int]:
        """The indices of the POIs that take part in a direction of the simulation's noise alone."""
        return unidentified(self.objective, self._pois, self.scales.width)

    @property
    def _pois(self) -> Indices:
        free = self.free()
        return free[free < len(self.objective.pois)]

    def _flat(self, pois: Indices) -> set[int]:
        model = self.shortcuts.sketch
        if model.truth is None:  # without events there is no curvature, but there is a limit
            expected = (replace(b, counted=b.expected) for b in model.sampled.blocks)
            imported = (replace(e, counted=e.rows.nominal) for e in model.external)
            model = replace(model, blocks=tuple(expected), external=tuple(imported))
        width, rng = self.scales.width[pois], np.random.default_rng(0)
        hessians = []
        for _ in range(2):
            point = self.placed(self.centre, {})
            point[pois] += 0.5 * width * rng.normal(size=len(pois))
            hessians.append(model.derivatives(point, pois)[2] * np.outer(width, width))
        if not (len(pois) and np.isfinite(hessians).all()):
            return set()
        _, sizes, directions = np.linalg.svd(np.vstack(hessians))
        along = np.abs(np.einsum("vi,hij,vj->hv", directions, hessians, directions)).max(axis=0)
        # The bounds are those of float32 columns, in units in which a POI alone has curvature 2.
        flat = directions[(sizes < 1e-4) & (along < 1e-7)]
        return set(pois[np.linalg.norm(flat, axis=0) > 1e-3].tolist())


def _height(minimum: Minimum) -> float:
    return minimum.value
