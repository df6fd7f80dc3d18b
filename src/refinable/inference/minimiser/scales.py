"""The distances over which a likelihood changes, which size a minimiser's steps and starts."""

from dataclasses import dataclass

import numpy as np

from refinable.inference.minimiser.minimisers import Array
from refinable.model import Objective

UNCONSTRAINED = 1e9


@dataclass(frozen=True)
class Scales:
    """For each parameter, the distances that matter."""

    width: Array
    """Over which the objective rises by 1 with all else fixed; 1 for most nuisances."""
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
    blocks, information = list(objective.blocks), np.diag(objective.precision).copy()
    for imported, block in zip(objective.external, objective.external_blocks(centre), strict=True):
        information += imported.rows.slopes(centre) ** 2 @ (1 / block.expected)
        of_pois = np.isin(block.structure.factors[:, 0], range(len(objective.pois)))
        blocks.append(block.part(np.flatnonzero(block.columns[of_pois].any(axis=0))))
    in_own_units = (objective.origin != 0) | ~np.isin(np.diag(objective.precision), (0, 1))
    for rows in (imported.rows for imported in objective.external):
        own = rows.places[(in_own_units & (information > 0))[rows.places]]
        own = own[own >= len(objective.pois)]
        width[own] = information[own] ** -0.5
    rate = sum(block.expected.sum() for block in blocks)
    linear, quadratic = np.zeros(count), np.zeros(count)
    for block in blocks:
        for fraction, first_log, _ in block.structure.bounds:
            share = block.expected * block.columns[fraction] / rate
            for column in range(fraction + 1, first_log):
                factors = block.structure.factors[column]
                own = [f for f in factors if f >= 0 and not block.structure.origin[f]]
                if own and own[1:] in ([], own[:1]):
                    sums = quadratic if own[1:] else linear
                    sums[own[0]] += np.sum(share * block.columns[column])
    quadratic[np.diag(objective.precision) > 0] = 0  # a prior leaves no second minimum far out
    inverse = np.divide(1.0, quadratic, out=np.zeros(count), where=quadratic > 0)
    return Scales(width, np.sqrt(inverse), -linear * inverse)
