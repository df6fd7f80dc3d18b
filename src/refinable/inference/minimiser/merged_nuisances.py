"""Many linear nuisances as the few combinations of them that can imitate anything else."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from refinable.inference.minimiser.minimisers import Array, Indices
from refinable.model import Objective
from refinable.model.blocks import Block, Structure

LEFT_OUT = 0.005
"""The most that a combination which is left out can take off q, as a share and near the SM."""
_FEWEST = 16
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Merged:
    """The combinations take the first of the nuisances' places, and the other places are idle."""

    objective: Objective
    places: Indices
    basis: Array
    """(nuisances, combinations)"""
    curvature: Array
    """Half the Hessian in the nuisances at the SM, in which `basis` is orthonormal."""
    remaining: Array
    """Its inverse within the combinations that are left out."""

    def free(self, free: Indices) -> Indices:
        """Return ``free`` without the idle places."""
        idle = np.zeros(len(self.objective.names), dtype=bool)
        idle[self.places[self.basis.shape[1] :]] = True
        return free[~idle[free]]

    def combined(self, values: Array) -> Array:
        """Return the parameters with the nearest combinations in place of the nuisances."""
        found = values.copy()
        found[self.places] = 0.0
        found[self.places[: self.basis.shape[1]]] = (
            values[self.places] @ self.curvature @ self.basis
        )
        return found

    def separate(self, values: Array) -> Array:
        """Return the parameters that the `combined` ``values`` stand for."""
        found = values.copy()
        found[self.places] = self.basis @ values[self.places[: self.basis.shape[1]]]
        return found


class Merger:
    """Merges whichever of one objective's linear nuisances a fit leaves free."""

    def __init__(self, objective: Objective) -> None:
        self.objective = objective
        unit = np.eye(len(objective.names))
        self._linear = (objective.precision == unit).all(axis=1) & (objective.auxiliary == 0)
        for structure in (block.structure for block in objective.blocks):
            alone = _in_exponent(structure) & ((structure.factors >= 0).sum(axis=1) == 1)
            others = structure.factors[~alone]
            self._linear[others[others >= 0]] = False
        for noise in objective.noise:
            self._linear[noise.pois] = False
        for imported in objective.external:
            self._linear[imported.rows.places] = False
        self._grams: dict[Structure, Array] = {}
        self._known: dict[bytes, Merged | None] = {}

    def among(self, free: Indices) -> Merged | None:
        """Return the objective with the nuisances among ``free`` merged, if that saves enough."""
        places = free[self._linear[free]]
        if len(places) < _FEWEST:
            return None
        if (key := places.tobytes()) not in self._known:
            self._known[key] = self._merged(places)
        return self._known[key]

    def _merged(self, places: Indices) -> Merged | None:
        for block in () if self._grams else self.objective.blocks:
            scores = block.scores()
            gram = (scores * block.slopes()[1]) @ scores.T
            self._grams[block.structure] = gram + self._grams.get(block.structure, 0.0)
        curvature, overlaps = np.eye(len(places)), []
        for structure, gram in self._grams.items():
            effects, others = _effects(structure, places), ~_columns_of(structure, places)
            curvature += effects @ gram @ effects.T
            overlaps.append(effects @ gram[:, others] @ _orthonormal(gram[np.ix_(others, others)]))
        if (root := _orthonormal(curvature)).shape[1] < len(places):  # by negative weights
            return None
        axes, cosines, _ = np.linalg.svd(root.T @ np.hstack(overlaps))
        count = int(np.sum(cosines**2 > LEFT_OUT))
        if 3 * count > 2 * len(places):
            return None
        basis, rest = np.split(root @ axes, [count], axis=1)
        precision = self.objective.precision.copy()
        precision[np.ix_(places[:count], places[:count])] = basis.T @ basis
        blocks = tuple(_recombined(block, places, basis) for block in self.objective.blocks)
        merged = replace(self.objective, blocks=blocks, precision=precision)
        return Merged(merged, places, basis, curvature, rest @ rest.T)


def _in_exponent(structure: Structure) -> np.ndarray:
    found = np.zeros(len(structure.factors), dtype=bool)
    for _, first_log, end in structure.bounds:
        found[first_log:end] = True
    return found


def _columns_of(structure: Structure, places: Indices) -> np.ndarray:
    return np.isin(structure.factors[:, 0], places)


def _effects(structure: Structure, places: Indices) -> Array:
    """(nuisances, columns): the scores that each nuisance's own is the sum of."""
    effects = (places[:, None] == structure.factors[:, 0]).astype(np.float64)
    effects[:, structure.bounds[:, 0]] = structure.rates[:, places].T
    return effects


def _orthonormal(gram: Array) -> Array:
    """(functions, combinations), without those that are only rounding."""
    units = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), np.inf))
    sizes, axes = np.linalg.eigh(gram / np.outer(units, units))
    return axes[:, sizes > _ROUNDING] / np.sqrt(sizes[sizes > _ROUNDING]) / units[:, None]


def _recombined(block: Block, places: Indices, basis: Array) -> Block:
    """The block with a column for each combination, in each process whose shape they change."""
    old, new, count = block.structure, copy.copy(block.structure), basis.shape[1]
    merged, effects = _columns_of(old, places), basis.T @ _effects(old, places)
    own = np.full((count, old.factors.shape[1]), -1)
    own[:, 0] = places[:count]
    columns, factors, bounds, size = [], [], [], 0
    for fraction, first_log, end in old.bounds:
        within = np.arange(fraction, end)
        kept, mixed = within[~merged[within]], within[merged[within]]
        shapes = effects[: count * bool(len(mixed)), mixed] @ block.columns[mixed]
        columns += [block.columns[kept], shapes.astype(np.float32)]
        factors += [old.factors[kept], own[: len(shapes)]]
        bounds.append([size, size + first_log - fraction, size := size + len(kept) + len(shapes)])
    if old.weight_column >= 0:
        weights = [old.weight_column, *range(len(old.factors) - old.bin_weights, len(old.factors))]
        columns.append(block.columns[weights])
        factors.append(old.factors[weights])
        new.weight_column = size
    new.factors, new.bounds, new.rates = np.vstack(factors), np.array(bounds), old.rates.copy()
    new.rates[:, places] = 0.0
    new.rates[:, places[:count]] = old.rates[:, places] @ basis
    return replace(block, structure=new, columns=np.ascontiguousarray(np.vstack(columns)))
