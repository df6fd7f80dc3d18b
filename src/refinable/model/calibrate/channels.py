"""Calibrate a channel: its unbinned rows and its bins, each with the simulation behind them."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable import jit
from refinable.events.folds import FOLDS, fold_of
from refinable.model import paging
from refinable.model.calibrate.directions import Candidates, ladder_for, most_directions
from refinable.model.calibrate.fractions import HIDDEN_TILTS, weighing_for
from refinable.model.calibrate.row_sets import match_rows
from refinable.model.calibrate.rows import Placed, Point, RowSet
from refinable.model.calibrate.shapes import Hidden, joined
from refinable.model.calibration import Array
from refinable.model.channel import SMEFT, Channel, Columns, Process, layout
from refinable.model.noise import FIRST_SHAPE_COLUMN, WEIGHT_COLUMN, HeavyEvent, Statistics
from refinable.model.regions import UNBINNED
from refinable.model.response_map import Index, Ladder, ResponseMap, Table, Weighing
from refinable.model.simulation import Simulation, Varied
from refinable.names import TILTS
from refinable.polynomial import Term
from refinable.seeds import uniform_from_ids

Mask = NDArray[np.bool_]
Placer = Callable[[str, Varied, Collection[int]], Placed]

_SPAN = 80_000
FEWEST_COPIES, _COPIES_PER_EXPECTED = 250_000, 10
_HEAVIEST = 3  # events for each term of one POI


def tilt_terms(processes: Sequence[Process]) -> list[Term]:
    """Return each process's terms under `TILTS`, named by their places among the hidden shapes."""
    parts = {process.signal_strength for process in processes}
    return [(str(k),) for k in range(HIDDEN_TILTS * len(parts - {None}) * (len(parts) > 1))]


def most_noise_columns(
    terms: Mapping[str, Mapping[str, list[Term]]], processes: Sequence[Process]
) -> int:
    """Return how many columns the statistics can add: for the unbinned rows, and for the bins."""
    parts = len({process.signal_strength for process in processes})
    shapes = len(tilt_terms(processes)) + 2 * parts * (1 + most_directions(terms, processes))
    return FIRST_SHAPE_COLUMN + shapes + len(processes)


def calibrated_channel(
    channel: Channel,
    room: Columns,
    simulations: Mapping[str, Simulation],
    cells: Mapping[str, Index],
    events_per_pb: float,
    floating: Collection[str],
    scales: Mapping[str, float] | None,
) -> Channel:
    """Return ``channel``, whose columns are as predicted, calibrated on its simulation.

    Those are the first in ``room``, and are changed there. ``cells`` are the events' in the
    channel's partition. With the simulation's statistics, all is given at the reference, and
    ``scales`` lead from there to the SM. Without them the bins stay as the paper has them.
    """
    placing = _Placing(channel, simulations, cells, events_per_pb, floating, scales is not None)
    split, width = channel.unbinned_rows, channel.width
    sets = [(slice(0, split), *placing.unbinned())] if split else []
    if scales and channel.expected[split:].any():
        sets.append((slice(split, None), *placing.bins()))
    factors = np.array([(scales or {}).get(name, 1.0) for name in placing.names])
    fractions = np.array(list(map(channel.fraction_of, placing.names)))
    hidden, maps = [placing.hidden_tilts()] * bool(scales), []
    for _, rows, candidates, ladder, weighing in sets:
        folds = FOLDS if weighing and placing.is_cross_fitted else 1
        directions = candidates.chosen(rows.table, rows.expected, ladder, folds)
        empty = ResponseMap(directions, [], [], [], fractions, factors, weighing)
        needed, limits = empty.used_columns if weighing else (), scales and candidates.limits
        *found, own = match_rows(rows, directions, needed, limits, sum(h.count for h in hidden))
        maps.append(ResponseMap(directions, *found, fractions, factors, weighing))
        hidden += own
    statistics, plain_bins = None, channel.columns[:, split:].copy()
    if scales:
        statistics = Statistics(
            **joined(hidden, channel.smeft_terms),
            mean_weights={n: scales[n] * _mean_weight([s[1] for s in sets], n) for n in scales},
            plain_bins=plain_bins,
            heavy_events=[e for s in sets for e in placing.heavy_events(s[1], s[0].start, scales)],
            bin_weights=len(factors) * (len(factors) > 1 and sets[-1][1].binned),
        )
    columns = room[: width + (statistics.columns if statistics else 0)]
    channel.generator[:] = 0 if scales else channel.generator * (np.arange(len(room.T)) >= split)
    for (place, rows, *_), own_map in zip(sets, maps, strict=True):
        _finish(channel, columns[:, place], place, rows, own_map)
    if statistics and sets[-1][1].binned:
        plain_bins[fractions] = columns[fractions, split:]
        _fill_bin_weights(columns[:, split:], sets[-1][1], factors, statistics.bin_weights, width)
    calibration = maps[0] if split else None
    return replace(channel, columns=columns, calibration=calibration, statistics=statistics)


def _finish(channel: Channel, out: Columns, place: slice, rows: RowSet, found: ResponseMap) -> None:
    """Write some rows' final columns, and their yields and SMEFT terms at the SM."""

    def piece(part: slice) -> Array:
        return found.finish(out[:, part], rows.table.part(part))

    channel.expected[place] *= paging.filled((out.shape[1],), piece, span=1 << 12)
    for name, terms in rows.smeft.items():
        scale, events = found.scales[list(rows.nominal).index(name)], rows.nominal[name].rows
        for row, own in zip(channel.generator_rows(name), terms, strict=True):
            channel.generator[row, place] += scale * np.bincount(events, own, out.shape[1])


