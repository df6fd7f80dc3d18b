"""The distribution of q at one tested point, from toys of the likelihood around it."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, pdtr

from refinable.inference.local_fits import fit_toys
from refinable.inference.local_model import Scores, expected_height, local_model
from refinable.inference.minimiser.minimisers import Array
from refinable.inference.minimiser.profiler import Profiler
from refinable.polynomial import MANY_POIS
from refinable.seeds import seed_from

_PILOTS, _PILOT_STARTS = 12, 6
_NOISELESS = 1e-4  # of the data's variance, one width from the tested point
_WORK = 3e6  # products, over which the toys are halved with each doubling
_FEWEST = 200
_TOLERANCE, _ROUGHLY = 1e-4, 1e-2  # in q
_SAME_HEIGHT = 1.0  # in q
_WEAKEST, _BISECTIONS = -8.0, 8  # the former a logarithm
_LARGEST_TABLE = 200  # counts


class Toys(NamedTuple):
    shifts: Array
    counted: Array
    simulated: Array


class LocalToys:
    """Toys at ``values``, which minimise the data of ``profiler`` for one value of ``poi``.

    They are the same draws at every point, so what they give changes smoothly along the POI. They
    find the ``best`` fit of that data as easily as the likelihood itself does.
    """

    def __init__(
        self, profiler: Profiler, poi: str, values: Array, best: Array | None = None
    ) -> None:
        data, free = profiler.objective, profiler.free([poi])
        pois = np.append(data.names.index(poi), free[free < len(data.pois)])
        self.width = float((widths := profiler.scales.width[pois])[0])
        others = free[free >= len(data.pois)]
        scores = Scores.at(data, values, pois, others, profiler.scales.width, for_toys=True)
        self.model, self.x = local_model(scores, values[pois], widths)
        self._rows = sum(len(block.expected) for block in data.blocks[:1])
        self._places, self._widths = pois, widths
        self._box = np.outer([-np.inf, np.inf], np.ones(len(self.x)))
        if data.box is not None:
            self._box[:, : len(pois)] = data.box[:, pois] / widths
        self._pois, self._pools = len(pois), dict[bool, Array]()
        reach = np.sum((self.model.noise * (1 + np.abs(self.model.origin))) ** 2)
        is_noisy = reach * self.model.kappa.max(initial=0.0) > _NOISELESS
        self._is_curved = is_noisy or any(len(term) > 1 for term in scores.terms)
        is_steady = not len(scores.noise) and any(noise.grows for noise in data.noise)
        if (is_noisy or is_steady) and best is not None:
            height = expected_height(data, values, best, others, profiler.scales.width)
            self._weaken(self.place_of(best), height + _SAME_HEIGHT)

    def _weaken(self, at: Array, height: float) -> None:
        """Scale R and S down until data from the tested point has at most this Q ``at`` another.

        Far away, the simulation's noise can make the likelihood much flatter than its local model.
        A false minimum there then gains whatever the hidden shapes can take of the fluctuations.
        """
        model, logs = self.model, [_WEAKEST, 0.0]

        def is_too_high(log: float) -> bool:
            self.model = model._replace(slopes=model.slopes * np.exp(log))
            found = self._fitted(self._asimov(self.x), at[None], at[None][:0], self._pois)[0]
            return bool(found[0] > height)

        for _ in range(_BISECTIONS if is_too_high(0.0) else 0):
            middle = sum(logs) / 2
            logs[is_too_high(middle)] = middle

    @property
    def is_gaussian(self) -> bool:
        """Whether q is χ² exactly."""
        return not (self._is_curved or len(self.model.cells) or np.isfinite(self._box).any())

    def affordable(self, count: int) -> int:
        """Return ``count``, or fewer toys if the model is large."""
        work = self.model.slopes.size * len(self.x)
        return int(np.clip(_WORK / max(work, 1), min(_FEWEST, count), count))

    def draw(self, count: int, at: Array | None = None, tilted: bool = False) -> tuple[Toys, Array]:
        """Return toys at the tested point or ``at`` another, and their weights at the former.

        Only ``tilted`` toys have weights. Their simulation moves against their data, as it does in
        the rare experiments that look like that other point.
        """
        model, rng = self.model, np.random.default_rng(seed_from("toys", self._rows))
        sums, a = len(model.kappa), model.pooling
        shift, rho = self._means(self.x if at is None else at)
        norm = (1 + a * rho) / (1 + a) if tilted else np.ones(len(a))
        # A Latin hypercube, of which one axis is the direction that the test looks along.
        strata = np.tile((np.arange(count) + 0.5) / count, (sums + len(a), 1))
        uniform = rng.permuted(strata, axis=1).T
        shifts = ndtri(uniform[:, :sums]) @ self._axes() + shift
        counted = _poisson(uniform[:, sums:], model.cells * rho / norm)
        simulated = a * rng.poisson(model.cells / a / norm, counted.shape)
        logs = shift @ shift / 2 - shifts @ shift + simulated @ (np.log(norm) / a)
        logs -= counted @ np.log(rho / norm)
        return Toys(*map(np.ascontiguousarray, (shifts, counted, simulated))), np.exp(logs * tilted)

    def _axes(self) -> Array:
        """Orthonormal rows, the first along what only the tested POI does to the sums."""
        model, steps = self.model, np.eye(len(self.x))[:-1]
        ends = (model.monomials(self.x + sign * steps) for sign in (1, -1))
        up, down = ((each - model.origin) @ model.slopes[:, : len(model.kappa)] for each in ends)
        own = max(up[0], -down[0], key=np.linalg.norm)
        axes = np.linalg.qr(np.vstack([up[1:] - down[1:], own]).T, "complete")[0].T
        return np.roll(axes, 1 - len(steps), axis=0) if len(axes) >= len(steps) else axes

    def held_at(self, toys: Toys, value: float | None = None) -> tuple[Array, Array]:
        """Return the toys' minima and their places, with the POI as tested or at ``value``."""
        start = self.x.copy()
        start[0] = self.x[0] if value is None else value / self.width
        pool = self._pool(held=True).copy()
        pool[:, 0] = start[0]
        return self._fitted(toys, np.tile(start, (len(toys.shifts), 1)), pool, True)

    def q(self, toys: Toys, known: tuple[Array, Array] | None = None) -> tuple[Array, Array]:
        """Return each toy's q at the tested point and its best fit. `held_at` may be ``known``."""
        held, places = known or self.held_at(toys)
        lowest, best = self._fitted(toys, places, self._pool(held=False), False)
        return held - lowest, self.width * best[:, 0]

    def joint_q(self, toys: Toys) -> Array:
        """Return each toy's q for the test of all POIs at once."""
        starts = np.tile(self.x, (len(toys.shifts), 1))
        held, places = self._fitted(toys, starts, starts[:0], self._pois)
        return held - self._fitted(toys, places, self._pool(held=False), False)[0]

    def place_of(self, values: Array) -> Array:
        """Return the x with the POIs of an array of all parameters."""
        return np.append(values[self._places] / self._widths, self.x[self._pois :])

    def asimov_q(self, at: Array) -> float:
        """Return q at the tested point, for data without fluctuations ``at`` another."""
        return float(self.q(self._asimov(at))[0][0])

    def following(self, value: float) -> Array:
        """Return x at a value of the POI, where the others follow it for data at the tested one."""
        return self.held_at(self._asimov(self.x), value)[1][0]

    def divergence(self, at: Array) -> float:
        """Return q at the tested point, for data without fluctuations ``at`` another."""
        (shift, rho), a = self._means(at), self.model.pooling
        norm = (1 + a * rho) / (1 + a)
        in_cells = self.model.cells / norm * (rho * np.log(rho / norm) - np.log(norm) / a)
        return float(shift @ shift + 2 * in_cells.sum())

    def _asimov(self, at: Array) -> Toys:
        (shift, rho), cells = self._means(at), self.model.cells[None]
        return Toys(shift[None], cells * rho, cells)

    def _means(self, at: Array) -> tuple[Array, Array]:
        """The z and the ρ that data has in the mean ``at`` a place."""
        model, sums = self.model, len(self.model.kappa)
        change = (model.monomials(at) - model.origin) @ model.slopes
        variances = 1 + model.kappa * np.sum((model.noise @ model.origin) ** 2)
        return change[:sums] / np.sqrt(variances), (1 + change[sums:]).clip(1e-9)

    def _fitted(self, toys: Toys, starts: Array, pool: Array, held: int) -> tuple[Array, Array]:
        heights, places = np.empty(len(starts)), starts.copy()
        problem = tuple(self.model), tuple(toys)
        tolerance = _ROUGHLY if self._pois > MANY_POIS else _TOLERANCE
        fit_toys(*problem, starts, pool, int(held), self._box, tolerance, heights, places)
        return heights, places

    def _pool(self, held: bool) -> Array:
        """Where a few toys have their lowest minima, as found from many starts."""
        if not self._is_curved or (held and self._pois == 1):
            return np.zeros((0, len(self.x)))
        if held not in self._pools:
            rng, count = np.random.default_rng(seed_from("pilots")), _PILOTS * _PILOT_STARTS
            toys = Toys(*(np.repeat(each, _PILOT_STARTS, axis=0) for each in self.draw(_PILOTS)[0]))
            starts, moved = np.tile(self.x, (count, 1)), slice(int(held), self._pois)
            # Around the tested point or its mirror image, from a width to far beyond a ridge.
            starts[:, moved] *= rng.choice([-1, 1], starts[:, moved].shape, p=[0.3, 0.7])
            distances = np.geomspace(1, 30, _PILOT_STARTS)[np.arange(count) % _PILOT_STARTS, None]
            starts[:, moved] += distances * rng.normal(size=starts[:, moved].shape)
            heights, places = self._fitted(toys, starts, starts[:0], held)
            lowest = np.argsort(heights.reshape(_PILOTS, -1), axis=1)[:, [0, -2]]
            self._pools[held] = places[
                (lowest + np.arange(0, count, _PILOT_STARTS)[:, None]).ravel()
            ]
        return self._pools[held]


def _poisson(uniform: Array, means: Array) -> Array:
    """The counts at these quantiles, as (toys, cells)."""
    found = np.round(means + np.sqrt(means) * ndtri(uniform))
    for cell in np.flatnonzero(means < _LARGEST_TABLE / 2):
        cumulative = pdtr(np.arange(int(means[cell] * 1.8) + 15), means[cell])
        found[:, cell] = np.searchsorted(cumulative, uniform[:, cell])
    return found
