"""A model with exact surrogates, a simulation of its own, and data drawn independently of it."""

import numpy as np
from exact_likelihoods import Known

from refinable.model import Nuisance, Process, Region, Simulation, build_likelihood
from refinable.validation.data.placement import opened, place

FEATURES = ["energy", "cosine", "rapidity"]
SIGNAL, BACKGROUND = 800, 200
BINS = [Region("all", bins={"energy": [0, 0.5, 1, 2, 9], "cosine": [-1, 0, 1]})]
MIXED = [
    Region("low", {"energy": [None, 0.6]}, {"cosine": [-1, -0.5, 0, 0.5, 1]}),
    Region("high", {"energy": [0.6, None]}),
]


def draw(rng, events, mean_rapidity=0.0):
    columns = rng.exponential(1, events), rng.uniform(-1, 1, events)
    return np.column_stack([*columns, rng.normal(mean_rapidity, 1, events)]).astype(np.float32)


def smeft(x):
    """`c` interferes, and `d` does not."""
    a, b = 0.1 * x[:, 0], 0.2 * (1 + x[:, 1])
    return np.column_stack([2 * a, 0 * a, a**2, 0 * a, b**2])


def tilt(x):
    return 0.05 * x[:, 1:2]


def simulated(rng, events, expected, negative, mean_rapidity=0.0, terms=None):
    x = draw(rng, rng.poisson(events), mean_rapidity)
    sign = np.where(rng.random(len(x)) < negative, -1.0, 1.0)
    weight = sign * expected / 1000 / events / (1 - 2 * negative)
    varied = {(nu,): (x, weight * np.exp(nu * tilt(x)[:, 0])) for nu in (-1.0, 1.0)}
    own = terms and weight[:, None] * terms(x)
    return Simulation(x, weight, np.ones(len(x), bool), own, lambda _: varied)


def model(rng, events=1000, negative=0.0, strength=None, **options):
    """The likelihood and its simulations, with ``events`` simulated ones for each process."""
    shapes = {"smeft": Known(["c", "d"], 2, smeft), "tilt": Known(["tilt"], 1, tilt)}
    ratio = {"ratio": Known(["ratio"], 1, lambda x: x[:, 2:] - 0.5)}
    simulations = {
        "signal": simulated(rng, events, SIGNAL, negative, terms=smeft),
        "background": simulated(rng, events, BACKGROUND, negative, 1.0),
    }
    likelihood = build_likelihood(
        [
            Process("signal", shapes, rates={"lumi": 0.05}, signal_strength=strength),
            Process("background", ratio, ["signal"], {"lumi": 0.05, "norm": 0.2}),
        ],
        simulations,
        features=FEATURES,
        pois=["c", "d", *[strength] * bool(strength)],
        nuisances=[Nuisance(name, name) for name in ("lumi", "norm", "tilt")],
        luminosity=1.0,
        **{"simulation_statistics": True} | options,
    )
    return likelihood, simulations


def data(rng, c=0.0, nuisances=(0.0, 0.0, 0.0)):
    lumi, norm, slope = nuisances
    x = draw(rng, rng.poisson(5 * SIGNAL * np.exp(0.05 * lumi)))
    ratio = (1 + 0.1 * c * x[:, 0]) ** 2 * np.exp(slope * tilt(x)[:, 0])
    other = draw(rng, rng.poisson(BACKGROUND * np.exp(0.05 * lumi + 0.2 * norm)), 1.0)
    return np.vstack([x[5 * rng.random(len(x)) < ratio], other])


def unblinded(likelihood, simulations, x, only=None, start=None):
    """The likelihood with its data, its placed events, and the fit to what may be seen."""
    likelihood = likelihood if only else likelihood.with_data(observed=x)
    placed = [place(likelihood.channels[0], simulations, x, only)]
    return likelihood, placed, opened(likelihood, placed, start)
