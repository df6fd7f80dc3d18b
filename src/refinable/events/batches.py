"""One event set from those of a sample's batches of files, as if one job had selected them all."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from refinable.errors import RefinableError
from refinable.events.event_sets import (
    EVENT_SET_KIND,
    INPUT_PREFIX,
    OBSERVED_VERSION,
    object_column,
)
from refinable.events.notes import Note, described
from refinable.inputs.contents import (
    EVENT_NUMBERS,
    Contents,
    refuse_unknown_triggers,
    require_same_weights,
)
from refinable.inputs.identity import refuse_repeats
from refinable.inputs.parquet import read_table, write_table
from refinable.storage import PathLike

NO_EVENTS = "None of the files has events. Add files, or remove the process."
_SHARED = ("features", "variations", "objects", "has_factor")


def join(
    batches: Sequence[PathLike],
    order: Sequence[str],
    target: PathLike,
    observed: Mapping[str, Any] | None = None,
    is_trial: bool = False,
) -> None:
    """Write what `derive` wrote for each batch as one set, with the skims named in ``order``.

    ``observed`` is what a set of observed events says besides. With ``is_trial`` the skims are
    only the sample's first.
    """
    with ExitStack() as files, write_table(target, EVENT_SET_KIND) as table:
        notes, pieces, headers = {}, {}, {}
        for path in batches:
            file, header = files.enter_context(read_table(path, EVENT_SET_KIND))
            groups = iter(range(file.num_row_groups))
            for note in notes_in(path):
                notes[note.name] = note
                if note.counts:
                    pieces[note.name] = file, _holding(note.counts[-1], file, groups)
                    headers[note.name] = header
        filled = [name for name in order if name in pieces]
        if not filled:
            raise RefinableError(NO_EVENTS)
        _require_one_sample([notes[name] for name in filled], [headers[name] for name in filled])
        if not is_trial:
            refuse_unknown_triggers(notes[name].absent_triggers for name in filled)
        schemas = [file.schema_arrow for file, _ in pieces.values()]
        optional = [*EVENT_NUMBERS, *(n for n in schemas[0].names if n.startswith(INPUT_PREFIX))]
        absent = {name for name in optional for each in schemas if name not in each.names}
        names = [name for name in pieces[filled[0]][0].schema_arrow.names if name not in absent]
        table.write(_with_columns(pieces[filled[0]][0].schema_arrow.empty_table(), names))
        for file, own in (pieces[name] for name in filled):
            for group in own:
                table.write(_with_columns(file.read_row_group(group, use_threads=False), names))
        first = headers[filled[0]]
        cuts, is_reweighted = [step for step, *_ in first["cutflow"]], first["batch"]["reweighted"]
        found = described([notes[name] for name in order], cuts, is_reweighted)
        table.metadata = found | {key: first[key] for key in _SHARED if key in first}
        if "has_factor" in first:
            table.metadata["format_version"] = 3
        if told := {k: v for n in filled for k, v in headers[n].get("metadata", {}).items()}:
            table.metadata["metadata"] = told
        if observed:
            table.metadata |= {**observed, "format_version": OBSERVED_VERSION}


def has_events(batch: PathLike) -> bool:
    """Return whether any file of a batch stores events, selected or not."""
    with read_table(batch, EVENT_SET_KIND) as (_, header):
        return bool(header["origins"])


def notes_in(batch: PathLike) -> list[Note]:
    """Return what was found in each skim of a batch."""
    with read_table(batch, EVENT_SET_KIND) as (_, header):
        return msgspec.convert(header["batch"]["skims"], list[Note])


def _holding(events: int, file: pq.ParquetFile, groups: Iterator[int]) -> list[int]:
    """The next row groups, which hold the ``events`` of one skim."""
    found = []
    while events:
        found.append(group := next(groups))
        events -= file.metadata.row_group(group).num_rows
    return found


def _with_columns(table: pa.Table, names: Sequence[str]) -> dict[str, Any]:
    """As in one job, a field that some files' objects lack is NaN there."""
    columns = dict(zip(table.column_names, table.columns, strict=True))
    for name in set(names) - set(columns):
        prefix = object_column(name.split("/")[1])
        like = next(v for k, v in columns.items() if k.startswith(prefix)).combine_chunks()
        columns[name] = pa.ListArray.from_arrays(like.offsets, np.full(len(like.values), np.nan))
    return {name: columns[name] for name in names}


def _require_one_sample(notes: Sequence[Note], headers: Sequence[Mapping[str, Any]]) -> None:
    refuse_repeats((note.source, note.digest) for note in notes)
    batches = list({id(header): header for header in headers}.values())
    if not batches[0]["batch"].get("observed"):  # whose streams may be rows of one table
        refuse_repeats((note.source, note.key) for note in notes)
        require_same_weights(Contents(**header["batch"]["contents"]) for header in batches)

    def names(header: Mapping[str, Any]) -> dict[str, Any]:
        found = {key: sorted(header.get(key, [])) for key in ("features", "variations", "objects")}
        cuts = [step for step, *_ in header.get("any_pass", header["cutflow"])]
        return found | {"cuts": cuts, "weights": header.get("has_factor", False)}

    expected = names(batches[0])
    for header in batches:
        for what in (what for what, found in names(header).items() if found != expected[what]):
            raise RefinableError(
                f"The processor returned other {what} for {header['batch']['contents']['source']} "
                f"than for {notes[0].source}. Return the same ones always."
            )
