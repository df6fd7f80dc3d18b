"""Surrogates merged into a likelihood."""

from refinable.model.build import build_likelihood
from refinable.model.channel import Process
from refinable.model.likelihood import Likelihood
from refinable.model.objective import Objective
from refinable.model.priors import Nuisance
from refinable.model.regions import Region
from refinable.model.simulation import Simulation, Varied

__all__ = [
    "Likelihood",
    "Nuisance",
    "Objective",
    "Process",
    "Region",
    "Simulation",
    "Varied",
    "build_likelihood",
]
