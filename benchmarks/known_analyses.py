"""Analyses whose truth is a closed form, and which can be simulated, trained and observed anew.

An event has `log_energy` and a `cosine` in ±1, and is selected if the first is positive. Every
density and every ratio is constant within the cells of a fine grid, so data is drawn from the
truth exactly. Only the simulation's weights have noise that no feature shows.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from coverage_cases import shape_of, trained

from refinable import Sample
from refinable.config.smeft_samples import sampled_terms
from refinable.learn import Formula
from refinable.learn.training_data import without_signs
from refinable.model import Nuisance, Process, Simulation, Varied, build_likelihood
from refinable.polynomial import design_matrix, polynomial_terms
from refinable.variations.sample_design import Content
from refinable.variations.smeft_samples import padded, pooled_terms

FEATURES = ["log_energy", "cosine"]
STEPS = np.array([0.01, 0.1])
LOG_ENERGY, COSINE = (
    axis.ravel() for axis in np.meshgrid(np.arange(-0.195, 2.5, 0.01), np.arange(-0.95, 1, 0.1))
)
SELECTED = LOG_ENERGY > 0
SHAPES = np.array([COSINE**0, COSINE, 1.5 * COSINE**2 - 0.5, np.tanh(2 * LOG_ENERGY) - 0.4])
"""Every shape is given by its factors on these four."""
POINTS = {"weights": (-1.0, 1.0), "shift": (-1.0, 1.0), "one_sided": (1.0,), "two_point": (1.0,)}
POINTS["up_and_down"] = (-1.0, 1.0)
OWN_SAMPLES = ("two_point", "up_and_down")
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
    prompt: "Source | None" = None
    """If set, this is a background from a sideband, in which that must be subtracted. Its
    `events` are counted with the fake factors."""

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
    """A nuisance. A `rate` or a `shift` of `log_energy` has a `size`, and the others shapes.

    A rate is asymmetric if it has the first of the `even` shapes.
    """

    kind: str
    processes: tuple[str, ...]
    size: float = 0.0
    odd: tuple[float, ...] = (0, 0, 0, 0)
    even: tuple[float, ...] = (0, 0, 0, 0)
    noise: float = 0.0
    pull: float | None = None
    """Its true value, which its auxiliary measurement scatters around. By default the auxiliary
    measurement is 0, and the true value scatters."""
    shape_only: bool = False

    def log_ratio(self, nu):
        if self.kind == "rate":
            return np.full(len(COSINE), nu * self.size + nu**2 * self.even[0])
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
    smeft_samples: tuple[tuple[Content, float], ...] = ()
    """What each holds, and its simulated events. The other terms are reweighted."""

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
                ratio = np.exp(variation.log_ratio(point.get(key, 0.0)))
                if variation.shape_only:
                    ratio /= np.average(ratio, weights=source.density * SELECTED)
                density = density * ratio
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
        processes, nominals, simulations = [], {}, {}
        for number, (name, source) in enumerate(self.sources.items()):
            own, groups = self._simulation(name, number * 10**10, rng)
            nominal, surrogates = Sample(own.x, own.weight, own.ids), {}
            pooled = self._pooled(own, groups, rng) if own.smeft is not None else own
            if own.smeft is not None:
                polynomial = {"parameters": list(self.coefficients), "degree": self.degree}
                events = Sample(pooled.x, pooled.weight, pooled.ids)
                surrogates["smeft"] = trained("smeft", events, pooled.smeft, rng, **polynomial)
            for key, points in groups.items():
                kind = self.variations[key].kind
                reference = shape_of(own) if kind in OWN_SAMPLES else nominal
                target = {point: as_target(kind, events) for point, events in points.items()}
                if source.prompt:
                    reference, target = without_signs(reference, target)
                separate = kind in ("shift", *OWN_SAMPLES)
                surrogates[key] = trained(
                    "variation", reference, target, rng, separate, parameters=[key]
                )
            against = list(nominals)[:1]
            if against:
                surrogates["ratio"] = trained(
                    "ratio", shape_of(nominals[against[0]]), shape_of(own), rng
                )
            rates = {
                key: variation.size
                for key, variation in self.variations.items()
                if variation.kind == "rate" and name in variation.processes
            }
            for key in (key for key in rates if self.variations[key].even[0]):
                factor = repr(float(np.exp(self.variations[key].even[0])))
                surrogates[key] = Formula(key, factor, FEATURES, squared=True)
            strength = "mu" if source.strength else None
            processes.append(Process(name, surrogates, against, rates, {}, strength))
            nominals[name] = own
            pooled = replace(pooled, is_subtracted=bool(source.prompt))
            simulations[name] = with_formulas(pooled, surrogates)
        return processes, simulations

    def _pooled(self, own, groups, rng):
        """The first process with the events of its SMEFT samples, as the workflow pools them."""
        if not self.smeft_samples:
            return own
        contents = [content for content, _ in self.smeft_samples]
        sampled = sampled_terms(contents, list(self.coefficients), self.degree)
        known = {(): own.weight} | dict(zip(self.terms, own.smeft.T, strict=True))
        known = {term: column for term, column in known.items() if term not in sampled}
        found = (self._smeft_sample(*each, rng) for each in self.smeft_samples)
        xs, weights = zip(*found, strict=True)
        samples = [(c, w[x[:, 0] > 0]) for c, x, w in zip(contents, xs, weights, strict=True)]
        others = np.vstack(xs)
        ids = 9 * 10**9 + np.arange(len(others), dtype=np.uint64)

        def joined(events, shift=0.0):
            more = selected(others + np.array([shift, 0]), np.zeros(len(ids)), ids)
            return Varied(
                *(np.concatenate(pair) for pair in zip(events[:3], more[:3], strict=True))
            )

        x, weight, all_ids, _ = joined(Varied(own.x, own.weight, own.ids))

        def varied(key, nu, events):
            if self.variations[key].kind == "shift":
                return joined(events, nu * self.variations[key].size)
            return Varied(x, padded(events.weight, len(x))) if events.x is own.x else events

        groups = {k: {p: varied(k, *p, e) for p, e in each.items()} for k, each in groups.items()}
        smeft = pooled_terms(self.terms, known, sampled, samples)
        return Simulation(x, weight, np.ones(len(x), bool), smeft, groups.get, ids=all_ids)

    def _smeft_sample(self, content, simulated, rng):
        """Its features and weights. A term's events are drawn by its mean absolute value."""
        name, source = next(iter(self.sources.items()))
        if content.point:
            density = self.density(name, content.point | {"mu": 1.0})
            own = replace(source, events=density @ SELECTED, simulated=simulated)
            return sample_of(own, density, rng)[1:]
        term, grid = self.terms.index(tuple(content.term)), np.arange(len(COSINE))
        size = np.mean([np.abs(self.smeft(grid, rng)[:, term]) for _ in range(4)], axis=0)
        each = (source.density * size) @ SELECTED / simulated
        cells, x = drawn(source.density * size / each, rng)
        return x, each * self.smeft(cells, rng)[:, term] / size[cells]

    def _simulation(self, name, first_id, rng):
        source = self.sources[name]
        cells, x, weight = sample_of(source, source.density, rng)
        ids, kept = np.arange(first_id, first_id + len(x), dtype=np.uint64), x[:, 0] > 0
        chosen, groups = x[kept], {}
        for number, (key, variation) in enumerate(self.variations.items(), 1):
            for nu in POINTS.get(variation.kind, ()) if name in variation.processes else ():
                if variation.kind == "shift":
                    events = selected(x + np.array([nu * variation.size, 0]), weight, ids)
                elif variation.kind in OWN_SAMPLES:
                    density = source.density * np.exp(variation.log_ratio(nu))
                    _, other, own = sample_of(source, density, rng)
                    start = first_id + number * 10**8 + (nu < 0) * 5 * 10**7
                    events = selected(other, own, start + np.arange(len(own), dtype=np.uint64))
                else:
                    noise = variation.noise * rng.normal(size=len(x)) - variation.noise**2 / 2
                    varied = weight * np.exp(variation.log_ratio(nu)[cells] + noise)
                    events = Varied(chosen, varied[kept])
                if variation.shape_only:
                    factor = weight[kept].sum() / events.weight.sum()
                    events = events._replace(weight=factor * events.weight)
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
    if source.prompt:
        return sideband_of(source, density, rng)
    cells, x = drawn(density / each, rng)
    weight = np.full(len(x), each)
    if source.weights == "negative":
        weight *= np.where(rng.random(len(x)) < NEGATIVE_SHARE, -1, 1) / (1 - 2 * NEGATIVE_SHARE)
    if source.weights == "long-tailed":
        weight *= rng.lognormal(-(TAIL_WIDTH**2) / 2, TAIL_WIDTH, len(x))
    return cells, x, weight


