"""Orthonormal functions e_k for the relative change of some processes, and their tests t_k.

With τ = h/d, they obey Σ W·g·τ·e_k·e_l = δ_kl, and e_0 is constant. A change δw of the weights
has the coordinates J_k = Σ δw·t_k. The test t_k is τ·e_k, except that t_0 makes the rate exact.
"""

from collections.abc import Sequence

import numpy as np

from refinable.model import paging
from refinable.model.matching.sums import GramSchmidt, products, products_by_fold, summed
from refinable.model.response_map import Array, Dictionary, Directions, Index, Table
from refinable.model.rows import RowSet

_FLOOR = 0.3  # of the processes' fraction among their own events
NEW = 1e-8  # of a function's square, under which what it adds is rounding
SMALLEST_NET_WEIGHT = 0.05
_LARGEST_LEVERAGE = 0.9
_FARTHEST = 2.0  # times the outermost nominal event's τ·Σe_k²


class Basis:
    def __init__(self, rows: RowSet, directions: Directions, processes: Sequence[str]) -> None:
        self.rows, self.directions, count = rows, directions, len(rows.expected)
        fractions = np.array(list(map(rows.fraction, processes)))
        share = Dictionary(fractions, 1.0).share(rows.table)
        self.yields = rows.expected * share
        """W·g on each row."""
        floor = _FLOOR * float(np.abs(self.yields) @ share / np.abs(self.yields).sum())
        self.dictionary = Dictionary(fractions, floor)
        self.tau = np.maximum(share, floor) / rows.table.damping
        self.metric = self.yields * self.tau

        def functions(part: slice) -> Array:
            return self.dictionary.on(rows.table.part(part), directions)[0]

        def grams(part: slice) -> tuple[Array, Array]:
            values, own, folds = functions(part), self.metric[part], len(directions.matrices)
            absolute = products_by_fold(values, np.abs(own), rows.table.folds[part], folds)
            return absolute.sum(axis=0) if own.min() >= 0 else products(values, own), absolute

        signed, absolute = summed(count, grams)
        self.matrix = _orthonormal(signed, absolute, int(np.count_nonzero(self.metric)))
        """The e_k in terms of the dictionary's φ."""
        self.size = len(self.matrix)
        self.values = paging.filled((self.size, count), lambda p: self.matrix @ functions(p))
        distances = paging.filled((count,), lambda p: _distances(self.values[:, p], self.tau[p]))
        self._farthest = _FARTHEST * distances[self.yields != 0].max()
        beyond = np.flatnonzero(distances > self._farthest)
        self.values[:, beyond] = self._within_reach(self.values[:, beyond], self.tau[beyond])
        self.means = summed(count, lambda part: self.values[:, part] @ self.yields[part])
        """Σ W·g·e_k"""

    def on(self, table: Table) -> tuple[Array, Array]:
        """Return the e_k and τ on other rows."""
        functions, divisor = self.dictionary.on(table, self.directions)
        tau = divisor / table.damping
        return self._within_reach(self.matrix @ functions, tau), tau

    def _within_reach(self, values: Array, tau: Array) -> Array:
        """Past the last nominal events nothing holds the e_k, and no rows could match them."""
        values[1:] /= np.sqrt((_distances(values, tau) / (self._farthest or 1.0)).clip(1))
        return values

    def tests(self, values: Array, tau: Array) -> Array:
        """Return the t_k, given the e_k and τ."""
        found = values * tau
        found[0] = (1 - self.means[1:] @ found[1:]) / self.means[0]
        return found

    def tests_on(self, rows: slice | Index) -> Array:
        """Return the t_k on some of the rows."""
        return self.tests(self.values[:, rows], self.tau[rows])

    def unfitted(self, rows: slice | Index, weights: Array) -> Array:
        """Return 1 − leverage: the share of these events' own noise that the fit leaves."""
        leverage = np.abs(weights) * self.tau[rows] * np.sum(self.values[:, rows] ** 2, axis=0)
        return 1 - np.minimum(leverage, _LARGEST_LEVERAGE)

    def own_noise(self, variances: Array, spanned: int | None = None) -> Array:
        """Return the (terms, terms) that the bins' own noise adds to J along their own scores.

        Unlike a surrogate, a bin's score comes from the events that test it. ``variances`` are the
        (terms, terms, bins) of the changes. What the first ``spanned`` functions hold is no bias.
        """
        free = 1 - self.metric * np.sum(self.values[:spanned] ** 2, axis=0)
        scale = np.divide(self.tau, self.yields, out=np.zeros(len(free)), where=self.yields > 0)
        return np.asarray(variances @ (scale * free.clip(0)))

    def factors_on(self, columns: slice) -> Array:
        """Return the (columns, functions) with which some predictions enter the e_k."""
        own = np.arange(columns.start, columns.stop)[:, None] == self.directions.columns
        factors = own @ self.directions.matrices.mean(axis=0)[:, 1 : 1 + own.shape[1]].T
        return np.asarray(factors @ self.matrix[:, 1:].T)

    def seen_from(self, other: "Basis") -> Array:
        """Return the (other's functions, own functions) that turns coordinates into the other's."""
        if other is self:
            return np.eye(self.size)

        def piece(part: slice) -> Array:
            return other.tests_on(part) * self.yields[part] @ self.values[:, part].T

        return np.asarray(summed(len(self.yields), piece))


def _distances(values: Array, tau: Array) -> Array:
    return np.asarray(tau * np.einsum("kr,kr->r", values[1:], values[1:]))


def _orthonormal(signed: Array, in_folds: Array, rank: int) -> Array:
    """Gram and Schmidt, leaving out a function that is not new or in which weights cancel.

    One that is new only across folds is made of their differences, which no hidden shape has.
    """
    found, absolute, steps = np.zeros((0, len(signed))), in_folds.sum(axis=0), GramSchmidt(in_folds)
    # The POIs' scores come before 1/h, so that a response along them is not split among functions.
    for row in np.eye(len(signed))[list(filter(steps.take, [0, *range(2, len(signed)), 1]))]:
        whole = row @ absolute @ row
        for _ in range(2):  # the second pass removes the rounding of the first
            row = row - row @ signed @ found.T @ found
        square, size = row @ signed @ row, row @ absolute @ row
        is_new = size > NEW * whole and len(found) < rank
        if not len(found) or (is_new and square > SMALLEST_NET_WEIGHT * size):
            found = np.vstack([found, row / np.sqrt(square)])
    return found
