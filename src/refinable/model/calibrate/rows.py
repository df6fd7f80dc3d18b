"""The rows that are calibrated together, and the simulated events on them."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from refinable.model import paging
from refinable.model.calibrate.algebra import Array, Gram, products
from refinable.model.calibration import Scores, Table
from refinable.model.channel import Process, layout
from refinable.polynomial import Term

Index = NDArray[np.intp]
Point = Mapping[str, float]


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
    varied: Callable[[str, str, Collection[int]], list[tuple[Point, Placed]]]
    """From a process, a group and the columns that are needed, to its base points.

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

    def rows_of(self, events: slice) -> slice | Index:
        """Return the rows of some of the nominal events."""
        return self.rows[events] if self.binned else events

    def gram(self, scores: Scores) -> Gram:
        """Return the sums of products of ``scores`` over the rows."""
        columns = self.table.columns
        return Gram.of(lambda part, own: products(scores.on(columns[:, part]), own), self.metric)


class Shared:
    """The directions that all responses are matched along, on the rows."""

    def __init__(self, rows: RowSet, scores: Scores) -> None:
        self.scores, columns = scores, rows.table.columns
        shape = len(scores.matrix), len(rows.expected)
        self.values = paging.filled(shape, lambda part: scores.on(columns[:, part]))
        self._grams: dict[object, Gram] = {}

    def gram(self, key: object, weights: Array) -> Gram:
        """Return their sums of products with the ``weights`` that ``key`` stands for."""
        if key not in self._grams:
            found = Gram.of(lambda part, own: products(self.values[:, part], own), weights)
            self._grams[key] = found
        return self._grams[key]
