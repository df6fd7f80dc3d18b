"""Small analyses whose truth is a closed form, simulated and trained anew for every trial.

An event has an exponential `energy` and a uniform `cosine`. The signal's amplitude is
1 + c·a(x), with noise in a that no feature shows. Every analysis has a 2% luminosity nuisance and
a `scale` nuisance of generator weights. The surrogates are trained and merged as the workflow
does it by default. The numbers of simulated events are Poisson, as after a tight preselection.
"""

import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from refinable import Sample
from refinable.config.learners import learner_settings
from refinable.config.locations import Finder
from refinable.inference.minimiser.profiler import Profiler
from refinable.learn import cross_fit, make_learner
from refinable.model import Nuisance, Process, Region, Simulation, Varied, build_likelihood

FEATURES = ["energy", "cosine"]
LUMINOSITY = np.log(1.02)
BACKGROUND_NORM = np.log(1.2)
LATENT_NOISE = 0.03
MIN_ENERGY = 0.2
CEILING = 8  # above every ratio that the data's events are accepted with


@dataclass(frozen=True)
class Case:
    simulation: float
    """Simulated signal events for each expected one."""
    expected: int = 2000
    bins: int = 0
    tail_prescale: int = 1
    """Above an energy of 1.5, one event in this many is kept, with that weight."""
    negative: float = 0.0
    other_rate: float = 0.0
    other_slope: float = 0.0
    """An alternative sample's density is the nominal's times exp(rate + slope · energy)."""
    energy_scales: int = 0
    second_poi: float = 0.0
    """Its amplitude is the first's plus this times the cosine, and both have very noisy weights."""
    apart: float = 0.0
    """The truth's distance from the SM in each POI, along the direction in which they cancel."""
    background_events: int = 0
    """Simulated, for a background of a quarter of the signal."""
    strength: float = 0.0
    """If it is set, the only POI scales that second process, and has this value."""

    @property
    def truth(self):
        """The first is the POI that is tested."""
        if self.strength:
            return {"mu": self.strength}
        return {"c": 0.3 + self.apart, "d": 0.3 - self.apart} if self.second_poi else {"c": 0.3}

    @property
    def has_alternative(self):
        return bool(self.other_rate or self.other_slope)


CASES = {
    "unbinned": Case(1),
    "4_bins": Case(1, bins=4),
    "4_bins_a_fifth": Case(0.2, bins=4),
    "heavy_tail": Case(4, tail_prescale=12),
    "two_point_rate": Case(10, bins=40, other_rate=np.log(1.02)),
    # Its slope is that of c = 0.67, which is three statistical errors.
    "two_point_shape": Case(11, other_rate=-0.08, other_slope=0.067),
    "energy_scales": Case(11, energy_scales=10),
    # Where the weights' noise is as large as the data's, and the paper's 95% intervals cover 83%.
    "degenerate": Case(12, second_poi=0.02, apart=8),
    # The simulation tells the POIs apart by under 4σ, so most trials say "no limit".
    "barely_apart": Case(12, second_poi=0.01),
    "negative_weights": Case(2, negative=0.25),
    "thin_background": Case(4, background_events=100),
    "signal_strength": Case(2, background_events=500, strength=2),
}


def draw(rng, count, mean_energy=1.0):
    return np.column_stack([rng.exponential(mean_energy, count), rng.uniform(-1, 1, count)])


def amplitudes(case, x):
    first = 0.05 * x[:, 0] + 0.02 * x[:, 1]
    return np.column_stack(
        [first, first + case.second_poi * x[:, 1]] if case.second_poi else [first]
    )


def scale_log_ratio(x):
    return 0.02 + 0.01 * x[:, 1]


def shifted(x, sources):
    """Each source moves the energy by 0.5% in the mean, with a pattern of its own in the angle."""
    exponent = sum(nu * (1 + 0.5 * np.cos((k + 1) * np.pi * x[:, 1])) for k, nu in sources.items())
    return np.column_stack([x[:, 0] * np.exp(0.005 * exponent), x[:, 1]])


def selected(x, *columns):
    keep = x[:, 0] > MIN_ENERGY
    return x[keep], *(column[keep] for column in columns)


def observed(case, rng):
    """Data at the true POIs, with every nuisance drawn from its prior."""
    lumi, scale, other, norm = rng.normal(size=4)
    x = draw(rng, rng.poisson(CEILING * case.expected))
    theta = np.array([0.0] if case.strength else list(case.truth.values()))
    linear = amplitudes(case, x) @ theta
    ratio = (
        1 + 2 * linear if case.second_poi else (1 + linear) ** 2 + LATENT_NOISE**2 * theta @ theta
    )
    ratio *= np.exp(lumi * LUMINOSITY + scale * scale_log_ratio(x))
    ratio *= np.exp(other * (case.other_rate + case.other_slope * x[:, 0]))
    x = x[rng.uniform(0, CEILING, len(x)) < ratio]
    x = shifted(x, dict(enumerate(rng.normal(size=case.energy_scales))))
    if case.background_events:
        mean = case.expected / 4 * np.exp(lumi * LUMINOSITY)
        mean *= case.strength or np.exp(norm * BACKGROUND_NORM)
        x = np.vstack([x, draw(rng, rng.poisson(mean), 1.6)])
    return selected(x)[0]


