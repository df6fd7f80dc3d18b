"""The rows of a channel with many SMEFT terms, in a fifth of the room.

The unbinned rows' SMEFT terms and hidden shapes are functions of a few features, so they are
evaluated again on loading. The generator's own terms are not, and keep one byte each.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable import jit
from refinable.events.folds import fold_of
from refinable.model import paging
from refinable.model.channel import SMEFT, Channel, Columns, layout
from refinable.model.noise import FIRST_SHAPE_COLUMN
from refinable.model.response_map import ResponseMap

Arrays = dict[str, NDArray[Any]]

_STEPS = 127
_TRIED, _ROUNDING = 200, 1e-3
_AT_ONCE = 1 << 15


def packed(channel: Channel) -> Arrays | None:
    """Return the arrays that `unpacked` takes, or None if the channel must be stored whole."""
    rows, events = channel.unbinned_rows, channel.row_events
    if not (events and isinstance(channel.matching, ResponseMap) and len(events[0]) == rows):
        return None
    # Another package's learner would have to be installed wherever the likelihood is opened.
    surrogates = (p.surrogate(name) for p in channel.processes for name in p.surrogates)
    if any(getattr(each, "kind", "") not in ("trees", "formula") for each in surrogates):
        return None
    derived, some = derived_columns(channel), slice(0, rows, rows // _TRIED + 1)
    known = channel.columns[derived, some]
    errors = abs(_evaluated(channel, some) - known).max(axis=1)
    if (errors > _ROUNDING * abs(known).max(axis=1)).any():  # as after a change of its columns
        return None
    terms, parts = channel.generator[:, :rows], jit.pieces(rows)
    by_term = paging.summed(lambda p: np.abs(terms[:, p]).sum(axis=1, dtype=float), parts) + 1e-30
    by_row = paging.filled((rows,), lambda p: np.abs(terms[:, p].T / by_term).max(axis=1) / _STEPS)

    def steps(part: slice) -> NDArray[np.int8]:
        units = np.outer(by_term, by_row[part].clip(1e-100))
        return np.round(terms[:, part] / units).astype(np.int8)

    return {
        "features": events[0],
        "ids": events[1],
        "expected": channel.expected,
        "other_columns": paging.filled(
            (len(derived) - int(derived.sum()), rows),
            lambda part: channel.columns[~derived, part],
            np.float32,
        ),
        "bin_columns": channel.columns[:, rows:],
        "generator_steps": paging.filled(terms.shape, steps, np.int8),
        "by_term": by_term,
        "by_row": by_row,
        "bin_generator": channel.generator[:, rows:],
    }


def unpacked(channel: Channel, arrays: Mapping[str, NDArray[Any]]) -> Channel:
    """Return the channel, which has only its bins' columns yet, with all its rows."""
    rows, steps = len(arrays["ids"]), arrays["generator_steps"]
    columns = paging.zeros((len(channel.columns), len(channel.expected)), np.float32)
    generator = paging.zeros((len(steps), len(channel.expected)), np.float32)
    events, derived = (arrays["features"], arrays["ids"]), derived_columns(channel)
    columns[:, rows:], generator[:, rows:] = arrays["bin_columns"], arrays["bin_generator"]
    channel = replace(channel, columns=columns, generator=generator, row_events=events)
    for part in jit.pieces(rows, _AT_ONCE):
        columns[derived, part] = _evaluated(channel, part)
        columns[~derived, part] = arrays["other_columns"][:, part]
        generator[:, part] = steps[:, part] * np.outer(arrays["by_term"], arrays["by_row"][part])
    return channel


def derived_columns(channel: Channel) -> NDArray[np.bool_]:
    """Return which columns are not stored for the unbinned rows."""
    found = np.zeros(len(channel.columns), bool)
    for _, name, place in layout(channel.terms):
        found[place] = name == SMEFT
    if channel.statistics:
        found[channel.width + FIRST_SHAPE_COLUMN :][: channel.statistics.shapes] = True
    return found


def _evaluated(channel: Channel, rows: slice) -> Columns:
    assert channel.row_events and channel.matching
    x, ids = channel.row_events[0][rows], channel.row_events[1][rows]
    derived = derived_columns(channel)
    spare = len(channel.columns) - channel.width
    columns = channel.predictions_on(x, ids, channel.matching.used_columns, spare)
    channel.matching.apply(columns, channel.width, fold_of(ids), np.flatnonzero(derived).tolist())
    return columns[derived]
