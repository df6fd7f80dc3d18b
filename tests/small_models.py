"""Likelihoods of the toy example's physics, built in memory from its closed forms."""

import numpy as np

from refinable.learn import BIT, BPT, Classifier, Sample
from refinable.model import Nuisance, Process, Simulation, build_likelihood

FEATURES = ["energy", "cosine"]


def draw(seed, events, mean_energy=1.0):
    rng = np.random.default_rng(seed)
    return np.column_stack([rng.exponential(mean_energy, events), rng.uniform(-1, 1, events)])


def coefficients(x, linear=1.0):
    """Of (1 + c1·a1 + c2·a2)², with the interference scaled by ``linear``."""
    a1, a2 = 0.05 * x[:, 0], 0.1 * x[:, 1] + 0.02
    return np.column_stack([2 * linear * a1, 2 * linear * a2, a1**2, 2 * a1 * a2, a2**2])


def scale_weights(x):
    return {(nu,): np.exp(nu * (0.03 + 0.02 * x[:, 0])) for nu in (-1.0, 1.0)}


def trained_model(seed=0, events=6000, linear=1.0, background=False, signs=None, **options):
    """2000 expected signal events. Half of the simulation trains, and half is held out."""
    x = draw(seed, events)
    sign = np.ones(events) if signs is None else signs
    weight, held = 2 * sign / sign.sum(), np.arange(events) % 2 == 0
    train, quick = Sample(x[~held]), {"n_trees": 30}
    surrogates = {
        "smeft": BIT(["c1", "c2"], **quick).fit(train, coefficients(train.x, linear)),
        "scale": BPT(["scale"], **quick).fit(train, scale_weights(train.x)),
    }
    processes = [Process("signal", surrogates, rates={"lumi": np.log(1.02)})]
    simulations = {
        "signal": Simulation(
            x,
            weight,
            held,
            coefficients(x, linear) * weight[:, None],
            lambda _: {point: (x, weight * ratio) for point, ratio in scale_weights(x).items()},
        )
    }
    nuisances = [Nuisance("lumi", "lumi"), Nuisance("scale", "theory")]
    if background:
        other = draw(seed + 1000, events, mean_energy=0.5)
        ratio = Classifier(**quick).fit(train, Sample(other[~held]))
        rates = {"lumi": np.log(1.02), "norm": np.log(1.2)}
        processes.append(Process("background", {"ratio": ratio}, ["signal"], rates))
        simulations["background"] = Simulation(other, np.full(events, 0.5 / events), held)
        nuisances.append(Nuisance("norm", "norm"))
    settings = {"features": FEATURES, "pois": ["c1", "c2"], "nuisances": nuisances, "luminosity": 1}
    return build_likelihood(processes, simulations, **settings | options)
