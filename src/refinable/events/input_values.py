"""Some of an observed event's own values in its file, by which it is known without a number.

The features alone would not do, since a processor may return few or coarse ones.
"""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from refinable.events.event_sets import INPUT_PREFIX, EventSet, stored_columns
from refinable.inputs.parquet import read_table, to_numpy
from refinable.inputs.skims import SKIM_KIND, Skim, field_column

Columns = dict[str, NDArray[np.float32]]

_MOST_FIELDS = 24
_MOMENTUM = re.compile(r"(^|[^a-z])(pt|phi|met)($|[^a-z])", re.I)


def telling_fields(sample: Sequence[Skim]) -> list[str]:
    """Return the fields of all these skims that are likeliest to differ between two events."""
    types: list[dict[str, pa.DataType]] = []
    for skim in sample:
        with read_table(skim.path, SKIM_KIND) as (file, _):
            types.append({c.name: getattr(c.type, "value_type", c.type) for c in file.schema_arrow})
    prefix, first = field_column(""), types[0] if types else {}
    ranked = sorted(
        (not pa.types.is_floating(kind), not _MOMENTUM.search(name), name.removeprefix(prefix))
        for name, kind in first.items()
        if name.startswith(prefix) and all(name in own and _is_number(own[name]) for own in types)
    )
    return [name for *_, name in ranked[:_MOST_FIELDS]]


def input_columns(skim: Skim, start: int, rows: NDArray[np.intp], fields: list[str]) -> Columns:
    """Return the ``fields`` for some ``rows`` of the block at ``start``, as a set's columns."""
    with read_table(skim.path, SKIM_KIND) as (file, _):
        sizes = [file.metadata.row_group(group).num_rows for group in range(file.num_row_groups)]
        group = np.searchsorted(np.cumsum(sizes[:-1]), start, "right")  # past any that are empty
        table = file.read_row_group(group, list(map(field_column, fields)), use_threads=False)
    return {INPUT_PREFIX + name: _leading(table[field_column(name)])[rows] for name in fields}


def stored_input_values(events: EventSet) -> Columns:
    """Return those columns of an event set, if it has any events."""
    pieces = list(stored_columns(events, INPUT_PREFIX, slice(0, len(events.ids))))
    names = pieces[0].column_names if pieces else []
    return {name: np.concatenate([to_numpy(each[name]) for each in pieces]) for name in names}


def _is_number(kind: pa.DataType) -> bool:
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind))


def _leading(column: pa.ChunkedArray) -> NDArray[np.float32]:
    """Each event's value, or that of its first object, or NaN if it has none."""
    found = np.full(len(column), np.nan, np.float32)
    with np.errstate(over="ignore"):
        if _is_number(column.type):
            found[:] = to_numpy(column)
        else:
            counts = np.nan_to_num(to_numpy(pc.list_value_length(column))).astype(np.intp)
            starts = (np.cumsum(counts) - counts)[counts > 0]
            found[counts > 0] = to_numpy(pc.list_flatten(column))[starts]
    return found
