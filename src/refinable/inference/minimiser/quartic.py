"""The likelihood to second order in r − 1, in which a descent from any start costs next to nothing.

With the nuisances profiled, that is |R·(m − m₀) − z|² in the monomials m of the POIs. Its minima
only say where the likelihood itself is worth a descent.
"""

import numpy as np

from refinable.inference.local_fits import fit_toys
from refinable.inference.local_model import LocalModel, leading_sums, root_of, slopes_on, terms_of
from refinable.inference.minimiser.minimisers import TOLERANCE, Array, Indices
from refinable.model import Objective
from refinable.model.gram_matrices import ROUNDING, profile_out

_SUMS_FOR_EACH = 8  # POI. With fewer, it has far minima that the likelihood lacks.
_RIDGE = 0.02  # in q, that parts two minima


class Quartic:
    def __init__(self, sketch: Objective, widths: Array) -> None:
        """``widths`` are those of all parameters."""
        pois, at = np.arange(len(sketch.pois)), sketch.origin
        nuisances, self._widths = np.arange(len(pois), sketch.visible), widths[pois]
        blocks, slots = [*sketch.blocks, *sketch.external_blocks(at)], {n: n for n in pois.tolist()}
        terms = terms_of(blocks, slots)
        # The last row and column are the slopes, which profiling changes as it does the curvature.
        whole, own = np.zeros((len(terms) + len(nuisances) + 1,) * 2), slice(len(terms), -1)
        for block in blocks:
            scores, (slopes, curvatures) = (
                slopes_on(block, at, terms, slots, nuisances)[1],
                block.slopes(),
            )
            whole[:-1, :-1] += (scores * curvatures) @ scores.T
            whole[-1, :-1] += scores @ slopes
        whole[own, own] += sketch.precision[np.ix_(nuisances, nuisances)]
        whole[-1, own] += (sketch.precision @ (at - sketch.auxiliary))[nuisances]
        whole[:, -1], whole[-1, -1] = whole[-1], 1.0
        units = np.array([*(self._widths[list(term)].prod() for term in terms), 1.0])
        left = profile_out(whole, np.arange(len(whole))[own]) * np.outer(units, units)
        x = np.append(at[pois] / self._widths, 1.0)
        root = root_of(left[:-1, :-1])
        shifts = np.linalg.lstsq(root.T, -left[-1, :-1], ROUNDING)[0]
        axes = leading_sums(root, terms, x[:-1])[: _SUMS_FOR_EACH * len(x)]
        factors = np.array([[*term, *[len(pois)] * 3][:3] for term in terms], np.int64)
        slopes, none = np.ascontiguousarray((axes @ root).T), np.zeros(0)
        noise = np.zeros(len(axes)), np.zeros((0, len(terms)))
        self._model = LocalModel(factors, x[factors].prod(axis=1), slopes, *noise, none, none)
        self._data = (axes @ shifts)[None], np.zeros((1, 0)), np.zeros((1, 0))
        self._box = np.outer([-np.inf, np.inf], np.ones(len(x)))
        if sketch.box is not None:
            self._box[:, :-1] = sketch.box[:, pois] / self._widths

    def descend(self, start: Array, free: Indices) -> Array:
        """Return ``start`` with the POIs among ``free`` at the minimum below it."""
        x, box, found = self._x(start)[None], self._box.copy(), start.copy()
        held = np.setdiff1d(np.arange(len(self._widths)), free)
        box[:, held], best = x[0, held], x.copy()
        fit_toys(tuple(self._model), self._data, x, x[:0], 0, box, TOLERANCE, np.empty(1), best)
        moved = free[free < len(self._widths)]
        found[moved] = (best[0, :-1] * self._widths)[moved]
        return found

    def separated(self, one: Array, other: Array) -> bool:
        """Return whether a ridge lies between two of its minima."""
        model, points = self._model, np.array([one, other, (one + other) / 2])
        sums = (model.monomials(self._x(points)) - model.origin) @ model.slopes
        *ends, middle = np.sum((sums - self._data[0]) ** 2, axis=1)
        return bool(max(middle, *ends) > min(ends) + _RIDGE)

    def _x(self, values: Array) -> Array:
        x = values[..., : len(self._widths)] / self._widths
        return np.concatenate([x, np.ones((*x.shape[:-1], 1))], axis=-1)
