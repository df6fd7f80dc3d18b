"""A channel's unbinned rows or its bins, and the simulated events on them."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from refinable.model.channel import Process, layout
from refinable.model.response_map import Array, Index, Table
from refinable.polynomial import Term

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
    predicted: Collection[tuple[str, str]]
    """The processes and groups that have `Simulation.bin_shapes`."""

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

    @cached_property
    def parts(self) -> dict[str, list[str]]:
        """The processes that have events here, by signal strength. The background's is empty."""
        found: dict[str, list[str]] = {}
        for process in self.processes:
            if self.nominal[process.name].weight.sum() > 0:
                found.setdefault(process.signal_strength or "", []).append(process.name)
        return found

    def fraction(self, process: str) -> int:
        """Return the column of a process's fraction."""
        return self.places[process, None].start

    def rows_of(self, events: slice) -> slice | Index:
        """Return the rows of some of the nominal events."""
        return self.rows[events] if self.binned else events

    def weights_of(self, processes: Collection[str]) -> Array:
        """Return `weights`, with 0 for the events of other processes."""
        counts = [len(events.rows) for events in self.nominal.values()]
        return self.weights * np.repeat([name in processes for name in self.nominal], counts)

    def modelled_weights(self, process: str) -> Array:
        """Return the share of each nominal event's weight that the model gives to a process.

        A bin knows its events' processes. Among unbinned events, signals stand apart.
        """
        if self.binned:
            return self.weights_of([process])
        part = next(names for names in self.parts.values() if process in names)
        columns = self.table.columns
        whole = columns[list(map(self.fraction, part))].sum(axis=0, dtype=np.float64)
        return self.weights_of(part) * columns[self.fraction(process)] / whole.clip(1e-35)

    def add_own(self, out: Array, events: slice, process: str, values: Array) -> Array:
        """Return ``out``, which is on some nominal events, plus ``values`` on a process's own."""
        own = self.events_of[process]
        if (low := max(events.start, own.start)) < (high := min(events.stop, own.stop)):
            out[:, low - events.start : high - events.start] += values[
                :, low - own.start : high - own.start
            ]
        return out
