"""How sums over the simulation change with a parameter, against the model, event by event."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from refinable.jit import spans
from refinable.model.calibrate.algebra import ROUNDING, Array, Gram
from refinable.model.calibration import FIRST_TERM, Scores, Table, functions
from refinable.model.channel import Process, layout
from refinable.polynomial import Term, design_matrix, least_squares_solver

Index = NDArray[np.intp]
Point = Mapping[str, float]

_LARGEST_LEVERAGE = 0.9
_LARGEST_EXPONENT = 30.0


class Placed(NamedTuple):
    """Simulated events, each on a row of a table, with weights in expected events."""

    table: Callable[[], Iterable[Table]]
    """Yields it piece by piece, since a shifted sample's can be as large as the model."""
    rows: Index
    weight: Array
    ids: NDArray[np.uint64]
    thinned: NDArray[np.bool_] | None = None
    """If these are the shifted copies of only some of the nominal events, then which."""


@dataclass(frozen=True)
class RowSet:
    """A channel's unbinned rows or its bins, with the simulation behind them."""

    table: Table
    expected: Array
    processes: Sequence[Process]
    terms: Mapping[str, Mapping[str, list[Term]]]
    nominal: Mapping[str, Placed]
    smeft: Mapping[str, Array]
    """By process, its events' SMEFT coefficients as (terms, events)."""
    varied: Callable[[str, str, Collection[str]], list[tuple[Point, Placed]]]
    """From a process, a group and the groups whose columns are needed, to its base points.

    A variation of the weights alone has the nominal's own `ids`.
    """
    binned: bool
    reuse: Mapping[str, float]
    """By process, the `Simulation.reuse`."""

    @cached_property
    def metric(self) -> Array:
        """Each row's weight in the likelihood's curvature."""
        return self.expected / (1 + self.table.weight)

    @cached_property
    def places(self) -> dict[tuple[str, str | None], slice]:
        """The columns of each (process, surrogate); the surrogate None is the fraction."""
        return {(owner, name): place for owner, name, place in layout(self.terms)}

    @cached_property
    def rows(self) -> Index:
        """The row of every nominal event, process after process."""
        return np.concatenate([events.rows for events in self.nominal.values()])

    @cached_property
    def weights(self) -> Array:
        """The weight of every nominal event."""
        return np.concatenate([events.weight for events in self.nominal.values()])

    @cached_property
    def events_of(self) -> dict[str, slice]:
        """Each process's place among the nominal events."""
        ends = np.cumsum([len(events.rows) for events in self.nominal.values()]).tolist()
        return dict(zip(self.nominal, map(slice, [0, *ends], ends), strict=False))

    def fraction(self, process: str) -> int:
        """Return the column of a process's fraction."""
        return self.places[process, None].start

    def on_events(self, values: NDArray[Any]) -> Array:
        """Return (…, rows) values for every nominal event."""
        return values[..., self.rows] if self.binned else values

    def gram(self, scores: Scores) -> Gram:
        """Return the sums of products of ``scores`` over the rows."""
        parts = (slice(*span) for span in spans(len(self.expected), 1 << 16))
        return Gram.of((scores.on(self.table.columns[:, p]), self.metric[p]) for p in parts)


class _Copy(NamedTuple):
    """The events of a base point that has its own."""

    rows: Index
    events: Index
    """Each one's number, which it shares with its other copies."""
    weight: Array
    tested: Array
    """The functions on them, each times its weight in the curvature."""
    factors: Array
    """With which it enters each term."""


