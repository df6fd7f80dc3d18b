"""Analyses whose truth is a closed form, and which can be simulated, trained and observed anew.

An event has `log_energy` and a `cosine` in ±1, and is selected if the first is positive. Every
density and every ratio is constant within the cells of a fine grid, so data is drawn from the
truth exactly. Only the simulation's weights have noise that no feature shows.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from coverage_cases import shape_of, trained

from refinable import Sample
from refinable.model import Nuisance, Process, Simulation, Varied, build_likelihood
from refinable.polynomial import design_matrix, polynomial_terms

FEATURES = ["log_energy", "cosine"]
STEPS = np.array([0.01, 0.1])
LOG_ENERGY, COSINE = (
    axis.ravel() for axis in np.meshgrid(np.arange(-0.195, 2.5, 0.01), np.arange(-0.95, 1, 0.1))
)
SELECTED = LOG_ENERGY > 0
SHAPES = np.array([COSINE**0, COSINE, 1.5 * COSINE**2 - 0.5, np.tanh(2 * LOG_ENERGY) - 0.4])
"""Every shape is given by its factors on these four."""
POINTS = {"weights": (-1.0, 1.0), "shift": (-1.0, 1.0), "one_sided": (1.0,), "two_point": (1.0,)}
NEGATIVE_SHARE, TAIL_WIDTH = 0.2, 1.0


@dataclass(frozen=True)
class Source:
    """A process. Its `events` are the expected ones, and its `simulated` ones are Poisson."""

    events: float
    simulated: float
    slope: float = 3.0
    tilt: float = 0.0
    peak: tuple[float, float] | None = None
    """The mean and the width of `log_energy`, in place of a falling spectrum."""
    weights: str = "equal"
    """Or `negative`, or `long-tailed`."""
    strength: bool = False

    @cached_property
    def density(self):
        """The expected events in each cell."""
        exponent = -self.slope * LOG_ENERGY
        if self.peak:
            exponent = -0.5 * ((LOG_ENERGY - self.peak[0]) / self.peak[1]) ** 2
        density = np.exp(exponent) * (1 + self.tilt * COSINE)
        return self.events * density / density[SELECTED].sum()


@dataclass(frozen=True)
class Coefficient:
    """It adds size · E^power · (shape + noise · z) · exp(i · phase) to the first's amplitude."""

    size: float
    shape: tuple[float, ...]
    power: float = 0.0
    phase: float = 0.0
    noise: float = 0.0

    def amplitude(self, cells, z=0.0):
        shape = np.dot(self.shape, SHAPES)[cells] + self.noise * z
        return self.size * np.exp(self.power * LOG_ENERGY[cells] + 1j * self.phase) * shape


@dataclass(frozen=True)
class Variation:
    """A nuisance. A `rate` or a `shift` of `log_energy` has a `size`, and the others shapes."""

    kind: str
    processes: tuple[str, ...]
    size: float = 0.0
    odd: tuple[float, ...] = (0, 0, 0, 0)
    even: tuple[float, ...] = (0, 0, 0, 0)
    noise: float = 0.0
    pull: float | None = None
    """Its true value, which its auxiliary measurement scatters around. By default the auxiliary
    measurement is 0, and the true value scatters."""

    def log_ratio(self, nu):
        if self.kind == "rate":
            return np.full(len(COSINE), nu * self.size)
        return nu * np.dot(self.odd, SHAPES) + nu**2 * np.dot(self.even, SHAPES)


