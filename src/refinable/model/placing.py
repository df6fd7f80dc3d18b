"""Put the simulated events, nominal and varied, on a channel's rows."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable import jit
from refinable.events.folds import fold_of
from refinable.model import paging
from refinable.model.channel import SMEFT, Channel, Columns, layout
from refinable.model.noise import WEIGHT_COLUMN, HeavyEvent
from refinable.model.regions import UNBINNED
from refinable.model.response_map import Array, Index, Table, Weighing
from refinable.model.rows import Placed, Point, RowSet
from refinable.model.simulation import Simulation, Varied
from refinable.seeds import uniform_from_ids

Mask = NDArray[np.bool_]
Placer = Callable[[str, Varied, Collection[int]], Placed]

_SPAN = 80_000
FEWEST_COPIES, _COPIES_PER_EXPECTED = 250_000, 10
_VANISHING = 0.1  # of a process's fraction among its own events
_HEAVIEST = 3  # events for each term of one POI


@dataclass(frozen=True)
class Placing:
    channel: Channel
    simulations: Mapping[str, Simulation]
    cells: Mapping[str, Index]
    """Each event's in the channel's partition."""
    events_per_pb: float

    @property
    def names(self) -> list[str]:
        """The processes'."""
        return [process.name for process in self.channel.processes]

    @property
    def reuse(self) -> dict[str, float]:
        """By process, the `Simulation.reuse`."""
        return {name: self.simulations[name].reuse for name in self.names}

    @cached_property
    def places(self) -> dict[str, slice]:
        """Each process's own among the unbinned rows."""
        ends = np.cumsum([self._used(name, binned=False).sum() for name in self.names]).tolist()
        return dict(zip(self.names, map(slice, [0, *ends], ends), strict=False))

    def nominal(self, binned: bool) -> dict[str, tuple[Index, Array]]:
        """Return by process the rows and the weights of the nominal events."""
        if not binned:
            expected, places = self.channel.expected, self.places.items()
            return {name: (np.arange(p.start, p.stop), expected[p].copy()) for name, p in places}
        found = {}
        for name in self.names:
            used, weight = self._used(name, binned), self.simulations[name].weight
            found[name] = self.cells[name][used], self.events_per_pb * weight[used].astype(float)
        return found

    def unbinned(self, weighing: Weighing) -> RowSet:
        """Return the unbinned rows, whose fractions are tilted in the channel itself."""
        channel = self.channel
        columns = channel.columns[:, : channel.unbinned_rows]
        ids = {n: self.simulations[n].event_ids()[self._used(n, binned=False)] for n in self.names}
        folds = fold_of(np.concatenate(list(ids.values())))
        parts = paging.each(
            lambda p: weighing.apply(columns[:, p], folds[p])[1:], jit.pieces(len(folds))
        )
        table = Table(
            columns, *(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        )
        nominal, smeft = {}, {}
        for name, (rows, weight) in self.nominal(binned=False).items():
            nominal[name] = Placed(lambda: [table], rows, weight, ids[name])
            if self.simulations[name].smeft is not None and len(rows):
                smeft[name] = self._unbinned_terms(name, self.simulations[name].smeft, weight)

        def placed(name: str, events: Varied, needed: Collection[int]) -> Placed:
            assert events.ids is not None and events.held_out is not None
            reweighted = events.x is self.simulations[name].x
            cells = self.cells[name] if reweighted else channel.partition.cells(events.x)
            used, thinned = (cells == UNBINNED) & events.held_out, None
            if not reweighted and (share := _share_that_suffices(nominal[name], events.ids)) < 1:
                both = (nominal[name].ids, events.ids)
                thinned, kept = (uniform_from_ids(ids, "thinning") < share for ids in both)
                used &= kept
            total, part = events.weight[cells == UNBINNED].sum(), events.weight[used].sum()
            scale = self.events_per_pb * total / part if part > 0 else 0.0
            weight = scale * events.weight[used].astype(np.float64)
            if reweighted and self.simulations[name].is_subtracted and len(weight):
                fraction = columns[channel.fraction_of(name), self.places[name]]
                weight = _where_modelled(weight, nominal[name].weight, fraction)
            if reweighted:
                return nominal[name]._replace(weight=weight)
            chosen, ids = np.flatnonzero(used), events.ids[used]

            def pieces() -> Iterator[Table]:
                for part in jit.pieces(len(ids), _SPAN):
                    x = events.x[chosen[part]]
                    predicted = channel.predictions_on(x, ids[part], needed)
                    yield weighing.apply(predicted, fold_of(ids[part]))

            return Placed(pieces, np.arange(len(ids)), weight, ids, thinned)

        return self._row_set(table, nominal, smeft, placed, binned=False)

    def bin_columns(self) -> Columns:
        """Return a copy of the bins' columns, with any `Simulation.bin_shapes` in their place."""
        columns = self.channel.columns[:, self.channel.unbinned_rows :].copy()
        for owner, name, place in layout(self.channel.terms):
            if name and name in (shapes := self.simulations[owner].bin_shapes):
                columns[place] = 0
                columns[place][: len(shapes[name])] = shapes[name]
        return columns

    def bins(self, table: Table) -> RowSet:
        """Return the bins, which have this table."""
        nominal, smeft = {}, {}
        for name, (rows, weight) in self.nominal(binned=True).items():
            simulation, used = self.simulations[name], self._used(name, binned=True)
            nominal[name] = Placed(lambda: [table], rows, weight, simulation.event_ids()[used])
            if simulation.smeft is not None:
                smeft[name] = self.events_per_pb * simulation.smeft[used].T.astype(np.float64)

        def placed(name: str, events: Varied, needed: Collection[int]) -> Placed:
            assert events.ids is not None
            reweighted = events.x is self.simulations[name].x
            cells = self.cells[name] if reweighted else self.channel.partition.cells(events.x)
            used = self._in_filled_bins(name, cells)
            ids = nominal[name].ids if reweighted else events.ids[used]
            weight = self.events_per_pb * events.weight[used].astype(np.float64)
            return Placed(lambda: [table], cells[used], weight, ids)

        return self._row_set(table, nominal, smeft, placed, binned=True)

    def _unbinned_terms(self, name: str, smeft: Any, weight: Array) -> Array:
        """With the rates of all events, also where only some are held out."""
        used = self._used(name, binned=False)
        scale, events = weight.sum() / self.simulations[name].weight[used].sum(), used.nonzero()[0]
        total = self.events_per_pb * smeft.sum(
            0, float, where=self.cells[name][:, None] == UNBINNED
        )
        missing = (total - scale * smeft.sum(0, float, where=used[:, None])) / weight.sum()
        return paging.filled(
            (smeft.shape[1], len(events)),
            lambda part: scale * smeft[events[part]].T + np.outer(missing, weight[part]),
        )

    def heavy_events(
        self, rows: RowSet, first_row: int, scales: Mapping[str, float]
    ) -> list[HeavyEvent]:
        """Return the events with the largest SMEFT terms. ``scales`` lead to the SM's weights."""
        found = []
        for name, terms in rows.smeft.items():
            single = [len(set(term)) == 1 for term in self.channel.terms[name][SMEFT]]
            heaviest = {i for term in compress(terms, single) for i in _largest(term, _HEAVIEST)}
            positions = np.flatnonzero(self._used(name, rows.binned))
            describe = self.simulations[name].describe or "event {}".format
            for event in sorted(heaviest):
                own = np.zeros(len(self.channel.generator))
                own[self.channel.generator_rows(name)] = scales[name] * terms[:, event]
                row = first_row + int(rows.nominal[name].rows[event])
                label = f"{name}, {describe(int(positions[event]))}"
                found.append(HeavyEvent(label, row, own.tolist()))
        return found

    def _row_set(
        self,
        table: Table,
        nominal: dict[str, Placed],
        smeft: dict[str, Array],
        placed: Placer,
        binned: bool,
    ) -> RowSet:
        channel, varied = self.channel, partial(self._varied, placed, binned)
        expected = np.split(channel.expected, [channel.unbinned_rows])[binned].copy()
        model = table, expected, channel.processes, channel.terms
        predicted = {(n, group) for n in self.names for group in self.simulations[n].bin_shapes}
        return RowSet(*model, nominal, smeft, varied, binned, self.reuse, predicted)

    def _varied(
        self,
        placed: Placer,
        binned: bool,
        name: str,
        group: str,
        needed: Collection[int],
    ) -> list[tuple[Point, Placed]]:
        surrogate = self.channel.processes[self.names.index(name)].surrogate(group)
        if getattr(surrogate, "kind", "") == "formula" and not binned:  # exact as it is
            return []
        return [
            (dict(zip(surrogate.parameters, point, strict=True)), placed(name, events, needed))
            for point, events in self.simulations[name].varied(group).items()
        ]

    def _used(self, name: str, binned: bool) -> Mask:
        if binned:
            return self._in_filled_bins(name, self.cells[name])
        return self.simulations[name].held_out & (self.cells[name] == UNBINNED)

    def _in_filled_bins(self, name: str, cells: Index) -> Mask:
        channel = self.channel
        filled = channel.columns[channel.fraction_of(name), channel.unbinned_rows :] > 0
        return (cells >= 0) & filled[cells.clip(0)]


def fill_bin_weights(out: Columns, rows: RowSet, scales: Array, count: int, width: int) -> None:
    """Write each process's a = Σw²/Σw in each bin at the SM, and that of their sum."""
    weights, size = np.zeros((len(scales), out.shape[1])), out.shape[1]
    for own, scale, (name, events) in zip(weights, scales, rows.nominal.items(), strict=True):
        sums, squares = (np.bincount(events.rows, events.weight**n, size) for n in (1, 2))
        np.divide(scale * rows.reuse[name] * squares, sums, out=own, where=sums > 0)
    out[width + WEIGHT_COLUMN] = np.sum(weights * out[list(map(rows.fraction, rows.nominal))], 0)
    out[len(out) - count :] = weights[:count]


def _where_modelled(varied: Array, nominal: Array, fraction: Columns) -> Array:
    """A subtracted sample's weights at the same rate, with no shape where its fraction vanishes.

    There about as much is subtracted as there is. No factor on the model could follow the changes
    of those events, and one that tried would run away elsewhere.
    """
    typical = np.average(fraction, weights=np.abs(nominal))
    kept = np.minimum(fraction.astype(float) / (_VANISHING * typical), 1)
    if not min(kept @ varied, kept @ nominal) > 0:
        return varied
    shaped = varied * (kept @ nominal) / (kept @ varied)
    return np.asarray((kept * shaped + (1 - kept) * nominal) * varied.sum() / nominal.sum())


def _share_that_suffices(nominal: Placed, ids: NDArray[np.uint64]) -> float:
    """Of shifted copies, which have little noise. What the thinning adds to it is carried too."""
    effective = nominal.weight.sum() ** 2 / max(nominal.weight @ nominal.weight, 1e-300)
    share = max(FEWEST_COPIES, _COPIES_PER_EXPECTED * nominal.weight.sum()) / max(effective, 1.0)
    if share >= 1:
        return 1.0
    known, some = np.sort(nominal.ids), ids[:: len(ids) // 1000 + 1]
    are_copies = known.take(np.searchsorted(known, some), mode="clip") == some
    return share if are_copies.mean() > 0.5 else 1.0


def _largest(values: Array, count: int) -> Index:
    if len(values) <= count:
        return np.arange(len(values))
    return np.argpartition(-abs(values), count)[:count]


def mean_weight(sets: Sequence[RowSet], process: str) -> float:
    """Return a process's Σw²/Σw over all its events on these rows."""
    weights = np.concatenate([rows.nominal[process].weight for rows in sets])
    reuse = sets[0].reuse[process]
    return float(reuse * weights @ weights / weights.sum()) if weights.sum() > 0 else 0.0
