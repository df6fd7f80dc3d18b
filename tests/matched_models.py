"""Likelihoods with the simulation's statistics, from surrogates that are wrong in known ways."""

import numpy as np
from exact_likelihoods import Known
from small_models import FEATURES, draw

from refinable.model import Nuisance, Process, Region, Simulation, Varied, build_likelihood

EXPECTED = 4000


def amplitude(x):
    return 0.05 * x[:, 0] + 0.03 * x[:, 1]


def squared(a):
    return np.column_stack([2 * a, a**2])


def flat(name):
    return Known([name], 1, lambda x: np.zeros((len(x), 1)))


def wiggle(name, size=0.05):
    """A shape that has nothing to do with anything."""
    return Known([name], 1, lambda x: size * np.sin(40 * x[:, :1] + 25 * x[:, 1:]))


def independent(seed, events, mean_energy=1.0, rate=1.0):
    """An alternative sample, as the base points of its group."""
    ids = np.arange(10**7, 10**7 + events, dtype=np.uint64)
    weight = np.full(events, rate * EXPECTED / 1000 / events)
    return {(1.0,): Varied(draw(seed + 5000, events, mean_energy), weight, ids)}


def one_process(
    x,
    smeft=None,
    terms=None,
    groups=(),
    bins=0,
    held_out=None,
    weight=None,
    rates=None,
    **options,
):
    """``terms`` are the events' SMEFT terms over their weights; ``groups`` is by name
    (surrogate, base points)."""
    weight = np.full(len(x), EXPECTED / 1000 / len(x)) if weight is None else weight
    smeft, groups = smeft or Known(["c"], 2, lambda x: squared(amplitude(x))), dict(groups)
    simulation = Simulation(
        x,
        weight,
        np.ones(len(x), bool) if held_out is None else held_out,
        weight[:, None] * (squared(amplitude(x)) if terms is None else terms),
        lambda name: groups[name][1],
    )
    surrogates = {"smeft": smeft} | {name: group[0] for name, group in groups.items()}
    edges = [*-np.log1p(-np.arange(bins) / max(bins, 1)), 99.0]
    return build_likelihood(
        [Process("signal", surrogates, rates=rates or {})],
        {"signal": simulation},
        features=FEATURES,
        pois=smeft.parameters,
        nuisances=[Nuisance(name, name) for name in [*groups, *(rates or {})]],
        luminosity=1.0,
        regions=[Region("all", bins={"energy": edges})] if bins else [],
        **{"simulation_statistics": True} | options,
    )


def noisy(seed=0, events=4000, **options):
    """With noisy SMEFT weights and an alternative sample, so with both kinds of hidden noise."""
    x, rng = draw(seed, events), np.random.default_rng(seed)
    terms = squared(amplitude(x) + rng.normal(0, 0.2, events))
    slope = Known(["other"], 1, lambda x: 0.2 * x[:, :1])
    groups = {"other": (slope, independent(seed, events, 1.25))}
    return one_process(x, terms=terms, groups=groups, rates={"lumi": 0.02}, **options)