def sideband_of(source, density, rng):
    """The same for data with fake factors that rise with the energy, less the prompt events."""
    prompt = source.prompt
    factors = (0.7 + 0.6 * np.tanh(LOG_ENERGY.clip(0))) * source.events / source.simulated
    share = prompt.events / prompt.simulated * source.simulated / source.events
    cells, x = drawn((density + prompt.density) / factors, rng)
    less, x_less = drawn(prompt.density / factors / share, rng)
    weight = np.append(factors[cells], -share * factors[less])
    return np.append(cells, less), np.vstack([x, x_less]), weight


def with_formulas(simulation, surrogates):
    """The simulation with the base points that the workflow gives to a formula."""

    def variations(key):
        if getattr(surrogates[key], "kind", "") != "formula":
            return simulation.variations(key)
        x, weight = simulation.x, simulation.weight
        return {(nu,): Varied(x, weight * surrogates[key].ratio(x, nu)) for nu in (-1.0, 1.0)}

    return replace(simulation, variations=variations)


def selected(x, weight, ids):
    kept = x[:, 0] > 0
    return Varied(x[kept], weight[kept], ids[kept])


def as_target(kind, events):
    if kind in OWN_SAMPLES:
        return shape_of(events)
    return Sample(*events[:3]) if kind == "shift" else events.weight
