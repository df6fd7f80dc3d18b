"""One process's response to one nuisance group, its noise, and how it fails to factorise.

A term's column is Σ_k λ_k·J_k·e_k, where the last e_k is what its own surrogate adds to the basis.
The rest of J is loose: it follows the auxiliary measurement, and its square is a variance. So the
response keeps its mean and its size, but noise cannot constrain the nuisance.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from refinable.model import paging
from refinable.model.matching.basis import NEW, SMALLEST_NET_WEIGHT, Basis
from refinable.model.matching.directions import POOLED_ROWS
from refinable.model.matching.smeft import ROUNDING, SmeftResponse
from refinable.model.matching.sums import confidence, cross_fitted, products_by_fold, summed
from refinable.model.response_map import Array, Index, by_fold
from refinable.model.rows import Placed, Point
from refinable.polynomial import Term, design_matrix, least_squares_solver

_LARGEST_EXPONENT = 30.0
_MOST_STEPS = 20
_CANCELLED = 0.01  # of the simulated rate
_SOLVED, _UNSOLVED = 1e-4, 0.02  # in √q
# A loose response is known only to its own error. If it counts as larger by this share of that, a
# 95% interval is about as wide as if the error were profiled at the point under test.
_STUDENT = 0.5
_RATE_COUNTS = 3.0  # as it is no choice among many directions, the rate needs 2σ and not 3.5σ


@dataclass(frozen=True)
class TermNoise:
    """What is in doubt about one term's response, in the coordinates of a `Basis`."""

    term: Term
    samples: dict[str, float]
    """Their shares of it."""
    covariance: Array
    """Of the response in the model."""
    crossed: Array
    """Of that with the nominal sum."""
    loose: Array
    loose_squares: Array
    """The variance of each coordinate, for a term whose true value is unknown by 1."""
    loose_covariance: Array


class _Copy(NamedTuple):
    """The events of a base point that has its own, in the order of their numbers."""

    point: int
    events: Index
    """Each one's number, which it shares with its other copies."""
    rows: Index
    weight: Array
    values: Array
    """The e_k, each term's own function and τ, on the rows."""


