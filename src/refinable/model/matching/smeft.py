"""One process's SMEFT terms: each is the projection of the events' own, made positive.

All terms go through one linear map, so a direction that the weights leave flat stays flat.
"""

from functools import cached_property

import numpy as np

from refinable.learn import positivity
from refinable.model import paging
from refinable.model.channel import SMEFT
from refinable.model.matching.basis import Basis
from refinable.model.matching.sums import cross_fitted, products, summed
from refinable.model.response_map import Array, Polynomial
from refinable.polynomial import MANY_TERMS, polynomial_terms

ROUNDING = 1e-6
"""The relative size under which a difference between float32 columns means nothing."""
_AIMS, _STRIDE, _MOMENTUM = 3, 1.5, 0.4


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
            bias = basis.own_noise(self._in_bins()) @ basis.factors_on(self.place)
            bias[:, 0] = -bias[:, 1:] @ basis.means[1:] / basis.means[0]
            self.coordinates -= bias

    def _in_bins(self) -> Array:
        """The (terms, terms, bins) covariance of the bins' changes."""
        rows, events = self.basis.rows, self.basis.rows.nominal[self.process]
        left = self._own - events.weight * rows.table.columns[self.place][:, events.rows]
        order = np.argsort(events.rows, kind="stable")
        ends = np.searchsorted(events.rows[order], np.arange(1, len(rows.expected)))
        return np.stack([own @ own.T for own in np.split(left[:, order], ends, axis=1)], axis=2)

    @property
    def polynomial(self) -> Polynomial:
        """The map that keeps the ratio positive, if the terms are a whole quadratic."""
        return self._positive[1]

    @property
    def aimed(self) -> Array:
        """The (terms, functions) that go into that map: J, less what the map is known to add."""
        return self._positive[0]

    @cached_property
    def _positive(self) -> tuple[Array, Polynomial]:
        basis, none, aimed = self.basis, np.zeros(0), self.coordinates
        pois, unit = [term[0] for term in self.terms if len(term) == 1], np.eye(len(self.terms))
        some = slice(None, None, len(basis.yields) // positivity.CALIBRATION_EVENTS + 1)
        columns = self.coordinates @ basis.values[:, some]
        predicted = basis.rows.table.columns[self.place, some]
        is_simulated = basis.rows.binned and np.allclose(columns, predicted, 10 * ROUNDING, 1e-12)
        if self.terms != polynomial_terms(pois, 2) or is_simulated:
            return aimed, Polynomial(self.place.start, unit, none, none)
        weights, linear = basis.yields / basis.yields.sum(), self.coordinates[: len(pois)]
        second = summed(len(weights), lambda p: products(linear @ basis.values[:, p], weights[p]))
        means = basis.means / basis.yields.sum()
        sample = weights[some], self.coordinates @ means, second
        if len(self.terms) > MANY_TERMS:
            sizes = positivity.sizes_of(columns.T, *sample)
            plain = Polynomial(
                self.place.start, unit, np.where(sizes > 0, sizes, 1.0), np.diag(sizes)
            )
            aimed = self._aimed_for(plain, some)
            columns = aimed @ basis.values[:, some]
        excess = ((aimed - self.coordinates) @ means)[len(pois) :]
        arrays = positivity.calibrate(columns.T, *sample, excess)
        return aimed, Polynomial(self.place.start, unit, arrays["units"], arrays["congruence"])

    def _aimed_for(self, polynomial: Polynomial, some: slice) -> Array:
        """A few functions fit many terms so loosely that positivity would change J by much.

        This is an ascent with momentum in the dual of the nearest positive terms that have J.
        """
        basis, aimed, step = self.basis, self.coordinates, 0 * self.coordinates
        rows = np.arange(len(basis.yields))[some]

        def added(part: slice) -> Array:
            plain, own = aimed @ basis.values[:, rows[part]], rows[part]
            return (polynomial.on(plain) - plain) * basis.yields[own] @ basis.tests_on(own).T

        for _ in range(_AIMS):
            missing = self.coordinates - aimed - some.step * summed(len(rows), added)
            step = _STRIDE * missing + _MOMENTUM * step
            aimed = aimed + step
        return aimed

    @cached_property
    def columns(self) -> Array:
        """The final (terms, rows)."""
        aimed, polynomial = self._positive

        def piece(part: slice) -> Array:
            return polynomial.on(aimed @ self.basis.values[:, part])

        return paging.filled((len(self.terms), len(self.basis.yields)), piece, np.float32)

    @cached_property
    def unmatched(self) -> Array:
        """The (terms, functions) of J that positivity has changed."""
        basis, columns = self.basis, self.columns

        def piece(part: slice) -> Array:
            changes = self.coordinates @ basis.values[:, part] - columns[:, part]
            return changes * basis.yields[part] @ basis.tests_on(part).T

        return np.asarray(summed(len(basis.yields), piece))

    def _scatter(self, events: slice) -> tuple[Array, Array, Array]:
        """Some nominal events' (terms, events) changes less the model's, and their tests.

        Last comes the share of each one's own noise that the fit has left in those.
        """
        basis, rows = self.basis, self.basis.rows.rows_of(events)
        left = self.coordinates @ basis.values[:, rows] * -self._modelled[events]
        basis.rows.add_own(left, events, self.process, self._own)
        return left, basis.tests_on(rows), basis.unfitted(rows, self._modelled[events])

    def _unpooled(self, events: slice) -> Array:
        """(w − a)·∂r: the model's change of these events, as far as pooling does not know it."""
        rows, weights = self.basis.rows, self.basis.rows.weights[events]
        if rows.binned or not self._is_uneven:
            return np.zeros((len(self.terms), len(weights)))
        pooled = np.divide(rows.table.weight[events], weights, where=weights != 0, out=0 * weights)
        return np.asarray(self.columns[:, events] * self._modelled[events] * (1 - pooled))

    @cached_property
    def _is_uneven(self) -> bool:
        """Otherwise the events' scatter about the model does not depend on their weight."""
        rows = self.basis.rows
        return self.has_samples if rows.binned else bool(np.ptp(rows.weights))

    @cached_property
    def has_samples(self) -> bool:
        """Whether some events have terms and no weight at the SM, as those of SMEFT samples do."""
        return bool(self._own[:, self.basis.rows.nominal[self.process].weight == 0].any())

    @cached_property
    def inflation(self) -> Array:
        """The factor on each function's error."""

        def piece(events: slice) -> Array:
            left, tests, unfitted = self._scatter(events)
            return left**2 @ (tests / unfitted).T ** 2

        variances = summed(len(self._modelled), piece)
        chi2 = np.max(self.coordinates**2 / variances.clip(1e-300), axis=0)
        chi2[0] = np.inf
        return cross_fitted(chi2)

    def _deviations(self, events: slice, monomials: Array) -> tuple[Array, Array]:
        """The (points, events) parts in the noise at these (points, terms), and their tests."""
        left, tests, unfitted = self._scatter(events)
        parts = monomials @ (left / unfitted + self._unpooled(events))
        return parts, self.inflation[:, None] * tests

    def covariance_at(self, monomials: Array) -> Array:
        """Return the covariance of the functions' coordinates, as a mean over (points, terms)."""

        def piece(events: slice) -> Array:
            parts, tests = self._deviations(events, monomials)
            return products(tests, np.sum(parts**2, axis=0))

        unmatched = monomials @ self.unmatched
        total = summed(len(self._modelled), piece) + unmatched.T @ unmatched
        return np.asarray(total / max(len(monomials), 1))

    def moments_at(self, monomials: Array, axes: Array) -> tuple[Array, Array]:
        """Return the noise's (axes, points) variances, and its mean third moment by axis."""

        def piece(events: slice) -> tuple[Array, Array]:
            parts, tests = self._deviations(events, monomials)
            along = axes @ tests
            third = (along * along * along) @ np.sum(parts * parts * parts, axis=0)
            return along**2 @ parts.T**2, third

        variances, third = summed(len(self._modelled), piece)
        unmatched = axes @ (monomials @ self.unmatched).T
        return variances + unmatched**2, third / max(len(monomials), 1)

    def forms(self, axes: Array, groups: Array, nominal: Array) -> tuple[Array, Array]:
        """Return what Σ w(θ)²·t² has beyond the pooled Σ w·a·r²·t², summed over ``groups`` of axes.

        That is a form of the terms, and twice their product with a (groups, terms) array.
        ``nominal`` has the weights of the events that count.
        """

        def piece(events: slice) -> tuple[Array, Array]:
            (left, tests, unfitted), unpooled = self._scatter(events), self._unpooled(events)
            inflated = groups @ (axes * self.inflation @ tests / unfitted) ** 2
            squares = groups @ (axes @ tests) ** 2
            found = _forms(left, inflated, left)
            if self._is_uneven:
                change = self.columns[:, self.basis.rows.rows_of(events)] * self._modelled[events]
                both = _forms(change, squares, unpooled + 2 * left)
                found += (both + both.mT) / 2
            return found, squares * nominal[events] @ (left + unpooled).T

        forms, crossed = summed(len(self._modelled), piece)
        unmatched = self.unmatched @ axes.T
        return forms + _forms(unmatched, groups, unmatched), crossed

    def sampled_forms(self, axes: Array, groups: Array) -> Array:
        """Return the part of the first of the `forms` that the events of SMEFT samples make."""
        nominal = self.basis.rows.nominal[self.process]
        events = np.flatnonzero(nominal.weight == 0)

        def piece(part: slice) -> Array:
            along = axes * self.inflation @ self.basis.tests_on(nominal.rows[events[part]])
            return _forms(own := self._own[:, events[part]], groups @ along**2, own)

        return np.asarray(summed(len(events), piece))


def _forms(left: Array, weights: Array, right: Array) -> Array:
    """The sums over events of left·right, as (terms, terms) for each row of ``weights``."""
    return np.reshape([left * own @ right.T for own in weights], (-1, len(left), len(right)))
