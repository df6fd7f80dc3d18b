"""How sums over the simulation change with a parameter, against the model, event by event.

Every sum takes the rows piece by piece. Only the functions on shifted copies are kept, and paged.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from refinable import jit
from refinable.model import paging
from refinable.model.calibrate.algebra import ROUNDING, Array, Gram
from refinable.model.calibrate.rows import Index, Placed, RowSet, Shared
from refinable.model.calibration import FIRST_TERM, FRACTION, RATE, Functions, Remix
from refinable.polynomial import design_matrix, least_squares_solver

_LARGEST_EXPONENT = 30.0


class _Copy(NamedTuple):
    """The events of a base point that has its own, in the order of their numbers."""

    events: Index
    """Each one's number, which it shares with its other copies."""
    rows: Index
    weight: Array
    tested: Array
    """The functions over 1 + a, on the rows."""
    factors: Array
    """With which it enters each term."""


class Response:
    """The change of Σ w·f/(1 + a) with some terms of one process, for each of the `Functions`."""

    def __init__(
        self, rows: RowSet, process: str, place: slice, shared: Shared, changes: Array
    ) -> None:
        """``changes`` are those of the process's own weights, as (terms, events)."""
        self.rows, self.process, self.place, self._shared = rows, process, place, shared
        self.fraction, self._changes = rows.fraction(process), changes
        self.share = rows.table.columns[self.fraction].astype(np.float64)
        self.count = place.stop - place.start
        self.size = FIRST_TERM + self.count + len(shared.values)
        """The number of functions."""
        self.event_count = len(rows.weights)
        self.copies: list[_Copy] = []
        self._design: Array | None = None
        self._solver = np.eye(self.count)
        self.independent = False
        """Whether most varied events have no nominal copy."""

    @classmethod
    def to_group(cls, rows: RowSet, process: str, name: str, shared: Shared) -> "Response | None":
        """Return the response to a group's terms, or None if a base point has no events here."""
        place = rows.places[process, name]
        needed = {*range(place.start, place.stop), *shared.scores.columns.tolist()}
        varied, nominal = rows.varied(process, name, needed), rows.nominal[process]
        rates = np.array([events.weight.sum() for _, events in varied]) / nominal.weight.sum()
        if not (len(rates) and rates.min() > 0):
            return None
        terms, points = rows.terms[process][name], [point for point, _ in varied]
        solver = least_squares_solver(terms, points) / rates
        weight, thinned = nominal.weight, varied[0][1].thinned
        if thinned is not None:
            weight = weight * thinned * (weight.sum() / weight[thinned].sum())
        changes, apart = np.outer(-solver.sum(axis=1), weight), []
        for factors, (_, events) in zip(solver.T, varied, strict=True):
            if events.ids is nominal.ids:
                changes += np.outer(factors, events.weight)
            else:
                apart.append((factors, events))
        response = cls(rows, process, place, shared, changes)
        response._design, response._solver = design_matrix(terms, points), solver
        if apart:
            response._add_copies(apart)
        return response

    def _add_copies(self, apart: list[tuple[Array, Placed]]) -> None:
        nominal, first = self.rows.nominal[self.process], self.rows.events_of[self.process].start
        parts = [nominal.ids, *(events.ids for _, events in apart)]
        ids, known = np.unique(np.concatenate(parts), return_inverse=True)
        of_nominal, *of_copies = np.split(known, np.cumsum(list(map(len, parts)))[:-1])
        numbers = np.full(len(ids), -1)
        numbers[of_nominal] = first + np.arange(len(nominal.ids))
        new = np.flatnonzero(numbers < 0)
        numbers[new] = self.event_count + np.arange(len(new))
        self.event_count += len(new)
        self.independent = 2 * len(new) > max(map(len, of_copies))
        for (factors, placed), own in zip(apart, of_copies, strict=True):
            order = np.argsort(events := numbers[own], kind="stable")
            sorted_ = events[order], placed.rows[order], placed.weight[order]
            self.copies.append(_Copy(*sorted_, self._tested_on(placed), factors))

    def _tested_on(self, placed: Placed) -> Array:
        count = len(self.share) if self.rows.binned else len(placed.rows)
        tested, start = paging.zeros((self.size, count)), 0
        for table in placed.table():
            directions = self._shared.scores.on(table.columns)
            own = Functions.of(table, self.fraction, self.place, directions).own
            place = slice(start, start := start + len(table.weight))
            tested[:, place] = np.vstack([own, directions]) / own[RATE]
        return tested

    @property
    def is_smeft(self) -> bool:
        """Whether the terms are those of the SMEFT polynomial."""
        return self._design is None

    def functions_on(self, rows: Any) -> Functions:
        """Return the functions on some rows."""
        return Functions.of(self.rows.table, self.fraction, self.place, self._shared.values, rows)

    def add_changes(self, out: Array, events: slice, terms: slice = slice(None)) -> Array:
        """Return ``out`` with the simulation's change of some nominal events' weights added."""
        own = self.rows.events_of[self.process]
        if (low := max(events.start, own.start)) < (high := min(events.stop, own.stop)):
            changes = self._changes[terms, low - own.start : high - own.start]
            out[:, low - events.start : high - events.start] += changes
        return out

    @cached_property
    def simulated(self) -> Array:
        """The simulation's response, as (functions, terms)."""
        first = self.rows.events_of[self.process].start

        def piece(part: slice) -> Array:
            rows = self.rows.rows_of(slice(first + part.start, first + part.stop))
            functions = self.functions_on(rows)
            return functions.summed(self._changes[:, part] / functions.own[RATE])

        total = paging.summed(piece, jit.pieces(self._changes.shape[1]))
        for copy in self.copies:
            weights = np.bincount(copy.rows, copy.weight, copy.tested.shape[1])
            total = total + np.outer(copy.tested @ weights, copy.factors)
        return total

    @cached_property
    def gram(self) -> Gram:
        """The sums of products of the functions."""
        return self._gram(None, self.rows.metric)

    def damped_gram(self, floor: float) -> Gram:
        """Return `gram` with less weight on the rows whose fraction is under ``floor``."""
        damping = self.share / np.maximum(self.share, floor)
        return self._gram((self.process, floor), self.rows.metric * damping)

    def _gram(self, key: object, weights: Array) -> Gram:
        def of_own(part: slice, own_weights: Array) -> Array:
            functions = self.functions_on(part)
            return functions.summed(functions.own * own_weights)

        pairs = zip(Gram.of(of_own, weights), self._shared.gram(key, weights), strict=True)
        first = FIRST_TERM + self.count
        return Gram(*(np.hstack([own, np.vstack([own[first:].T, rest])]) for own, rest in pairs))

    def modelled(self, model: Remix | Array) -> Array:
        """Return the (functions, terms) response of a model, or of its (terms, rows) columns."""

        def piece(part: slice) -> Array:
            functions = self.functions_on(part)
            columns = model.on(functions) if isinstance(model, Remix) else model[:, part]
            weights = functions.own[FRACTION] * self.rows.metric[part]
            return functions.summed(weights * self.relative(columns))

        return paging.summed(piece, jit.pieces(len(self.share)))

    def relative(self, columns: Array) -> Array:
        """Return the relative change of the process's weights that such columns predict."""
        if self._design is None:
            return columns
        exponents = np.minimum(np.dot(self._design, columns), _LARGEST_EXPONENT)
        return np.dot(self._solver, np.expm1(exponents))

    def bounded_significance(self, score: Array, term: int) -> float:
        """Return how clearly a SMEFT term rises with a ``score`` whose tails are cut off.

        Along the score itself, a few heavy events at its far end can hide what thousands show.
        """
        if not self.is_smeft or self.rows.binned:
            return 0.0
        weights, count = self.rows.weights * self.share, len(self.share)
        values = paging.filled((count,), lambda part: self.functions_on(part).combined(score))
        bound = np.average(np.abs(values), weights=np.abs(weights))
        values = values.clip(-bound, bound)
        values -= weights @ values / weights.sum()
        (changes,) = self.add_changes(np.zeros((1, count)), slice(0, count), slice(term, term + 1))
        parts = values * (changes - weights * (changes.sum() / weights.sum()))
        return float(
            parts.sum()
            / (np.linalg.norm(parts) + ROUNDING * np.abs(values) @ np.abs(changes) + 1e-300)
        )

    def own_noise(self) -> Array:
        """Return the part of the bins' response along their scores that is their own noise.

        Unlike a surrogate's, a bin's score comes from the events that test it.
        """
        rows, bins = self.rows, len(self.share)
        predicted = self.share * self.relative(rows.table.columns[self.place].astype(np.float64))
        left = self.add_changes(-rows.weights * predicted[:, rows.rows], slice(0, len(rows.rows)))
        cells = [np.arange(len(rows.rows)) * bins + rows.rows]
        cells += [copy.events * bins + copy.rows for copy in self.copies]
        parts = np.hstack([left, *(np.outer(copy.factors, copy.weight) for copy in self.copies)])
        distinct, index = np.unique(np.concatenate(cells), return_inverse=True)
        sums = np.array([np.bincount(index, part) for part in parts])
        # The mean over all bins is the rate, which is not a shape.
        free = 1 - rows.metric * self.share**2 / (rows.metric @ self.share**2)
        scale = np.divide(free, rows.expected, out=np.zeros(bins), where=rows.expected > 0)
        return (sums * (scale / (1 + rows.table.weight))[distinct % bins]) @ sums.T