class NuisanceResponse:
    def __init__(
        self,
        basis: Basis,
        process: str,
        group: str,
        varied: list[tuple[Point, Placed]],
        distinct: Mapping[str, float],
    ) -> None:
        """``varied`` has the events at each base point, which must all have some.

        ``distinct`` is that of the `Candidates`.
        """
        self.basis, self.process, self.group, rows = basis, process, group, basis.rows
        self.place, self.terms = rows.places[process, group], rows.terms[process][group]
        points, nominal = [point for point, _ in varied], rows.nominal[process]
        self._design = design_matrix(self.terms, points)
        self._solver = least_squares_solver(self.terms, points)
        self._rates = np.array([events.weight.sum() for _, events in varied]) / nominal.weight.sum()
        self._modelled = rows.modelled_weights(process)
        self._start = self._split_predictions()
        weight, thinned = nominal.weight, varied[0][1].thinned
        self._kept = np.ones(len(weight))
        """The factor on each nominal event, which is 0 if its copies were left out."""
        if thinned is not None:
            self._kept = thinned * (weight.sum() / weight[thinned].sum())
        weight, self._event_count = weight * self._kept, len(rows.weights)
        self._changes = np.outer(-self._solver.sum(axis=1), weight)
        """Of the process's own weights at a fixed rate, as (terms, events)."""
        apart = {}
        for point, (_, events) in enumerate(varied):
            if events.ids is nominal.ids:
                self._changes += self._solver[:, [point]] / self._rates[point] * events.weight
            else:
                apart[point] = events
        self._copies = list(self._numbered(apart)) if apart else []
        added = self._event_count - len(rows.weights)
        self.independent = 2 * added > max((len(e.ids) for e in apart.values()), default=0)
        """Whether most varied events have no nominal copy."""
        self._match(distinct)

    def _split_predictions(self) -> Array:
        """Find each term's own function, and return its prediction's (terms, functions + 1)."""
        basis, table, folds = self.basis, self.basis.rows.table, len(self.basis.directions.matrices)

        def piece(part: slice) -> Array:
            values = np.vstack([basis.values[:, part], table.columns[self.place, part]])
            return products_by_fold(values, np.abs(basis.metric[part]), table.folds[part], folds)

        grams, size = summed(len(basis.metric), piece), basis.size
        pooled = grams.sum(axis=0)
        steady = grams + pooled * POOLED_ROWS / len(basis.metric)
        self._spanned = np.linalg.solve(steady[:, :size, :size], steady[:, :size, size:]).mT
        self._norms = np.ones(len(self.terms))

        def own(part: slice) -> Array:
            return self._own_on(table.columns[:, part], basis.values[:, part], table.folds[part])

        self._own = paging.filled((len(self.terms), len(basis.metric)), own)
        squares, absolute = self._own**2 @ basis.metric, self._own**2 @ abs(basis.metric)
        is_new = squares > np.maximum(NEW * np.diag(pooled)[size:], SMALLEST_NET_WEIGHT * absolute)
        self._norms = np.where(is_new, np.sqrt(squares.clip(0)), np.inf)
        self._own /= self._norms[:, None]
        spanned = np.linalg.solve(pooled[:size, :size], pooled[:size, size:]).T
        return np.column_stack([spanned, np.where(is_new, self._norms, 0.0)])

    def _own_on(self, columns: np.ndarray, values: Array, folds: Index) -> Array:
        return (columns[self.place] - by_fold(self._spanned, values, folds)) / self._norms[:, None]

    def _numbered(self, apart: dict[int, Placed]) -> Iterator[_Copy]:
        rows = self.basis.rows
        nominal, first = rows.nominal[self.process], rows.events_of[self.process].start
        parts = [nominal.ids, *(events.ids for events in apart.values())]
        ids, known = np.unique(np.concatenate(parts), return_inverse=True)
        of_nominal, *of_copies = np.split(known, np.cumsum(list(map(len, parts)))[:-1])
        numbers = np.full(len(ids), -1)
        numbers[of_nominal] = first + np.arange(len(nominal.ids))
        new = np.flatnonzero(numbers < 0)
        numbers[new] = self._event_count + np.arange(len(new))
        self._event_count += len(new)
        for (point, placed), own in zip(apart.items(), of_copies, strict=True):
            count = len(rows.expected) if rows.binned else len(placed.rows)
            found, start = paging.zeros((self.basis.size + len(self.terms) + 1, count)), 0
            for table in placed.table():
                values, tau = self.basis.on(table)
                place = slice(start, start := start + len(tau))
                own_values = self._own_on(table.columns, values, table.folds)
                found[:, place] = np.vstack([values, own_values, tau])
            order = np.argsort(events := numbers[own], kind="stable")
            weight = placed.weight[order] / self._rates[point]
            yield _Copy(point, events[order], placed.rows[order], weight, found)

    def _tests(self, values: Array) -> Array:
        """The t_k and then each term's own test, from rows as a `_Copy` has them."""
        size, tau = self.basis.size, values[-1]
        return np.vstack([self.basis.tests(values[:size], tau), values[size:-1] * tau])

    def _tests_on(self, rows: slice | Index) -> Array:
        return np.vstack([self.basis.tests_on(rows), self._own[:, rows] * self.basis.tau[rows]])

    def _of_each_term(self, sums: Array) -> Array:
        """From (terms, all tests) to the (terms, functions + 1) that are each term's."""
        size = self.basis.size
        return np.column_stack([sums[:, :size], np.diagonal(sums[:, size:])])

    def _ratios(self, coordinates: Array, rows: slice | Index) -> Array:
        """The model's (base points, rows)."""
        columns = coordinates[:, :-1] @ self.basis.values[:, rows]
        columns += coordinates[:, -1:] * self._own[:, rows]
        return np.exp(np.minimum(self._design @ columns, _LARGEST_EXPONENT))

    def _simulated(self) -> Array:
        rows = self.basis.rows
        first = rows.events_of[self.process].start

        def piece(part: slice) -> Array:
            events = slice(first + part.start, first + part.stop)
            return self._changes[:, part] @ self._tests_on(rows.rows_of(events)).T

        def of_copy(copy: _Copy, weights: Array, part: slice) -> Array:
            return self._tests(copy.values[:, part]) @ weights[part]

        total = summed(self._changes.shape[1], piece)
        for copy in self._copies:
            weights = np.bincount(copy.rows, copy.weight, copy.values.shape[1]).astype(float)
            sums = summed(len(weights), partial(of_copy, copy, weights))
            total = total + np.outer(self._solver[:, copy.point], sums)
        return self._of_each_term(total)

    def _model(self, coordinates: Array) -> tuple[Array, Array]:
        """Its response at a fixed rate, and its rates at the base points."""
        yields = self.basis.yields

        def piece(part: slice) -> tuple[Array, Array]:
            weights = np.vstack([self._ratios(coordinates, part), np.ones(len(yields[part]))])
            weights *= yields[part]
            return weights @ self._tests_on(part).T, weights.sum(axis=1)

        sums, totals = summed(len(yields), piece)
        rates = (totals[:-1] / totals[-1]).clip(1e-30)
        return self._of_each_term(self._solver @ (sums[:-1] / rates[:, None] - sums[-1])), rates

    def _match(self, distinct: Mapping[str, float]) -> None:
        basis, simulated = self.basis, self._simulated()
        modelled, rates = self._model(self._start)
        for _ in range(_MOST_STEPS):  # a steep prediction on negative weights can cancel the rate
            if rates.min() > _CANCELLED * self._rates.min():
                break
            self._start /= 2
            modelled, rates = self._model(self._start)
        measured = self._start + simulated - modelled
        covariances, crossed, nominal = self._noise(measured - self._start, rates)
        # e_0 is constant, so its coordinate stands for the rate.
        measured[:, 0] = self._solver @ np.log(self._rates) / basis.values[0, 0]
        errors = np.sqrt(np.einsum("akk->ak", covariances))
        errors += ROUNDING * np.linalg.norm(measured, axis=1, keepdims=True) + 1e-150
        is_plain = basis.rows.binned and (self.process, self.group) not in basis.rows.predicted
        self_made, bias = self._self_made() if is_plain else (0.0, 0.0)
        z = (measured - self_made) / errors
        weights = _confidences(z, basis.factors_on(self.place), self.terms, distinct)
        # Only an independent sample's rate is so noisy that it could pass for a constraint.
        if not (self.independent and basis.rows.table.weight.any()):
            weights[:, 0] = 1
        coordinates = weights * (measured - bias)
        self.coordinates = self._solved(coordinates, simulated - measured + coordinates, weights)
        # The loose part adds up with the rest of its own direction while the data leaves ν open.
        known = coordinates[:, 1:] ** 2 / (1 + errors[:, 1:] ** 2)
        prior = 1 / (1 + known.sum(axis=1) - known.max(axis=1))[:, None]
        squares = (1 - weights) * (1 - weights + 2 * weights * prior)
        squares *= (np.abs(measured) + _STUDENT * errors) ** 2
        loose = ((1 - weights) * measured)[:, :-1]
        loose[:, 0] -= (of_shapes := loose[:, 1:] @ basis.means[1:] / basis.means[0])
        squares[:, 0] += of_shapes**2
        self.noise, alternative = [], f"{self.process}.{self.group}"
        for n, term in enumerate(self.terms):
            samples = {self.process: 1.0}
            if self.independent:
                samples = {self.process: nominal[n], alternative: 1 - nominal[n]}
            kept, covariance = weights[n, :-1], covariances[n, :-1, :-1]
            applied = covariance * np.outer(kept, kept), crossed[n, :-1, :-1] * kept
            rest = np.sqrt(1 - kept**2)
            loosely = loose[n], squares[n, :-1], covariance * np.outer(rest, rest)
            self.noise.append(TermNoise(term, samples, *applied, *loosely))

    def _solved(self, start: Array, wanted: Array, weights: Array) -> Array:
        """The coordinates with the ``wanted`` response, and the rate that ``start`` stands for.

        Newton's method takes the Jacobian as 1. On a function's far tail the exponential is too
        steep for that, and least squares start again from the prediction.
        """

        def whole(shapes: Array) -> Array:
            return np.column_stack([start[:, 0], shapes.reshape(len(start), -1)])

        def misses(shapes: Array) -> Array:
            return (wanted - self._model(whole(shapes))[0])[:, 1:].ravel()

        shapes, last = start[:, 1:].ravel(), np.inf
        for _ in range(_MOST_STEPS):
            step = weights[:, 1:].ravel() * misses(shapes)
            if not _SOLVED < (size := float(np.linalg.norm(step))) < last:
                break
            shapes, last = shapes + step, size
        if not size < _UNSOLVED:
            from scipy.optimize import least_squares  # slow to import, and rarely needed

            shapes = least_squares(misses, self._start[:, 1:].ravel(), max_nfev=_MOST_STEPS).x
        rates = self._model(coordinates := whole(shapes))[1]
        coordinates[:, 0] += start[:, 0] - self._solver @ np.log(rates) / self.basis.values[0, 0]
        return coordinates

    def _parts(self, events: slice, missing: Array, rates: Array) -> Iterator[Array]:
        """For each term, what some events add to its response beyond the model's.

        Events are independent and their copies are not, so copies are added up first.
        """
        basis, size, count = self.basis, self.basis.size, events.stop - events.start
        if is_nominal := events.start < len(self._modelled):
            rows = basis.rows.rows_of(events)
            left = self._solver @ (self._ratios(self._start, rows) / rates[:, None] - 1)
            left += missing[:, 1:-1] @ basis.values[1:, rows] + missing[:, -1:] * self._own[:, rows]
            left *= -self._modelled[events]
            basis.rows.add_own(left, events, self.process, self._changes)
            if not self._copies:
                left /= basis.unfitted(rows, self._modelled[events])
            tests = self._tests_on(rows)
        copies = []
        for copy in self._copies:
            own = slice(*np.searchsorted(copy.events, [events.start, events.stop]))
            tested = self._tests(copy.values.take(copy.rows[own], axis=1)) * copy.weight[own]
            copies.append((copy.events[own] - events.start, tested, self._solver[:, copy.point]))
        for term in range(len(self.terms)):
            chosen = [*range(size), size + term]
            parts = tests[chosen] * left[term] if is_nominal else np.zeros((size + 1, count))
            for places, tested, factors in copies:
                parts[:, places] += factors[term] * tested[chosen]
            yield parts

    def _noise(self, missing: Array, rates: Array) -> tuple[Array, Array, Array]:
        """By term: J's covariance, that with the nominal sum, and the nominal events' share."""
        rows, count = self.basis.rows, len(self._modelled)
        weights = rows.weights_of(next(p for p in rows.parts.values() if self.process in p))

        def nominal(events: slice) -> tuple[Array, Array]:
            tested = self.basis.tests_on(rows.rows_of(events)) * weights[events]
            tested = np.vstack([tested, 0 * tested[0]])
            found = [(own @ own.T, tested @ own.T) for own in self._parts(events, missing, rates)]
            return tuple(map(np.array, zip(*found, strict=True)))  # type: ignore[return-value]

        def added(part: slice) -> Array:
            events = slice(count + part.start, count + part.stop)
            return np.array([own @ own.T for own in self._parts(events, missing, rates)])

        own, crossed = summed(count, nominal)
        total = own + summed(self._event_count - count, added)
        shares = np.einsum("akk->a", own) / np.einsum("akk->a", total).clip(1e-300)
        return total, crossed, shares

    def _self_made(self) -> list[Array]:
        """What the bins' own noise adds to J: beyond the rate, and beyond the whole basis."""
        basis, rows, bins = self.basis, self.basis.rows, len(self.basis.metric)
        events, first = rows.nominal[self.process], rows.events_of[self.process].start
        ratios = np.exp(self._design @ rows.table.columns[self.place]) / self._rates[:, None]
        left = self._changes - events.weight * (self._solver @ (ratios - 1))[:, events.rows]
        cells = [(first + np.arange(len(events.rows))) * bins + events.rows]
        cells += [copy.events * bins + copy.rows for copy in self._copies]
        parts = [left, *(np.outer(self._solver[:, c.point], c.weight) for c in self._copies)]
        distinct, index = np.unique(np.concatenate(cells), return_inverse=True)
        sums = np.array([np.bincount(index, part) for part in np.hstack(parts)])
        variances = np.array(
            [[np.bincount(distinct % bins, a * b, bins) for b in sums] for a in sums]
        )
        own, factors = np.diagonal(basis.own_noise(variances)), basis.factors_on(self.place)
        found = (basis.own_noise(variances, spanned) @ factors for spanned in (1, None))
        return [np.column_stack([each, own / self._norms]) for each in found]

    def mix(self) -> tuple[Array, Array]:
        """Return the terms as a `Mix` has them: factors on the predictions, and on the φ."""
        scales = self.coordinates[:, -1] / self._norms
        rest = self.coordinates[:, :-1] - scales[:, None] * self._spanned
        return scales, rest @ self.basis.matrix

    def unfactorised(self, smeft: SmeftResponse) -> Array | None:
        """Return the (terms, SMEFT terms, functions) response that the model's product lacks.

        It is measured on shifted copies, which have the SMEFT weights of their nominal events.
        """
        if self.independent or len(self._copies) < len(self._rates):
            return None
        basis, rows = self.basis, self.basis.rows
        nominal, first = rows.nominal[self.process], rows.events_of[self.process].start

        def of_copy(copy: _Copy, weightless: float, part: slice) -> Array:
            values, events = copy.values.take(copy.rows[part], axis=1), copy.events[part] - first
            terms = smeft.coordinates @ values[: basis.size] * copy.weight[part]
            known = events < len(nominal.weight)  # the others have entered the selection
            own, factors = nominal.weight[events[known]], np.full(known.sum(), weightless)
            np.divide(copy.weight[part][known], own, out=factors, where=own != 0)
            terms[:, known] = rows.smeft[self.process][:, events[known]] * factors
            return terms @ basis.tests(values[: basis.size], values[-1]).T

        def of_nominal(part: slice) -> Array:
            tests = basis.tests_on(nominal.rows[part])
            return np.asarray(rows.smeft[self.process][:, part] * self._kept[part] @ tests.T)

        def of_model(part: slice) -> Array:
            changes = (self._ratios(self.coordinates, part) - 1) * basis.yields[part]
            return (changes[:, None] * smeft.columns[:, part]) @ basis.tests_on(part).T

        missing = -summed(len(basis.yields), of_model) - summed(len(nominal.weight), of_nominal)
        for copy in self._copies:
            # The events of a SMEFT sample have no weight at the SM, and take the others' factor.
            known = copy.events - first < len(nominal.weight)
            weightless = copy.weight[known].sum() / nominal.weight[copy.events[known] - first].sum()
            sums = summed(len(copy.events), partial(of_copy, copy, weightless))
            missing[copy.point] += self._rates[copy.point] * sums
        return np.tensordot(self._solver, missing, 1)