class Response:
    """The change of Σ w·f/(1 + a) with some terms of one process, for each of the `functions`."""

    def __init__(self, rows: RowSet, process: str, place: slice, directions: Scores) -> None:
        self.rows, self.process, self.place, self._scores = rows, process, place, directions
        self.fraction = rows.fraction(process)
        self.share = rows.table.columns[self.fraction].astype(np.float64)
        self.functions = functions(
            rows.table, self.fraction, place, directions.on(rows.table.columns)
        )
        self.count = place.stop - place.start
        self.directions = self.functions[FIRST_TERM + self.count :]
        self.event_count = len(rows.weights)
        self._changes = np.zeros((self.count, self.event_count))
        self._copies: list[_Copy] = []
        self._design: Array | None = None
        self._solver = np.eye(self.count)
        self.independent = False
        """Whether most varied events have no nominal copy."""

    @classmethod
    def to_smeft(
        cls, rows: RowSet, process: str, place: slice, directions: Scores, coefficients: Array
    ) -> "Response":
        """Return the response to the SMEFT terms whose (terms, events) coefficients are given."""
        response = cls(rows, process, place, directions)
        response._changes[:, rows.events_of[process]] = coefficients
        return response

    @classmethod
    def to_group(
        cls, rows: RowSet, process: str, name: str, directions: Scores, needed: Collection[str]
    ) -> "Response | None":
        """Return the response to a group's terms, or None if a base point has no events here."""
        varied, nominal = rows.varied(process, name, {name, *needed}), rows.nominal[process]
        rates = np.array([events.weight.sum() for _, events in varied]) / nominal.weight.sum()
        if not (len(rates) and rates.min() > 0):
            return None
        response = cls(rows, process, rows.places[process, name], directions)
        terms, points = rows.terms[process][name], [point for point, _ in varied]
        response._design = design_matrix(terms, points)
        response._solver = least_squares_solver(terms, points) / rates
        changes = response._changes[:, rows.events_of[process]]
        weight, thinned = nominal.weight, varied[0][1].thinned
        if thinned is not None:
            weight = weight * thinned * (weight.sum() / weight[thinned].sum())
        changes -= np.outer(response._solver.sum(axis=1), weight)
        apart = []
        for factors, (_, events) in zip(response._solver.T, varied, strict=True):
            if events.ids is nominal.ids:
                changes += np.outer(factors, events.weight)
            else:
                apart.append((factors, events))
        if apart:
            response._add_copies(apart)
        return response

    def _add_copies(self, apart: list[tuple[Array, Placed]]) -> None:
        nominal, first = self.rows.nominal[self.process], self.rows.events_of[self.process].start
        ids, known = np.unique(
            np.concatenate([nominal.ids, *(events.ids for _, events in apart)]), return_inverse=True
        )
        numbers = np.full(len(ids), -1)
        numbers[known[: len(nominal.ids)]] = first + np.arange(len(nominal.ids))
        new = np.flatnonzero(numbers < 0)
        numbers[new] = self.event_count + np.arange(len(new))
        self.event_count += len(new)
        self.independent = 2 * len(new) > max(len(events.ids) for _, events in apart)
        for factors, (table, rows, weight, own, _) in apart:
            tested = np.hstack(list(map(self._tested_on, table())))[:, rows]
            tested *= weight
            events = numbers[np.searchsorted(ids, own)]
            self._copies.append(_Copy(rows, events, weight, tested, factors))

    def _tested_on(self, table: Table) -> Array:
        values = functions(table, self.fraction, self.place, self._scores.on(table.columns))
        return values / (1 + table.weight)

    @property
    def is_smeft(self) -> bool:
        """Whether the terms are those of the SMEFT polynomial."""
        return self._design is None

    @cached_property
    def tested(self) -> Array:
        """The functions over 1 + a, on every nominal event."""
        return self.rows.on_events(self.functions / (1 + self.rows.table.weight))

    @cached_property
    def simulated(self) -> Array:
        """The simulation's response, as (functions, terms)."""
        copies = (np.outer(copy.tested.sum(axis=1), copy.factors) for copy in self._copies)
        return sum(copies, self.tested @ self._changes.T)

    @cached_property
    def gram(self) -> Gram:
        """The sums of products of the functions."""
        return Gram.of([(self.functions, self.rows.metric)])

    def modelled(self, columns: Array) -> Array:
        """Return the response of a model with these (terms, rows), as (functions, terms)."""
        relative = self._relative(columns)
        relative *= self.rows.metric
        return self.functions @ relative.T

    def _relative(self, columns: Array) -> Array:
        if self._design is None:
            return self.share * columns
        exponents = np.minimum(self._design @ columns, _LARGEST_EXPONENT)
        return self.share * (self._solver @ np.expm1(exponents))

    def noise(self, columns: Array, fitted: Array) -> "Noise":
        """Return what each event adds to the simulation's response beyond that model's.

        ``fitted`` are the orthonormal functions that the model was fitted along, whose leverage
        hides a part of each event's own noise.
        """
        rows = self.rows
        left = rows.on_events(self._relative(columns))
        left *= -rows.weights
        left += self._changes
        reach = np.sum((fitted @ self.functions) ** 2, axis=0) / (1 + rows.table.weight)
        leverage = np.minimum(np.abs(rows.weights) * rows.on_events(reach), _LARGEST_LEVERAGE)
        left /= 1 - leverage
        return Noise(self.tested, left, self._copies, self.event_count)

    def bounded_significance(self, score: Array, term: int) -> float:
        """Return how clearly a SMEFT term rises with a ``score`` whose tails are cut off.

        Along the score itself, a few heavy events at its far end can hide what thousands show.
        """
        if not self.is_smeft or self.rows.binned:
            return 0.0
        weights, values = self.rows.weights * self.share, score @ self.functions
        bound = np.average(np.abs(values), weights=np.abs(weights))
        values = values.clip(-bound, bound)
        values -= weights @ values / weights.sum()
        changes = self._changes[term]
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
        predicted = rows.table.columns[self.place].astype(np.float64)
        left = self._changes - rows.weights * rows.on_events(self._relative(predicted))
        cells = [np.arange(len(rows.rows)) * bins + rows.rows]
        cells += [copy.events * bins + copy.rows for copy in self._copies]
        parts = np.hstack([left, *(np.outer(copy.factors, copy.weight) for copy in self._copies)])
        distinct, index = np.unique(np.concatenate(cells), return_inverse=True)
        sums = np.array([np.bincount(index, part) for part in parts])
        # The mean over all bins is the rate, which is not a shape.
        free = 1 - rows.metric * self.share**2 / (rows.metric @ self.share**2)
        scale = np.divide(free, rows.expected, out=np.zeros(bins), where=rows.expected > 0)
        return (sums * (scale / (1 + rows.table.weight))[distinct % bins]) @ sums.T


@dataclass(frozen=True)
class Noise:
    """Events are independent and their copies are not, so copies are added up first."""

    tested: Array
    left: Array
    """(terms, nominal events): the change of each weight, less the model's."""
    copies: Sequence[_Copy]
    event_count: int

    def of_term(self, tests: Array, term: int) -> Array:
        """Return each event's part in one term's response along ``tests``, as (tests, events)."""
        parts = np.zeros((len(tests), self.event_count))
        np.multiply(tests @ self.tested, self.left[term], out=parts[:, : self.left.shape[1]])
        for copy in self.copies:
            parts[:, copy.events] += copy.factors[term] * tests @ copy.tested
        return parts

    def along(self, test: Array) -> Array:
        """Return each event's part in the SMEFT response along ``test``, as (terms, events)."""
        return self.left * (test @ self.tested)
