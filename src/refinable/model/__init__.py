"""Surrogates merged into a likelihood."""

from refinable.exports import keep_released_paths, moved_to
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

keep_released_paths(
    __name__, {"calibrate": f"{__name__}.matching", "calibration": f"{__name__}.format_2_matching"}
)
keep_released_paths(
    f"{__name__}.calibrate", moved_to(f"{__name__}.matching", "channels directions row_sets")
)
