"""Calibrate a channel: its unbinned rows and its bins, each with the simulation behind them."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable import jit
from refinable.model import paging
from refinable.model.calibrate.algebra import Array
from refinable.model.calibrate.directions import most_directions
from refinable.model.calibrate.preparing import prepare
from refinable.model.calibrate.row_sets import Calibrated, calibrate_rows
from refinable.model.calibrate.rows import Index, Placed, Point, RowSet
from refinable.model.calibration import Calibration, Preparation, Table
from refinable.model.channel import SMEFT, Channel, Columns
from refinable.model.noise import FIRST_SHAPE_COLUMN, HeavyEvent, Statistics
from refinable.model.regions import UNBINNED
from refinable.model.simulation import Simulation, Varied
from refinable.polynomial import Term
from refinable.seeds import uniform_from_ids

Mask = NDArray[np.bool_]
Placer = Callable[[str, Varied, Collection[int]], Placed]

_SPAN = 80_000
FEWEST_COPIES, _COPIES_PER_EXPECTED = 250_000, 10
_HEAVIEST = 3  # events for each term of one POI


def most_noise_columns(poi_terms: Sequence[Term]) -> int:
    """Return how many columns the statistics can add: for the unbinned rows, and for the bins."""
    return FIRST_SHAPE_COLUMN + 2 * most_directions(poi_terms)


def calibrated_channel(
    channel: Channel,
    room: Columns,
    simulations: Mapping[str, Simulation],
    cells: Mapping[str, Index],
    events_per_pb: float,
    floating: Collection[str],
    with_statistics: bool,
) -> Channel:
    """Return ``channel``, whose columns are as predicted, calibrated on its simulation.

    Those are the first in ``room``, and are changed there. ``cells`` are the events' in the
    channel's partition. Without the simulation's statistics the bins stay as the paper has them.
    """
    placing = _Placing(channel, simulations, cells, events_per_pb)
    split = channel.unbinned_rows
    sets: list[tuple[slice, RowSet]] = []
    preparation = placing.preparation(with_statistics) if split else None
    if preparation:
        sets.append((slice(0, split), placing.unbinned(preparation)))
    if with_statistics and channel.expected[split:].any():
        sets.append((slice(split, None), placing.bins()))
    found = [calibrate_rows(rows, floating) for _, rows in sets]
    counts = [len(each.noise_shapes) for each in found]
    width = channel.width + with_statistics * (FIRST_SHAPE_COLUMN + sum(counts))
    columns, plain_bins = room[:width], channel.columns[:, split:].copy()
    maps = [Calibration(c.directions, c.remixes, c.polynomials, c.noise_shapes) for c in found]
    for number, (place, rows) in enumerate(sets):
        maps[number].finish(columns[:, place], rows.table, sum(counts[:number]))
    statistics = None
    if with_statistics:
        statistics = Statistics(
            sum(counts),
            _joined([each.constant for each in found], found),
            _joined([each.smeft for each in found], found),
            {name: _mean_weight([rows for _, rows in sets], name) for name in placing.names},
            plain_bins,
            [event for place, rows in sets for event in placing.heavy_events(rows, place.start)],
        )
    # The unbinned rows' own SMEFT terms get the rates of all events.
    for name, own in sets[0][1].smeft.items() if preparation else ():
        channel.generator[channel.generator_rows(name), sets[0][1].events_of[name]] = own
    calibration = replace(maps[0], preparation=preparation) if preparation else None
    return replace(channel, columns=columns, calibration=calibration, statistics=statistics)


def _joined(parts: Sequence[Mapping[str, Array]], sets: Sequence[Calibrated]) -> dict[str, Array]:
    """Each sample's variances along the shapes of all sets, with 0 where it has none."""
    joined = {}
    for name, example in {name: array for part in parts for name, array in part.items()}.items():
        absent = (np.zeros((len(each.noise_shapes), *example.shape[1:])) for each in sets)
        joined[name] = np.concatenate([p.get(name, a) for p, a in zip(parts, absent, strict=True)])
    return dict(sorted(joined.items()))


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


def _mean_weight(sets: Sequence[RowSet], process: str) -> float:
    weights = np.concatenate([rows.nominal[process].weight for rows in sets])
    reuse = sets[0].reuse[process]
    return float(reuse * weights @ weights / weights.sum()) if weights.sum() > 0 else 0.0


