"""A seeded generator of analyses with a closed-form truth, and the hard cases that are known."""

from dataclasses import replace

import numpy as np
from known_analyses import (
    LOG_ENERGY,
    SELECTED,
    SHAPES,
    Analysis,
    Coefficient,
    Source,
    Variation,
)
from scipy.optimize import brentq
from scipy.special import kl_div

from refinable.model import Region
from refinable.seeds import seed_from
from refinable.variations.sample_design import Content

MOST_WORK = 250_000
"""Simulated events times learned terms, so that a simulation is trained in a few seconds."""
FEWEST_SIMULATED = 150
SMALLEST_RATIO = 0.1
EVENTS_IN_A_GOOD_BIN = 10
INFLATION = {"equal": 1.0, "negative": 2.8, "long-tailed": 2.7}  # of a sum's variance


def log_uniform(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def deviance(analysis, point, reference):
    """The expected q between two points of the exact model, with no nuisance profiled."""
    truth, other = analysis.total(point)[SELECTED], analysis.total(reference)[SELECTED]
    return 2 * kl_div(truth.clip(0), other + 1e-300).sum()


def distance_for(analysis, direction, sigmas, reference=None):
    """How far along a direction the truth lies ``sigmas`` from the reference, if it can."""
    reference = reference or {}

    def point(distance):
        return {name: distance * value for name, value in direction.items()}

    def beyond(log_distance):
        at = point(np.exp(log_distance))
        main = analysis.density("main", at) / analysis.density("main", {})
        if analysis.degree == 1 and main.min() < SMALLEST_RATIO:
            return 1.0
        return np.sqrt(max(deviance(analysis, at, reference), 0.0)) - sigmas

    return float(np.exp(brentq(beyond, -25, 25, xtol=1e-4)))


def of_size(source, shape, sigmas, largest=0.2):
    """The ``shape`` that is worth ``sigmas`` in the data, unless that exceeds ``largest``."""
    values = np.dot(shape, SHAPES)
    factor = sigmas / np.sqrt(source.density * SELECTED @ values**2)
    return tuple(np.multiply(shape, min(factor, largest / np.abs(values).max())))


def random_analysis(seed, extended=False):
    """Analyses are drawn until one is quick enough to simulate many times.

    If ``extended``, it then gains SMEFT samples, further kinds of nuisances, or a sideband.
    """
    if extended:
        return _extended(random_analysis(seed), np.random.default_rng(seed_from("extended", seed)))
    rng = np.random.default_rng(seed_from("random analysis", seed))
    has_signal, count = rng.random() < 0.35, int(rng.choice([1, 1, 1, 2, 2, 3, 4, 6, 8]))
    while True:
        analysis = _drawn(rng, has_signal, count)
        learned = len(analysis.terms) + len(analysis.sources) - 1
        learned += 2 * sum(each.kind != "rate" for each in analysis.variations.values())
        if learned * max(each.simulated for each in analysis.sources.values()) < MOST_WORK:
            return analysis


def _drawn(rng, has_signal, count):
    events, factor = log_uniform(rng, 10, 1e5), log_uniform(rng, 0.3, 30)

    def source(events, simulated, **shape):
        weights = str(rng.choice(list(INFLATION), p=[0.6, 0.2, 0.2]))
        simulated = max(simulated, FEWEST_SIMULATED * INFLATION[weights])
        shape = {"slope": rng.uniform(2.5, 4), "tilt": rng.uniform(-0.6, 0.6)} | shape
        return Source(events, simulated, weights=weights, **shape)

    sources = {"main": source(events, factor * events)}
    if rng.random() < 0.4:
        share = log_uniform(rng, 0.05, 1) * events
        sources["other"] = source(share, log_uniform(rng, 0.3, 30) * share)
    if has_signal:
        peak = (rng.uniform(0.4, 1.3), log_uniform(rng, 0.03, 0.3))
        shape = {"peak": peak} if rng.random() < 0.6 else {"slope": rng.uniform(0.5, 2.5)}
        size, simulated = log_uniform(rng, 1e-3, 30) * events, log_uniform(rng, 500, 10_000)
        sources["signal"] = source(size, simulated, strength=True, **shape)
        count = int(rng.random() < 0.2)
    degree = int(rng.choice([1, 2], p=[0.4, 0.6]))
    coefficients = _coefficients(rng, count, degree, sources["main"])
    analysis = Analysis(sources, {}, coefficients, degree, profiled=rng.random() < 0.7)
    analysis = replace(analysis, truth=_truth(rng, analysis))
    analysis = replace(analysis, variations=_variations(rng, analysis))
    return replace(analysis, regions=good_bins(analysis)) if rng.random() < 0.3 else analysis


def _coefficients(rng, count, degree, source):
    found = {}
    for number in range(count):
        shape, kind = (
            rng.normal(size=4),
            rng.choice(["plain", "weak", "aligned"], p=[0.6, 0.2, 0.2]),
        )
        power = rng.choice([0, 0, 0.5, 1, 1.5] if degree == 2 else [0, 0, 0.5])
        if kind == "aligned" and found:
            shape = found["c0"].shape + log_uniform(rng, 0.1, 0.8) * shape
            power = found["c0"].power
        spread = np.sqrt(np.average(np.dot(shape, SHAPES) ** 2, weights=source.density))
        noise = spread * log_uniform(rng, 0.1, 2)
        if kind == "weak":  # its linear term is worth this many σ in the simulation
            noise = spread * np.sqrt(source.simulated) / log_uniform(rng, 2, 10)
        phase = np.pi / 2 if rng.random() < 0.25 else rng.uniform(0, 1.4)
        unit = log_uniform(rng, 1e-3, 10)
        found[f"c{number}"] = Coefficient(unit, tuple(shape), power, phase * (degree - 1), noise)
    return found


def _truth(rng, analysis):
    truth, reference = {}, {}
    if "signal" in analysis.sources:
        reference = {"mu": 0.0}
        sigmas = log_uniform(rng, 1, 20) * (rng.random() < 0.5)
        truth["mu"] = sigmas and distance_for(analysis, {"mu": 1.0}, sigmas, reference)
        return truth | dict.fromkeys(analysis.coefficients, 0.0)
    moved = list(analysis.coefficients)[: None if analysis.profiled else 1]
    direction = {n: rng.normal() * distance_for(analysis, {n: 1.0}, 1.0) for n in moved}
    distance = distance_for(analysis, direction, log_uniform(rng, 1, 12)) * (rng.random() < 0.6)
    return {name: distance * direction.get(name, 0.0) for name in analysis.coefficients}


def _variations(rng, analysis):
    everything, main = tuple(analysis.sources), analysis.sources["main"]
    found = {"lumi": Variation("rate", everything, 0.02)}
    if "other" in analysis.sources:
        found["norm"] = Variation("rate", ("other",), log_uniform(rng, 0.05, 0.3))

    def shape():
        """Half of them imitate the POI that is tested."""
        if analysis.coefficients and rng.random() < 0.5:
            return analysis.coefficients["c0"].shape
        return rng.normal(size=4)

    for number in range(rng.integers(0, 4)):
        kind = str(rng.choice(["weights", "one_sided", "two_point", "shift"]))
        variation = Variation(kind, ("main",), pull=rng.choice([-2, 2, None, None, None, None]))
        if kind == "shift":
            owners = everything if rng.random() < 0.5 else ("main",)
            variation = replace(variation, size=log_uniform(rng, 0.003, 0.04), processes=owners)
        else:
            variation = replace(variation, odd=of_size(main, shape(), log_uniform(rng, 0.3, 8)))
        if kind in ("weights", "one_sided"):
            variation = replace(variation, noise=log_uniform(rng, 0.01, 0.3))
        if kind == "weights" and rng.random() < 0.4:
            variation = replace(variation, even=of_size(main, shape(), rng.uniform(0, 2), 0.05))
        found[f"{kind}{number}"] = variation
    return found


def _extended(analysis, rng):
    sources, variations = dict(analysis.sources), dict(analysis.variations)
    main, samples = sources["main"], ()
    if analysis.coefficients and rng.random() < 0.8:
        samples = _smeft_samples(rng, analysis)
    if rng.random() < 0.3:
        odd, even = (of_size(main, rng.normal(size=4), s) for s in (log_uniform(rng, 0.3, 8), 0.5))
        variations["sides"] = Variation("up_and_down", ("main",), odd=odd, even=even)
    for key, variation in variations.items():
        if variation.kind not in ("rate", "shift") and rng.random() < 0.3:
            variations[key] = replace(variation, shape_only=True)
    if rng.random() < 0.5:
        size = log_uniform(rng, 0.02, 0.2)
        even = (size * rng.uniform(-0.2, 0.2), 0, 0, 0)
        variations["lopsided"] = Variation("rate", ("main",), size, even=even)
    if rng.random() < 0.5:
        events, factor = log_uniform(rng, 0.05, 0.5) * main.events, log_uniform(rng, 0.1, 1)
        count = min(max(events / factor, FEWEST_SIMULATED), main.simulated)
        share = rng.uniform(0.05, 0.5)
        prompt = Source(
            share * events, share * count * log_uniform(rng, 1, 5), main.slope, main.tilt
        )
        fakes = Source(events, count, rng.uniform(3, 5), rng.uniform(-0.6, 0.6), prompt=prompt)
        sources["fakes"] = fakes
        shape = (rng.uniform(0.05, 0.3), *rng.normal(0, 0.1, 3))
        variations["fake_factor"] = Variation("weights", ("fakes",), odd=shape)
    return replace(analysis, sources=sources, variations=variations, smeft_samples=samples)


def _smeft_samples(rng, analysis):
    """For all terms, for those of the first coefficient, or for its square alone."""
    first, *others = analysis.coefficients
    way = rng.choice(["terms", "first", "square", "points"][: 2 * analysis.degree])
    terms = [
        term for term in analysis.terms if first in term or (way == "terms" and not others[2:])
    ]
    contents = [
        Content(list(term), {}) for term in terms if way != "square" or term == (first,) * 2
    ]
    if way == "points":
        weights, grid = analysis.sources["main"].density, np.arange(len(LOG_ENERGY))
        steps = {  # at which the new amplitude is about as large as the SM's
            name: np.average(np.abs(each.amplitude(grid, 1.0)) ** 2, weights=weights) ** -0.5
            for name, each in analysis.coefficients.items()
        }
        at = {first: rng.uniform(0.3, 1) * steps[first]}
        points = [at, {first: -at[first]}, *(at | {name: steps[name]} for name in others)]
        contents = [Content([], point) for point in points]
    count = log_uniform(rng, 0.3, 3) * analysis.sources["main"].simulated
    count = min(count, MOST_WORK / len(analysis.terms) / len(contents))
    return tuple((content, max(count, FEWEST_SIMULATED)) for content in contents)


def good_bins(analysis):
    """Up to 12 × 3 bins that share the tested POI's information, each with enough simulation."""
    step = distance_for(analysis, {analysis.poi: 1.0}, 2.0, {"mu": 0.0})
    at_truth = analysis.total(analysis.truth)
    moved = analysis.total(analysis.truth | {analysis.poi: analysis.truth[analysis.poi] + step})
    effective = sum(
        each.density * SELECTED * each.simulated / each.events / INFLATION[each.weights]
        for each in list(analysis.sources.values())[:1]
    )
    angles = 3 if effective.sum() > 30 * EVENTS_IN_A_GOOD_BIN else 1
    energies = np.unique(LOG_ENERGY[SELECTED])[::-1]

    def from_the_top(values):
        return np.array([values[energy == LOG_ENERGY].sum() for energy in energies])

    information = from_the_top(kl_div(at_truth, moved.clip(1e-300)))
    edges, simulated, share = [9.0], 0.0, 0.0
    left = from_the_top(effective)
    for number, energy in enumerate(energies):
        simulated, share = simulated + left[number], share + information[number] / information.sum()
        enough = min(simulated, left[number + 1 :].sum()) > angles * EVENTS_IN_A_GOOD_BIN
        if enough and (share > 1 / 12 or simulated > left.sum() / 3):
            edges, simulated, share = [energy - 0.005, *edges], 0.0, 0.0
    bins = {"log_energy": [0.0, *edges], "cosine": np.linspace(-1, 1, angles + 1).tolist()}
    return (Region("all", bins=bins),)


def _search(factor, signal):
    peak = Source(signal, 2000, peak=(1.2, 0.035), strength=True)
    return Analysis({"main": Source(8000, 8000 * factor), "signal": peak}, {"mu": 0.0})


def _weak_second(sigmas):
    source, size = Source(1000, 10_000), 0.5 / np.sqrt(1000 / 3)
    shape = (0, 0.8, 0.6 * np.sqrt(5 / 3), 0)
    weak = Coefficient(size, shape, noise=np.sqrt(source.simulated / 3) / 2.5)
    coefficients = {"a": Coefficient(size, (0, 1, 0, 0)), "b": weak}
    return Analysis({"main": source}, {"a": 0.0, "b": sigmas}, coefficients, degree=1)


def _beside_a_linear_poi(factor, kind, **variation):
    coefficient = {"c": Coefficient(0.05, (0, 1, 0, 0))}
    variations = {"nu": Variation(kind, ("main",), **variation)}
    return Analysis({"main": Source(3000, 3000 * factor)}, {"c": 0.0}, coefficient, 1, variations)


def _along_the_score(sigmas):
    return (0, sigmas / np.sqrt(3000 / 3), 0, 0)


def _without_interference():
    growing = {"c": Coefficient(0.1, (1, 0, 0, 0), power=1.5, phase=np.pi / 2)}
    scale = {"jes": Variation("shift", ("main",), 0.04)}
    analysis = Analysis({"main": Source(3000, 15_000, slope=4)}, {}, growing, 2, scale)
    return replace(analysis, truth={"c": distance_for(analysis, {"c": 1.0}, 20)})


def hard_cases():
    """Each is named after what makes it hard."""
    few = {"c": Coefficient(0.3, (1, 0.5, 0, 0), power=1.0, phase=1.0)}
    # With twice the data in both samples, a σ of the simulation is one of the data.
    return {
        "search": _search(0.5, 4000),
        "search_more_simulation": _search(3, 4000),
        "search_small_signal": _search(0.5, 40),
        "weak_second_poi": _weak_second(1.6),
        "weak_second_poi_far": _weak_second(3.2),
        "two_point_along_poi": _beside_a_linear_poi(2, "two_point", odd=_along_the_score(5)),
        "two_point_pulled": _beside_a_linear_poi(2, "two_point", odd=_along_the_score(3), pull=2),
        "up_and_down_alike": _beside_a_linear_poi(5, "weights", even=_along_the_score(2)),
        "no_factorisation": _without_interference(),
        "few_events": Analysis({"main": Source(15, 1500)}, {"c": 0.0}, few),
    }