def simulated_signal(case, rng):
    """The signal's `Simulation`, and its variations by group."""
    count, each = rng.poisson(case.simulation * case.expected), 1 / case.simulation / 1000
    x, weight = draw(rng, count), np.full(count, each)
    if case.negative:
        weight *= np.where(rng.random(count) < case.negative, -1, 1) / (1 - 2 * case.negative)
    prescale = np.where(x[:, 0] > 1.5, case.tail_prescale, 1)
    kept = rng.random(count) * prescale < 1
    x, weight = x[kept], (weight * prescale)[kept]
    ids = np.arange(len(x), dtype=np.uint64)
    groups = {
        f"jes{k}": {
            (nu,): Varied(*selected(shifted(x, {k: nu}), weight, ids)) for nu in (-1.0, 1.0)
        }
        for k in range(case.energy_scales)
    }
    if case.has_alternative:
        mean = 1 / (1 - case.other_slope)
        own = draw(rng, rng.poisson(case.simulation * case.expected), mean)
        own_weight = np.full(len(own), np.exp(case.other_rate) * mean * each)
        own_ids = np.arange(count, count + len(own), dtype=np.uint64)
        groups["other"] = {(1.0,): Varied(*selected(own, own_weight, own_ids))}
    x, weight, ids = selected(x, weight, ids)
    groups["scale"] = {
        (nu,): Varied(x, weight * np.exp(nu * scale_log_ratio(x))) for nu in (-1.0, 1.0)
    }
    a = amplitudes(case, x)
    a += rng.normal(0, 0.15 if case.second_poi else LATENT_NOISE, a.shape)
    smeft = weight[:, None] * (2 * a if case.second_poi else np.column_stack([2 * a, a**2]))
    smeft = None if case.strength else smeft
    return Simulation(x, weight, np.ones(len(x), bool), smeft, groups.get, ids=ids), groups


@cache
def default_settings(separate_samples):
    settings = learner_settings({}, {}, [], Finder(Path()), separate_samples)
    return {key: value for key, value in settings.items() if key != "type"}


def trained(task, reference, target, rng, separate_samples=False, **polynomial):
    settings = default_settings(separate_samples) | polynomial | {"seed": rng.integers(2**32)}
    return cross_fit(make_learner(task, **settings), reference, target)


def shape_of(events):
    return Sample(events.x, events.weight / events.weight.sum(), events.ids)


def model(case, rng):
    """The processes and their simulations."""
    signal, groups = simulated_signal(case, rng)
    nominal = Sample(signal.x, signal.weight, signal.ids)
    polynomial = {"parameters": list(case.truth), "degree": 1 if case.second_poi else 2}
    surrogates = {}
    if not case.strength:
        surrogates["smeft"] = trained("smeft", nominal, signal.smeft, rng, **polynomial)
    for name, points in groups.items():
        reference = shape_of(signal) if name == "other" else nominal
        target = {
            point: shape_of(v)
            if name == "other"
            else v.weight
            if name == "scale"
            else Sample(*v[:3])
            for point, v in points.items()
        }
        surrogates[name] = trained(
            "variation", reference, target, rng, name != "scale", parameters=[name]
        )
    processes, simulations = (
        [Process("signal", surrogates, rates={"lumi": LUMINOSITY})],
        {"signal": signal},
    )
    if case.background_events:
        count = rng.poisson(case.background_events)
        ids = np.arange(10**9, 10**9 + count, dtype=np.uint64)
        x, weight, ids = selected(
            draw(rng, count, 1.6),
            np.full(count, case.expected / 4000 / case.background_events),
            ids,
        )
        simulations["background"] = background = Simulation(
            x, weight, np.ones(len(x), bool), ids=ids
        )
        ratio = trained("ratio", shape_of(signal), shape_of(background), rng)
        rates = {"lumi": LUMINOSITY} | ({} if case.strength else {"norm": BACKGROUND_NORM})
        strength = "mu" if case.strength else None
        processes.append(Process("background", {"ratio": ratio}, ["signal"], rates, {}, strength))
    return processes, simulations


def merged(case, processes, simulations, **options):
    names = {n for p in processes for n in (*p.surrogates, *p.rates)} - {"smeft", "ratio"}
    edges = MIN_ENERGY - np.log1p(-np.arange(case.bins) / max(case.bins, 1))  # equal yields
    return build_likelihood(
        processes,
        simulations,
        features=FEATURES,
        pois=list(case.truth),
        nuisances=[Nuisance(name, name) for name in sorted(names)],
        luminosity=1.0,
        regions=[Region("all", bins={"energy": [*edges, 99.0]})] if case.bins else [],
        **options,
    )


def q_at_truth(likelihood, x, case):
    """The tested POI's interval holds the truth exactly if this is under its threshold."""
    profiler = Profiler(likelihood.event_data(x))
    at_truth = profiler.minima(dict([next(iter(case.truth.items()))]), random=0)[0]
    return max(at_truth.value - profiler.minima({}, [at_truth.values], random=0)[0].value, 0.0)


def trial(case, seed):
    """q at the truth: by default, and in the paper's likelihood of the same surrogates."""
    rng = np.random.default_rng(seed)
    parts, x = model(case, rng), observed(case, rng)
    ours = q_at_truth(merged(case, *parts, simulation_statistics=True), x, case)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Each held-out simulated event")
        return ours, q_at_truth(merged(case, *parts), x, case)