@dataclass(frozen=True)
class _Placing:
    """Puts simulated events on the channel's rows."""

    channel: Channel
    simulations: Mapping[str, Simulation]
    cells: Mapping[str, Index]
    events_per_pb: float

    @property
    def names(self) -> list[str]:
        return [process.name for process in self.channel.processes]

    @property
    def reuse(self) -> dict[str, float]:
        return {name: self.simulations[name].reuse for name in self.names}

    def preparation(self, pooled: bool) -> Preparation:
        channel, rows = self.channel, slice(self.channel.unbinned_rows)
        return prepare(
            channel.columns[:, rows],
            channel.expected[rows],
            channel.terms,
            self._places(),
            pooled,
            np.array(list(self.reuse.values())),
        )

    def unbinned(self, preparation: Preparation) -> RowSet:
        channel, rows = self.channel, slice(self.channel.unbinned_rows)
        table, nominal, smeft = preparation.apply(channel.columns[:, rows]), {}, {}
        for name, place in self._places().items():
            simulation, used = self.simulations[name], self._used(name, binned=False)
            weight = channel.expected[place]
            numbers = np.arange(place.start, place.stop)
            nominal[name] = Placed(lambda: [table], numbers, weight, simulation.event_ids()[used])
            if simulation.smeft is not None and used.any():
                smeft[name] = self._unbinned_terms(name, simulation.smeft, used, weight)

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
            if reweighted:
                return nominal[name]._replace(weight=weight)
            chosen, ids = np.flatnonzero(used), events.ids[used]

            def pieces() -> Iterator[Table]:
                for part in jit.pieces(len(ids), _SPAN):
                    x = events.x[chosen[part]]
                    yield preparation.apply(channel.predictions_on(x, ids[part], needed))

            return Placed(pieces, np.arange(len(ids)), weight, ids, thinned)

        return self._row_set(table, nominal, smeft, placed, binned=False)

    def bins(self) -> RowSet:
        channel, rows = self.channel, slice(self.channel.unbinned_rows, None)
        expected = channel.expected[rows]
        table, nominal, smeft = Table(channel.columns[:, rows].copy(), 0 * expected), {}, {}
        for name in self.names:
            simulation, used = self.simulations[name], self._used(name, binned=True)
            weight = self.events_per_pb * simulation.weight[used].astype(np.float64)
            numbers = self.cells[name][used]
            nominal[name] = Placed(lambda: [table], numbers, weight, simulation.event_ids()[used])
            table.weight[:] += simulation.reuse * np.bincount(numbers, weight**2, len(expected))
            if simulation.smeft is not None:
                smeft[name] = self.events_per_pb * simulation.smeft[used].T.astype(np.float64)
        np.divide(table.weight, expected, out=table.weight, where=expected > 0)

        def placed(name: str, events: Varied, needed: Collection[int]) -> Placed:
            assert events.ids is not None
            reweighted = events.x is self.simulations[name].x
            cells = self.cells[name] if reweighted else channel.partition.cells(events.x)
            used = self._in_filled_bins(name, cells)
            ids = nominal[name].ids if reweighted else events.ids[used]
            weight = self.events_per_pb * events.weight[used].astype(np.float64)
            return Placed(lambda: [table], cells[used], weight, ids)

        return self._row_set(table, nominal, smeft, placed, binned=True)

    def _unbinned_terms(self, name: str, smeft: Any, used: Mask, weight: Array) -> Array:
        """With the rates of all events, also where only some are held out."""
        scale, events = weight.sum() / self.simulations[name].weight[used].sum(), used.nonzero()[0]
        total = self.events_per_pb * smeft.sum(
            0, float, where=self.cells[name][:, None] == UNBINNED
        )
        missing = (total - scale * smeft.sum(0, float, where=used[:, None])) / weight.sum()
        return paging.filled(
            (smeft.shape[1], len(events)),
            lambda part: scale * smeft[events[part]].T + np.outer(missing, weight[part]),
        )

    def heavy_events(self, rows: RowSet, first_row: int) -> list[HeavyEvent]:
        found = []
        for name, terms in rows.smeft.items():
            single = [len(set(term)) == 1 for term in self.channel.terms[name][SMEFT]]
            heaviest = {i for term in compress(terms, single) for i in _largest(term, _HEAVIEST)}
            positions = np.flatnonzero(self._used(name, rows.binned))
            describe = self.simulations[name].describe or "event {}".format
            for event in sorted(heaviest):
                own = np.zeros(len(self.channel.generator))
                own[self.channel.generator_rows(name)] = terms[:, event]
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
        expected = np.split(channel.expected, [channel.unbinned_rows])[binned]
        model = channel.processes, channel.terms
        return RowSet(table, expected, *model, nominal, smeft, varied, binned, self.reuse)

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

    def _places(self) -> dict[str, slice]:
        ends = np.cumsum([self._used(name, binned=False).sum() for name in self.names]).tolist()
        return dict(zip(self.names, map(slice, [0, *ends], ends), strict=False))

    def _used(self, name: str, binned: bool) -> Mask:
        if binned:
            return self._in_filled_bins(name, self.cells[name])
        return self.simulations[name].held_out & (self.cells[name] == UNBINNED)

    def _in_filled_bins(self, name: str, cells: Index) -> Mask:
        channel = self.channel
        filled = channel.columns[channel.fraction_of(name), channel.unbinned_rows :] > 0
        return (cells >= 0) & filled[cells.clip(0)]
