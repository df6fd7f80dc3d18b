"""The distances over which a likelihood changes, which size a minimiser's steps and starts."""

from dataclasses import dataclass

import numpy as np

from refinable.inference.minimisers import Array
from refinable.model import Objective

UNCONSTRAINED = 1e9


@dataclass(frozen=True)
class Scales:
    """For each parameter, the distances that matter."""

    width: Array
    """Over which the objective rises by 1 with all else fixed; 1 for nuisances."""
    reach: Array
    """At which a POI's own quadratic term doubles the rate; 0 if it has none."""
    mirror: Array
    """At which a POI's linear and quadratic terms cancel in the rate."""


def measure_scales(objective: Objective) -> Scales:
    """Return the distances over which ``objective`` changes in each parameter."""
    objective = objective.joint.sketch.quiet
    count = len(objective.names)
    centre = objective.origin if objective.truth is None else objective.truth
    base = objective.value(centre)
    width = np.ones(count)
    for index, unit in enumerate(np.eye(count)[: len(objective.pois)]):
        for _ in range(40):
            sides = [objective.value(centre + sign * width[index] * unit) for sign in (1, -1)]
            rise = np.nan_to_num(np.mean(sides) - base, nan=np.inf)
            if 0.5 < rise < 2 or width[index] >= UNCONSTRAINED:
                break
            width[index] *= np.clip(rise, 1e-4, 1e4) ** -0.25
    rate = sum(block.expected.sum() for block in objective.blocks)
    linear, quadratic = np.zeros(count), np.zeros(count)
    for block in objective.blocks:
        for fraction, first_log, _ in block.structure.bounds:
            share = block.expected * block.columns[fraction] / rate
            for column in range(fraction + 1, first_log):
                factors = block.structure.factors[column]
                first, *rest = (f for f in factors if f >= 0 and not block.structure.origin[f])
                if rest in ([], [first]):
                    (quadratic if rest else linear)[first] += np.sum(share * block.columns[column])
    inverse = np.divide(1.0, quadratic, out=np.zeros(count), where=quadratic > 0)
    return Scales(width, np.sqrt(inverse), -linear * inverse)
