"""Observed events that are listed more than once, as when two trigger streams share them.

Without event numbers, two events are the same if they agree in up to 24 of the files' own values,
or in all features and half of those values, and `coincidences` rules out chance. More than ten
equal rows are no duplicates.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.events.coincidences import Index, Values, equal_rows, first_copies
from refinable.events.event_sets import (
    EVENT_SET_KIND,
    OBSERVED_VERSION,
    CutStep,
    EventSet,
    read_event_set,
)
from refinable.events.input_values import stored_input_values
from refinable.inputs.messages import warn
from refinable.inputs.parquet import read_table, write_table
from refinable.storage import PathLike

_DROPPING_STEP = "no duplicate"


def collision_labels(sets: Sequence[EventSet]) -> Index:
    """Return for the events of these sets, one after another, the first that is the same collision.

    Their numbers decide if all have them. Otherwise their place in a file does, or their content.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    if all(events.numbers is not None for events in sets):
        return _first_equal(np.vstack([e.numbers for e in sets if e.numbers is not None]))
    values = _common_input_values(sets)
    links = [_first_equal(np.concatenate([e.ids for e in sets])[:, None]), first_copies(values)]
    itself = np.arange(len(values))
    if all(events.features == sets[0].features for events in sets):
        # For files that differ in a column such as the stream or the row's number.
        alike = first_copies(np.vstack([events.x for events in sets]))
        links.append(np.where(_mostly_equal(values, values[alike]), alike, itself))
    ends = np.tile(itself, len(links)), np.concatenate(links)
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(len(itself),) * 2)
    return _first_equal(connected_components(graph, directed=False)[1][:, None])


def settle_duplicates(
    path: PathLike,
    sources: dict[str, str],
    policy: str | None,
    blind: bool,
    key: str = "data.observed",
) -> None:
    """Apply the `duplicates` under ``key`` to the set at ``path``, or raise if that is needed.

    ``sources`` gives the input files by their keys. While ``blind``, no message has a count.
    """
    if policy == "keep":
        return
    events = read_event_set(path)
    first = collision_labels([events])
    is_first = first == np.arange(len(first))
    if len(copies := np.flatnonzero(~is_first)):
        count = "some" if blind else f"{len(copies)} of the {len(first)}"
        sign = "values, where chance cannot explain it"
        if events.numbers is not None:
            sign = "run, luminosity block and event number"
        pair = (_place(events, n, sources) for n in (first[copies[0]], copies[0]))
        finding = (
            f"{key}: {count} selected events repeat another, with the same {sign}. One "
            f"such pair is {' and '.join(pair)}."
        )
        unlike = _mostly_equal(events.x[copies], events.x[first[copies]], 1e-2).mean() < 0.5
        if unlike:
            finding += " Most of them have other features, so they may be different collisions."
        if not policy:
            raise RefinableError(
                f"{finding} Under {key}, write `duplicates: drop` to count each once, as "
                "for trigger streams that overlap, or `duplicates: keep` to count them all."
            )
        if unlike:
            warn(f"{finding} They are dropped. To count them all, write `duplicates: keep`.")
    if policy:
        _keep_only(events, is_first)


def _first_equal(rows: NDArray[np.generic]) -> Index:
    firsts, distinct, _ = equal_rows(rows)
    return firsts[distinct]


def _common_input_values(sets: Sequence[EventSet]) -> Values:
    stored = [stored_input_values(events) for events in sets if len(events.ids)]
    names = [name for name in stored[0] if all(name in own for own in stored)] if stored else []
    values = np.empty((sum(len(events.ids) for events in sets), len(names)), np.float32)
    for column, name in zip(values.T, names, strict=True):
        column[:] = np.concatenate([own[name] for own in stored])
    return values


def _mostly_equal(one: Values, other: Values, within: float = 0.0) -> NDArray[np.bool_]:
    """Which rows agree in at least half of their columns."""
    equal = np.isclose(one, other, rtol=within, atol=0, equal_nan=True)
    return 2 * equal.sum(axis=1) >= one.shape[1]


def _place(events: EventSet, position: int, sources: dict[str, str]) -> str:
    key = events.origin_of(position).key
    return f"entry {events.entries[position]} of {sources.get(key, key)}"


def _keep_only(events: EventSet, kept: NDArray[np.bool_]) -> None:
    with (
        write_table(events.path, EVENT_SET_KIND) as table,
        read_table(events.path, EVENT_SET_KIND) as (file, metadata),
    ):
        start = 0
        for group in range(file.num_row_groups):
            block = file.read_row_group(group, use_threads=False)
            own, start = block.filter(kept[start : start + len(block)]), start + len(block)
            table.write(dict(zip(own.column_names, own.columns, strict=True)))
        by_file = np.split(kept, np.cumsum([origin.events for origin in events.origins])[:-1])
        pairs = zip(events.origins, by_file, strict=True)
        step = CutStep(_DROPPING_STEP, int(kept.sum()), float(events.weight[kept].sum()))
        table.metadata = metadata | {
            "cutflow": [*events.cutflow, step],
            "origins": [origin._replace(events=int(own.sum())) for origin, own in pairs],
            "format_version": OBSERVED_VERSION,
        }
