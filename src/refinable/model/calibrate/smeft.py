"""One process's SMEFT terms: each is the projection of the events' own, made positive.

All terms go through one linear map, so a direction that the weights leave flat stays flat.
"""

from functools import cached_property

import numpy as np

from refinable.learn import positivity
from refinable.model import paging
from refinable.model.calibrate.basis import Basis
from refinable.model.calibrate.rows import products, summed
from refinable.model.calibration import Array, Polynomial
from refinable.model.channel import SMEFT
from refinable.polynomial import polynomial_terms

ROUNDING = 1e-6
"""The relative size under which a difference between float32 columns means nothing."""
_LEARNED_FROM_NOISE = 9.0  # the χ² that a learner's own noise adds to a function


class SmeftResponse:
    def __init__(self, basis: Basis, process: str) -> None:
        self.basis, self.process, rows = basis, process, basis.rows
        self.place, self.terms = rows.places[process, SMEFT], rows.terms[process][SMEFT]
        self._own, self._modelled = rows.smeft[process], rows.modelled_weights(process)
        first = rows.events_of[process].start

        def piece(part: slice) -> Array:
            events = slice(first + part.start, first + part.stop)
            return self._own[:, part] @ basis.tests_on(rows.rows_of(events)).T

        self.coordinates: Array = summed(self._own.shape[1], piece)
        """J, as (terms, functions)."""
        if rows.binned:
            bias = basis.own_noise(self.place, self._in_bins())
            bias[:, 0] = -bias[:, 1:] @ basis.means[1:] / basis.means[0]
            self.coordinates -= bias

    def _in_bins(self) -> Array:
        """The (terms, terms, bins) covariance of the bins' changes."""
        rows, events = self.basis.rows, self.basis.rows.nominal[self.process]
        left = self._own - events.weight * rows.table.columns[self.place][:, events.rows]
        order = np.argsort(events.rows, kind="stable")
        ends = np.searchsorted(events.rows[order], np.arange(1, len(rows.expected)))
        return np.stack([own @ own.T for own in np.split(left[:, order], ends, axis=1)], axis=2)

    @cached_property
    def polynomial(self) -> Polynomial:
        """The map that keeps the ratio positive, if the terms are a whole quadratic."""
        basis, none = self.basis, np.zeros(0)
        pois, unit = [term[0] for term in self.terms if len(term) == 1], np.eye(len(self.terms))
        step = len(basis.yields) // positivity.CALIBRATION_EVENTS + 1
        columns = self.coordinates @ basis.values[:, ::step]
        predicted = basis.rows.table.columns[self.place, ::step]
        is_simulated = basis.rows.binned and np.allclose(columns, predicted, 10 * ROUNDING, 1e-12)
        if self.terms != polynomial_terms(pois, 2) or is_simulated:
            return Polynomial(self.place.start, unit, none, none)
        weights, linear = basis.yields / basis.yields.sum(), self.coordinates[: len(pois)]
        second = summed(len(weights), lambda p: products(linear @ basis.values[:, p], weights[p]))
        inclusive = self.coordinates @ basis.means / basis.yields.sum()
        arrays = positivity.calibrate(columns.T, weights[::step], inclusive, second)
        return Polynomial(self.place.start, unit, arrays["units"], arrays["congruence"])

    @cached_property
    def columns(self) -> Array:
        """The final (terms, rows)."""

        def piece(part: slice) -> Array:
            return self.polynomial.on(self.coordinates @ self.basis.values[:, part])

        return paging.filled((len(self.terms), len(self.basis.yields)), piece, np.float32)

    @cached_property
    def unmatched(self) -> Array:
        """The (terms, functions) of J that positivity has changed."""
        basis = self.basis

        def piece(part: slice) -> Array:
            changes = self.coordinates @ basis.values[:, part] - self.columns[:, part]
            return changes * basis.yields[part] @ basis.tests_on(part).T

        return np.asarray(summed(len(basis.yields), piece))

    def scatter(self, events: slice) -> tuple[Array, Array]:
        """Return some nominal events' (terms, events) changes less the model's, and their tests."""
        basis, rows = self.basis, self.basis.rows.rows_of(events)
        left = self.coordinates @ basis.values[:, rows] * -self._modelled[events]
        basis.rows.add_own(left, events, self.process, self._own)
        return left / basis.unfitted(rows, self._modelled[events]), basis.tests_on(rows)

    @cached_property
    def inflation(self) -> Array:
        """The factor on each function's noise.

        Folds that train on each other's events scatter together, which doubles the variance along
        a function as far as it was learned from noise.
        """

        def piece(events: slice) -> Array:
            left, tests = self.scatter(events)
            return left**2 @ tests.T**2

        variances = summed(len(self._modelled), piece)
        chi2 = np.max(self.coordinates**2 / variances.clip(1e-300), axis=0)
        chi2[0] = np.inf
        return np.sqrt(1 + _LEARNED_FROM_NOISE / (_LEARNED_FROM_NOISE + chi2))

    def covariance_at(self, monomials: Array) -> Array:
        """Return the covariance of the functions' coordinates, as a mean over (points, terms)."""
        moments = monomials.T @ monomials / max(len(monomials), 1)

        def piece(events: slice) -> Array:
            left, tests = self.scatter(events)
            return products(tests, np.einsum("ai,ai->i", moments @ left, left))

        noise = summed(len(self._modelled), piece) * np.outer(self.inflation, self.inflation)
        return np.asarray(noise + self.unmatched.T @ moments @ self.unmatched)

    def forms(self, axes: Array, nominal: Array) -> tuple[Array, Array]:
        """Return the variance along each axis as (axes, terms, terms), and its (axes, terms)
        covariance with the sum of the ``nominal`` weights."""
        inflated = axes * self.inflation

        def squares(events: slice) -> Array:
            left, tests = self.scatter(events)
            return (inflated @ tests) ** 2 @ left.T**2

        inverse = 1 / summed(len(self._modelled), squares).clip(1e-300)

        def piece(events: slice) -> tuple[Array, Array]:
            left, tests = self.scatter(events)
            along = (inflated @ tests) ** 2
            # A limit is too tight if the truth is below the simulation. By Poisson's law a single
            # event can be too much by half of what a normal error says, at 95%.
            shares = (np.max(own[:, None] * left**2, axis=0) for own in inverse)
            found = [
                products(left, a / (1 + 3 * a * s)) for a, s in zip(along, shares, strict=True)
            ]
            shape = len(axes), len(left), len(left)
            return np.reshape(found, shape), (axes @ tests) ** 2 * nominal[events] @ left.T

        forms, crossed = summed(len(self._modelled), piece)
        unmatched = axes @ self.unmatched.T
        return forms + unmatched[:, :, None] * unmatched[:, None], crossed
