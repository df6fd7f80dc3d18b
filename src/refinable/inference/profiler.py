"""Minimisation from several starts, because a quadratic SMEFT likelihood has several minima."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from refinable.inference.minimisers import TOLERANCE, Array, Indices, Minimum, migrad, newton
from refinable.model import Objective
from refinable.seeds import seed_from

UNCONSTRAINED = 1e9
_POLISHED = 3
_MOST_WITHIN = 40
_FAR_SHARE = 0.7


@dataclass(frozen=True)
class Scales:
    """For each parameter, the distances that matter."""

    width: Array
    """Over which the objective rises by 1 with all else fixed; 1 for nuisances."""
    reach: Array
    """At which a POI's own quadratic term doubles the rate; 0 if it has none."""
    mirror: Array
    """At which a POI's linear and quadratic terms cancel in the rate."""


def measure_scales(objective: Objective) -> Scales:
    """Return the distances over which ``objective`` changes in each parameter."""
    objective = objective.joint
    sketch = objective.sketch
    count = len(objective.names)
    centre = objective.origin if objective.truth is None else objective.truth
    base = sketch.value(centre)
    width = np.ones(count)
    for index, unit in enumerate(np.eye(count)[: len(objective.pois)]):
        for _ in range(40):
            sides = [sketch.value(centre + sign * width[index] * unit) for sign in (1, -1)]
            rise = np.nan_to_num(np.mean(sides) - base, nan=np.inf)
            if 0.5 < rise < 2 or width[index] >= UNCONSTRAINED:
                break
            width[index] *= np.clip(rise, 1e-4, 1e4) ** -0.25
    rate = sum(block.expected.sum() for block in objective.blocks)
    linear, quadratic = np.zeros(count), np.zeros(count)
    for block in objective.blocks:
        for fraction, first_log, _ in block.structure.bounds:
            share = block.expected * block.columns[fraction] / rate
            for column in range(fraction + 1, first_log):
                factors = block.structure.factors[column]
                first, *rest = (f for f in factors if f >= 0 and not block.structure.origin[f])
                if rest in ([], [first]):
                    (quadratic if rest else linear)[first] += np.sum(share * block.columns[column])
    inverse = np.divide(1.0, quadratic, out=np.zeros(count), where=quadratic > 0)
    return Scales(width, np.sqrt(inverse), -linear * inverse)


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
        self.scales = scales or measure_scales(objective)
        self.centre = objective.auxiliary if objective.truth is None else objective.truth

    def free(self, fixed: Iterable[str] = ()) -> Indices:
        """Return the indices of the parameters that are neither frozen nor in ``fixed``."""
        held = {*self.frozen, *fixed}
        indices = [index for index, name in enumerate(self.objective.names) if name not in held]
        return np.array(indices, dtype=np.int64)

    def placed(self, start: Array, fixed: Mapping[str, float]) -> Array:
        """Return ``start`` with the frozen and the ``fixed`` parameters put at their values."""
        point = self.objective.vector(self.frozen | dict(fixed))
        free = self.free(fixed)
        point[free] = np.append(start, self.centre[len(start) :])[free]  # it may lack the hidden
        return point

    def descend(
        self, start: Array, fixed: Mapping[str, float], tolerance: float = TOLERANCE
    ) -> Minimum:
        """Return the local minimum below ``start``. If Newton's method fails, MIGRAD has a try."""
        free, point = self.free(fixed), self.placed(start, fixed)
        found = newton(self.objective, point, free, self.scales.width, tolerance)
        if found.converged or not len(free):
            return found
        restart = found.values if np.isfinite(found.value) else self.placed(self.centre, fixed)
        retried = migrad(self.objective, restart, free, self.scales.width)
        return retried if retried.value <= found.value + tolerance else found

    def explore(self, start: Array, fixed: Mapping[str, float]) -> Minimum:
        """Return a local minimum as `descend` does, of the cheap sketch and with no retry."""
        sketch, width = self.objective.sketch, self.scales.width
        rough = self.tolerance * (1 if sketch is self.objective else 15)
        point, free = self.placed(start, fixed), self.free(fixed)
        shown = sketch.visible
        if sketch.noise and np.array_equal(point[shown:], self.centre[shown:]):
            # Far out the hidden shapes can cancel much of a POI's effect, which makes for long
            # and level slopes. So a fresh start first descends without them.
            point[shown:] = 0.0
            point = newton(sketch.quiet, point, free[free < shown], width, 15 * rough).values
        return newton(sketch, point, free, width, rough)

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
        starts = [*warm, self.centre, *self.random_starts(fixed, random)]
        found = [self.explore(start, fixed) for start in starts]
        best = min(found, key=_height).values
        for index in self.curved(fixed):
            # The other root of the quadratic, and the other sign where there is no linear term.
            images = [self.scales.mirror[index] - best[index], -best[index]]
            for image in images[: 1 + (abs(self.scales.mirror[index]) > self.scales.width[index])]:
                start = self.placed(best[: self.objective.visible], fixed)
                start[index] = image
                found.append(self.explore(start, fixed))
        return found

    def polished(
        self, explored: Sequence[Minimum], fixed: Mapping[str, float], within: float = 0.0
    ) -> list[Minimum]:
        """Return minima of the objective itself, from the best distinct ones of its sketch."""
        ranked = sorted(explored, key=_height)
        lowest = ranked[0].value
        exact = self.objective.sketch is self.objective
        # The sketch's heights are good to some ten percent.
        ceiling = lowest + within if exact else 1.15 * abs(lowest) + 1.3 * within + 0.02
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
        middle = self.objective.sketch.value((one.values + other.values) / 2)
        return not middle < max(one.value, other.value) + 0.01

    def curved(self, fixed: Iterable[str]) -> Indices:
        """Return the indices of the free POIs that have a quadratic term."""
        free = self.free(fixed)
        return free[self.scales.reach[free] > 0]

    @cached_property
    def unbounded(self) -> set[int]:
        """The indices of the POIs that take part in a direction along which nothing changes."""
        free = self.free()
        pois = free[free < len(self.objective.pois)]
        width, rng = self.scales.width[pois], np.random.default_rng(0)
        hessians = []
        for _ in range(2):
            point = self.placed(self.centre, {})
            point[pois] += 0.5 * width * rng.normal(size=len(pois))
            hessians.append(
                self.objective.sketch.derivatives(point, pois)[2] * np.outer(width, width)
            )
        if not (len(pois) and np.isfinite(hessians).all()):
            return set()
        _, sizes, directions = np.linalg.svd(np.vstack(hessians))
        along = np.abs(np.einsum("vi,hij,vj->hv", directions, hessians, directions)).max(axis=0)
        # The bounds are those of float32 columns, in units in which a POI alone has curvature 2.
        flat = directions[(sizes < 1e-4) & (along < 1e-7)]
        return set(pois[np.linalg.norm(flat, axis=0) > 1e-3].tolist())


def _height(minimum: Minimum) -> float:
    return minimum.value