def _confidences(
    z: Array, factors: Array, terms: list[Term], distinct: Mapping[str, float]
) -> Array:
    """λ for each term's coordinates, from their own χ² and from that of what pins the nuisance.

    ``factors`` are those of the terms' predictions in the basis. Along the function that a term's
    own surrogate brought in, only the sign that it predicts counts. That function and the later
    ones are orthogonal to the POIs' scores.
    """
    enters = np.abs(factors) > ROUNDING * np.abs(factors).max(axis=1, keepdims=True)
    entered, last = enters.cumsum(axis=1), z[:, 0] ** 0
    signs = np.column_stack([np.sign(factors) * (enters & (entered == 1)), last])
    chi2 = np.where(signs, (signs * z).clip(0) / cross_fitted(z**2), z) ** 2
    chi2[:, 0] *= _RATE_COUNTS
    rest = chi2[:, 1:].sum(axis=1) - chi2[:, 1:].max(axis=1)
    own = np.column_stack([entered > 0, last])
    pinned = {
        term[0]: confidence(distinct.get(term[0], 0.0) * chi2[n] @ own[n], own[n].sum())
        for n, term in enumerate(terms)
        if len(term) == 1
    }
    of_terms = [min(pinned.get(name, 0.0) for name in term) for term in terms]
    others = np.maximum(confidence(rest, max(z.shape[1] - 2, 1)), of_terms)
    return np.asarray(1 - (1 - confidence(chi2)) * (1 - others)[:, None])


def rate_noise(basis: Basis, processes: list[str]) -> Iterator[TermNoise]:
    """Yield the noise of each rate that moves some of these processes against the others.

    That is the noise of their fractions.
    """
    rows, own = basis.rows, [p for p in basis.rows.processes if p.name in processes]
    nominal, zeros = rows.weights_of(processes), np.zeros((basis.size, basis.size))
    for name in sorted({name for process in own for name in process.rates}):
        rates = {process.name: process.rates.get(name, 0.0) for process in own}
        if len(set(rates.values())) == 1:
            continue
        beyond = [rows.weights_of([each]) - rows.modelled_weights(each) for each in rates]
        left = np.dot(list(rates.values()), beyond)

        def piece(events: slice, left: Array = left) -> tuple[Array, Array, Array]:
            parts = (tests := basis.tests_on(events)) * left[events]
            return parts @ parts.T, tests * nominal[events] @ parts.T, parts.sum(axis=1)

        covariance, crossed, missing = summed(len(nominal), piece)
        sample = {max(rates, key=lambda process: abs(rates[process])): 1.0}
        yield TermNoise((name,), sample, covariance, crossed, missing, missing**2, zeros)