def _fill_bin_weights(out: Columns, rows: RowSet, scales: Array, count: int, width: int) -> None:
    """Each process's a = Σw²/Σw in each bin at the SM, and that of their sum."""
    weights, size = np.zeros((len(scales), out.shape[1])), out.shape[1]
    for own, scale, (name, events) in zip(weights, scales, rows.nominal.items(), strict=True):
        sums, squares = (np.bincount(events.rows, events.weight**n, size) for n in (1, 2))
        np.divide(scale * rows.reuse[name] * squares, sums, out=own, where=sums > 0)
    out[width + WEIGHT_COLUMN] = np.sum(weights * out[list(map(rows.fraction, rows.nominal))], 0)
    out[len(out) - count :] = weights[:count]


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
    floating: Collection[str]
    pooled: bool

    @property
    def names(self) -> list[str]:
        return [process.name for process in self.channel.processes]

    @property
    def reuse(self) -> dict[str, float]:
        return {name: self.simulations[name].reuse for name in self.names}

    @property
    def is_cross_fitted(self) -> bool:
        surrogates = (p.surrogate(name) for p in self.channel.processes for name in p.surrogates)
        return any(getattr(surrogate, "folds", 1) == FOLDS for surrogate in surrogates)

    @cached_property
    def _tilt_columns(self) -> Index:
        places = (place for _, name, place in layout(self.channel.terms) if name == TILTS)
        columns = np.array([range(place.start, place.stop) for place in places], np.intp)
        return columns.reshape(
            len(self.names), columns.size // len(self.names) // HIDDEN_TILTS, HIDDEN_TILTS
        )

    def hidden_tilts(self) -> Hidden:
        """They have unit width, and count as the noise of the background with the most events."""
        count = self._tilt_columns[0].size
        others = (p.name for p in self.channel.processes if not p.signal_strength)
        sample = max(others, key=self.channel.yields.__getitem__, default=self.names[0])
        return Hidden(count, constant={sample: np.ones(count)})

    def _surveyed(
        self, columns: Columns, metric: Array, events: Mapping[str, tuple[Index, Array]]
    ) -> tuple[Candidates, Ladder]:
        model = self.channel.terms, self.channel.processes
        candidates = Candidates.of(*model, columns, metric, self.floating)
        return candidates, ladder_for(*model, candidates.growth(), columns, events)

    def unbinned(self) -> tuple[RowSet, Candidates, Ladder, Weighing]:
        channel, places = self.channel, self._places()
        columns, expected = (
            each[..., : channel.unbinned_rows] for each in (channel.columns, channel.expected)
        )
        events = {n: (np.arange(p.start, p.stop), expected[p]) for n, p in places.items()}
        metric = expected / (1 + self.pooled * (expected @ expected) / expected.sum())
        candidates, ladder = self._surveyed(columns, metric, events)
        reuse = self.pooled * np.array(list(self.reuse.values()))
        weighing = weighing_for(
            columns, expected, places, candidates, ladder, reuse, self._tilt_columns
        )
        own_ids = (self.simulations[n].event_ids()[self._used(n, binned=False)] for n in places)
        folds = fold_of(np.concatenate(list(own_ids)))
        parts = jit.pieces(len(folds))
        tables = list(paging.each(lambda p: weighing.apply(columns[:, p], folds[p])[1:], parts))
        table = Table(
            columns, *(np.concatenate(each, axis=-1) for each in zip(*tables, strict=True))
        )
        nominal, smeft = {}, {}
        for name, place in self._places().items():
            simulation, used = self.simulations[name], self._used(name, binned=False)
            weight = channel.expected[place].copy()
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
                    predicted = channel.predictions_on(x, ids[part], needed)
                    yield weighing.apply(predicted, fold_of(ids[part]))

            return Placed(pieces, np.arange(len(ids)), weight, ids, thinned)

        return self._row_set(table, nominal, smeft, placed, False), candidates, ladder, weighing

    def bins(self) -> tuple[RowSet, Candidates, Ladder, None]:
        channel, rows = self.channel, slice(self.channel.unbinned_rows, None)
        expected = channel.expected[rows]
        columns, a, nominal, smeft = channel.columns[:, rows].copy(), 0 * expected, {}, {}
        for name in self.names:
            simulation, used = self.simulations[name], self._used(name, binned=True)
            weight = self.events_per_pb * simulation.weight[used].astype(np.float64)
            numbers = self.cells[name][used]
            nominal[name] = Placed(lambda: [table], numbers, weight, simulation.event_ids()[used])
            a += simulation.reuse * np.bincount(numbers, weight**2, len(expected))
            if simulation.smeft is not None:
                smeft[name] = self.events_per_pb * simulation.smeft[used].T.astype(np.float64)
        np.divide(a, expected, out=a, where=expected > 0)
        events = {name: (own.rows, own.weight) for name, own in nominal.items()}
        candidates, ladder = self._surveyed(columns, expected / (1 + a), events)
        table = ladder.table(columns, ladder.heights(columns), a, np.zeros(len(a), np.intp))

        def placed(name: str, events: Varied, needed: Collection[int]) -> Placed:
            assert events.ids is not None
            reweighted = events.x is self.simulations[name].x
            cells = self.cells[name] if reweighted else channel.partition.cells(events.x)
            used = self._in_filled_bins(name, cells)
            ids = nominal[name].ids if reweighted else events.ids[used]
            weight = self.events_per_pb * events.weight[used].astype(np.float64)
            return Placed(lambda: [table], cells[used], weight, ids)

        return self._row_set(table, nominal, smeft, placed, True), candidates, ladder, None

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

    def heavy_events(
        self, rows: RowSet, first_row: int, scales: Mapping[str, float]
    ) -> list[HeavyEvent]:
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
