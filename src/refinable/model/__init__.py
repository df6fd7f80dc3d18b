"""Surrogates merged into a likelihood."""

from refinable.model.build import Simulation, build_likelihood
from refinable.model.channel import Process
from refinable.model.likelihood import Likelihood
from refinable.model.objective import Objective
from refinable.model.priors import Nuisance
from refinable.model.regions import Region

__all__ = [
    "Likelihood",
    "Nuisance",
    "Objective",
    "Process",
    "Region",
    "Simulation",
    "build_likelihood",
]
