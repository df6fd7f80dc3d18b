"""Match a channel's unbinned rows and its bins, each to the simulation behind them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from refinable.events.folds import FOLDS
from refinable.model import paging
from refinable.model.channel import Channel, Columns, Process, layout
from refinable.model.matching.directions import Candidates, ladder_for, most_directions
from refinable.model.matching.fractions import HIDDEN_TILTS, weighing_for
from refinable.model.matching.row_sets import match_rows
from refinable.model.matching.shapes import Hidden, joined
from refinable.model.noise import FIRST_SHAPE_COLUMN, Statistics
from refinable.model.placing import Placing, fill_bin_weights, mean_weight
from refinable.model.response_map import Array, Directions, ResponseMap, Weighing
from refinable.model.rows import RowSet
from refinable.names import TILTS
from refinable.polynomial import Term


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


def matched_channel(
    placing: Placing, room: Columns, floating: Collection[str], scales: Mapping[str, float] | None
) -> Channel:
    """Return the channel, whose columns are as predicted, matched to its simulation.

    Those are the first in ``room``, and are changed there. With the simulation's statistics, all is
    given at the reference, and ``scales`` lead from there to the SM. Without them the bins stay as
    the paper has them.
    """
    channel, pooled = placing.channel, scales is not None
    split, width = channel.unbinned_rows, channel.width
    factors = np.array([(scales or {}).get(name, 1.0) for name in placing.names])
    fractions = np.array(list(map(channel.fraction_of, placing.names)))
    hidden, maps, sets = [_hidden_tilts(channel)], list[ResponseMap](), list[RowSet]()
    for binned in [False] * bool(split) + [True] * bool(pooled and channel.expected[split:].any()):
        rows, directions, candidates, weighing = _surveyed(placing, binned, floating, pooled)
        empty = ResponseMap(directions, [], [], [], fractions, factors, weighing)
        first_shape = sum(each.count for each in hidden) if pooled else None
        found, own = match_rows(rows, empty, candidates, first_shape)
        maps.append(found)
        hidden, sets = hidden + own, [*sets, rows]
    statistics, plain_bins = None, channel.columns[:, split:].copy()
    if scales:
        statistics = Statistics(
            **joined(hidden, channel.smeft_terms),
            mean_weights={name: scales[name] * mean_weight(sets, name) for name in scales},
            plain_bins=plain_bins,
            heavy_events=[
                e for s in sets for e in placing.heavy_events(s, split * s.binned, scales)
            ],
            bin_weights=len(factors) * (len(factors) > 1 and sets[-1].binned),
        )
    columns = room[: width + (statistics.columns if statistics else 0)]
    for rows, own_map in zip(sets, maps, strict=True):
        place = slice(split, None) if rows.binned else slice(split)
        _finish(channel, columns[:, place], place, rows, own_map)
    if statistics and sets[-1].binned:
        plain_bins[fractions] = columns[fractions, split:]
        fill_bin_weights(columns[:, split:], sets[-1], factors, statistics.bin_weights, width)
    matching = maps[0] if split else None
    return replace(channel, columns=columns, matching=matching, statistics=statistics)


def _surveyed(
    placing: Placing, binned: bool, floating: Collection[str], pooled: bool
) -> tuple[RowSet, Directions, Candidates, Weighing | None]:
    """Some rows with their g and a, the directions D, and what those were chosen from."""
    channel, events, weighing, folds = placing.channel, placing.nominal(binned), None, 1
    place = slice(channel.unbinned_rows, None) if binned else slice(channel.unbinned_rows)
    columns = placing.bin_columns() if binned else channel.columns[:, place]
    expected = channel.expected[place]
    a = np.full(len(expected), pooled * (expected @ expected) / expected.sum())
    if binned:
        squares = sum(
            placing.reuse[n] * np.bincount(r, w**2, len(a)) for n, (r, w) in events.items()
        )
        a = np.divide(squares, expected, out=0 * a, where=expected > 0)
    model = channel.terms, channel.processes
    candidates = Candidates.of(*model, columns, expected / (1 + a), floating)
    # Without the statistics nothing is damped, so that Λ stays in proportion to the luminosity.
    growth = (candidates if pooled else replace(candidates, limits=[])).growth()
    ladder = ladder_for(*model, growth, columns, events)
    if binned:
        one_fold = np.zeros(len(a), np.intp)
        rows = placing.bins(ladder.table(columns, ladder.heights(columns), a, one_fold))
    else:
        tilts = [range(p.start, p.stop) for _, name, p in layout(channel.terms) if name == TILTS]
        shape = len(events), len(tilts[0]) // HIDDEN_TILTS if tilts else 0, HIDDEN_TILTS
        given = (
            pooled * np.array(list(placing.reuse.values())),
            np.array(tilts, np.intp).reshape(shape),
        )
        weighing = weighing_for(columns, expected, placing.places, candidates, ladder, *given)
        rows = placing.unbinned(weighing)
        surrogates = (
            each.surrogate(name) for each in channel.processes for name in each.surrogates
        )
        folds = FOLDS if any(getattr(each, "folds", 1) == FOLDS for each in surrogates) else 1
    return rows, candidates.chosen(rows.table, rows.expected, ladder, folds), candidates, weighing


def _hidden_tilts(channel: Channel) -> Hidden:
    """They have unit width, and count as the noise of the background with the most events."""
    count = len(channel.terms[channel.processes[0].name].get(TILTS, ()))
    sample = max(channel.processes, key=lambda p: (not p.signal_strength, channel.yields[p.name]))
    return Hidden(count, constant={sample.name: np.ones(count)})


def _finish(channel: Channel, out: Columns, place: slice, rows: RowSet, found: ResponseMap) -> None:
    """Write some rows' final columns, and their yields and SMEFT terms at the SM."""

    def piece(part: slice) -> Array:
        return found.finish(out[:, part], rows.table.part(part))

    channel.expected[place] *= paging.filled((out.shape[1],), piece, span=1 << 12)
    channel.generator[:, place] = 0
    for name, terms in rows.smeft.items():
        scale, events = found.scales[list(rows.nominal).index(name)], rows.nominal[name].rows
        for row, own in zip(channel.generator_rows(name), terms, strict=True):
            channel.generator[row, place] += scale * np.bincount(events, own, out.shape[1])