@dataclass(frozen=True)
class Analysis:
    sources: dict[str, Source]
    truth: dict[str, float]
    """Of all POIs. The first is the one that is tested."""
    coefficients: dict[str, Coefficient] = field(default_factory=dict)
    degree: int = 2
    variations: dict[str, Variation] = field(default_factory=dict)
    profiled: bool = True
    """Otherwise the other POIs are fixed, at their true values."""
    regions: tuple = ()

    @property
    def poi(self):
        return next(iter(self.truth))

    @property
    def fixed(self):
        return {} if self.profiled else {n: v for n, v in self.truth.items() if n != self.poi}

    @cached_property
    def terms(self):
        return polynomial_terms(list(self.coefficients), self.degree) if self.coefficients else []

    def smeft(self, cells, rng=None):
        """The (cells, terms) of the weight's polynomial; without ``rng``, their means."""
        noise = {n: rng.normal(size=len(cells)) if rng else 0.0 for n in self.coefficients}
        of = {name: each.amplitude(cells, noise[name]) for name, each in self.coefficients.items()}
        columns = []
        for first, *second in self.terms:
            other = of[second[0]] if second else 1.0
            columns.append((of[first] * np.conj(other)).real * (1 if second == [first] else 2))
            if second == [first] and not rng:
                columns[-1] += np.abs(self.coefficients[first].amplitude(cells, 1.0) - other) ** 2
        return np.column_stack(columns)

    @cached_property
    def mean_smeft(self):
        return self.smeft(np.arange(len(COSINE)))

    def density(self, name, point):
        """A process's expected events in each cell, before any shift."""
        source, density = self.sources[name], self.sources[name].density
        if self.terms and name == next(iter(self.sources)):
            density = density * (1 + self.mean_smeft @ design_matrix(self.terms, [point])[0])
        for key, variation in self.variations.items():
            if name in variation.processes and variation.kind != "shift":
                density = density * np.exp(variation.log_ratio(point.get(key, 0.0)))
        return density * (point.get("mu", 1.0) if source.strength else 1.0)

    def total(self, point):
        """The selected events of all processes in each cell."""
        return sum(self.density(name, point) for name in self.sources) * SELECTED

    def observe(self, rng):
        """The features of one data set, and its auxiliary measurements."""
        point, auxiliary, parts = dict(self.truth), {}, []
        for key, variation in self.variations.items():
            point[key], auxiliary[key] = rng.normal(), 0.0
            if variation.pull is not None:
                point[key], auxiliary[key] = variation.pull, variation.pull + point[key]
        for name in self.sources:
            x = drawn(self.density(name, point), rng)[1]
            for key, variation in self.variations.items():
                if variation.kind == "shift" and name in variation.processes:
                    x[:, 0] += variation.size * point[key]
            parts.append(x[x[:, 0] > 0])
        return np.vstack(parts), auxiliary

    def simulate(self, rng):
        """The processes with their surrogates, trained as the workflow does, and their events."""
        processes, simulations = [], {}
        for number, (name, source) in enumerate(self.sources.items()):
            own, groups = self._simulation(name, number * 10**10, rng)
            nominal, surrogates = Sample(own.x, own.weight, own.ids), {}
            if own.smeft is not None:
                polynomial = {"parameters": list(self.coefficients), "degree": self.degree}
                surrogates["smeft"] = trained("smeft", nominal, own.smeft, rng, **polynomial)
            for key, points in groups.items():
                kind = self.variations[key].kind
                reference = shape_of(own) if kind == "two_point" else nominal
                target = {point: as_target(kind, events) for point, events in points.items()}
                separate = kind in ("shift", "two_point")
                surrogates[key] = trained(
                    "variation", reference, target, rng, separate, parameters=[key]
                )
            against = list(simulations)[:1]
            if against:
                surrogates["ratio"] = trained(
                    "ratio", shape_of(simulations[against[0]]), shape_of(own), rng
                )
            rates = {
                key: variation.size
                for key, variation in self.variations.items()
                if variation.kind == "rate" and name in variation.processes
            }
            strength = "mu" if source.strength else None
            processes.append(Process(name, surrogates, against, rates, {}, strength))
            simulations[name] = own
        return processes, simulations

    def _simulation(self, name, first_id, rng):
        source = self.sources[name]
        cells, x, weight = sample_of(source, source.density, rng)
        ids, kept = np.arange(first_id, first_id + len(x), dtype=np.uint64), x[:, 0] > 0
        chosen, groups = x[kept], {}
        for number, (key, variation) in enumerate(self.variations.items(), 1):
            for nu in POINTS.get(variation.kind, ()) if name in variation.processes else ():
                if variation.kind == "shift":
                    events = selected(x + np.array([nu * variation.size, 0]), weight, ids)
                elif variation.kind == "two_point":
                    density = source.density * np.exp(variation.log_ratio(nu))
                    _, other, own = sample_of(source, density, rng)
                    start = first_id + number * 10**8
                    events = selected(other, own, start + np.arange(len(own), dtype=np.uint64))
                else:
                    noise = variation.noise * rng.normal(size=len(x)) - variation.noise**2 / 2
                    varied = weight * np.exp(variation.log_ratio(nu)[cells] + noise)
                    events = Varied(chosen, varied[kept])
                groups.setdefault(key, {})[nu,] = events
        smeft = None
        if self.terms and name == next(iter(self.sources)):
            smeft = weight[kept, None] * self.smeft(cells[kept], rng)
        held_out = np.ones(len(chosen), bool)
        return Simulation(chosen, weight[kept], held_out, smeft, groups.get, ids=ids[kept]), groups

    def merged(self, processes, simulations, **options):
        settings = {"regions": self.regions, "simulation_statistics": True} | options
        return build_likelihood(
            processes,
            simulations,
            features=FEATURES,
            pois=list(self.truth),
            nuisances=[Nuisance(name, name) for name in self.variations],
            luminosity=1e-3,
            **settings,
        )


def drawn(density, rng):
    """A Poisson number of events: their cells and their features."""
    cells = rng.permutation(np.repeat(np.arange(len(density)), rng.poisson(density)))
    centres = np.column_stack([LOG_ENERGY[cells], COSINE[cells]])
    return cells, centres + STEPS * rng.uniform(-0.5, 0.5, centres.shape)


def sample_of(source, density, rng):
    """Simulated events of a ``density``: their cells, their features and their weights."""
    each = source.events / source.simulated
    cells, x = drawn(density / each, rng)
    weight = np.full(len(x), each)
    if source.weights == "negative":
        weight *= np.where(rng.random(len(x)) < NEGATIVE_SHARE, -1, 1) / (1 - 2 * NEGATIVE_SHARE)
    if source.weights == "long-tailed":
        weight *= rng.lognormal(-(TAIL_WIDTH**2) / 2, TAIL_WIDTH, len(x))
    return cells, x, weight


def selected(x, weight, ids):
    kept = x[:, 0] > 0
    return Varied(x[kept], weight[kept], ids[kept])


def as_target(kind, events):
    if kind == "two_point":
        return shape_of(events)
    return Sample(*events[:3]) if kind == "shift" else events.weight
