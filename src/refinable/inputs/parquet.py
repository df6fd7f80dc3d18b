"""The Parquet files that we store: streamed, written whole or not at all, and versioned."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from refinable.storage import PathLike, atomic_path, check_stamp, reading, stamp

if TYPE_CHECKING:
    from awkward.contents import Content

_KEY = b"refinable"


class TableWriter:
    """Each `write` adds a row group. ``metadata`` may be filled until the file is closed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.metadata: dict[str, Any] = {}
        self.writer: pq.ParquetWriter | None = None

    def write(self, columns: Mapping[str, Any]) -> None:
        """Append these columns as one row group."""
        table = pa.table(dict(columns))
        if self.writer is None:
            self.writer = pq.ParquetWriter(
                self.path,
                table.schema,
                compression="lz4",
                use_dictionary=False,
                write_statistics=False,
            )
        self.writer.write_table(table, row_group_size=max(len(table), 1))


@contextmanager
def write_table(path: PathLike, kind: str) -> Iterator[TableWriter]:
    """Yield a writer for a table of this kind, which appears at ``path`` if the block succeeds."""
    with atomic_path(path) as temporary:
        table = TableWriter(temporary)
        try:
            yield table
            assert table.writer, "a stored table has columns, even if it has no rows"
            table.writer.add_key_value_metadata({_KEY: json.dumps(stamp(kind, table.metadata))})
        finally:
            if table.writer:
                table.writer.close()


@contextmanager
def read_table(path: PathLike, kind: str) -> Iterator[tuple[pq.ParquetFile, dict[str, Any]]]:
    """Yield the open file and the metadata of a stored table of this kind."""
    with reading(path), pq.ParquetFile(Path(path)) as file:
        header = json.loads((file.metadata.metadata or {}).get(_KEY, "null"))
        yield file, check_stamp(path, header, kind)


def to_numpy(column: pa.Array | pa.ChunkedArray) -> NDArray[Any]:
    """Return an Arrow column as a NumPy array, with NaN for nulls."""
    if isinstance(column, pa.ChunkedArray):
        column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
    if column.null_count:
        column = column.cast(pa.float64(), safe=False)
    elif len(column) and not pa.types.is_boolean(column.type):
        # pyarrow's own conversion imports pandas, which costs each job half a second.
        return np.from_dlpack(column)
    return column.to_numpy(zero_copy_only=False)


def to_layout(column: pa.Array | pa.ChunkedArray) -> "Content":
    """Return an Arrow column as an awkward layout, without the option types of Arrow's own."""
    from awkward import contents, index

    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    if pa.types.is_struct(column.type):
        names = [field.name for field in column.type]
        return contents.RecordArray(list(map(to_layout, column.flatten())), names)
    if pa.types.is_fixed_size_list(column.type):
        return contents.RegularArray(to_layout(column.flatten()), column.type.list_size)
    if pa.types.is_list(column.type):
        offsets = to_numpy(column.offsets).astype(np.int64)
        starts = index.Index64(offsets - offsets[0])
        return contents.ListOffsetArray(starts, to_layout(column.flatten()))
    return contents.NumpyArray(to_numpy(column))


def to_records(columns: Mapping[str, Any], name: str | None = None) -> "Content":
    """Return Arrow columns of one shape as the layout of a collection with these fields."""
    from awkward import contents

    layouts = list(map(to_layout, columns.values()))
    is_list = layouts[0].is_list
    record = contents.RecordArray(
        [layout.content if is_list else layout for layout in layouts],
        list(columns),
        parameters={"__record__": name} if name else None,
    )
    return contents.ListOffsetArray(layouts[0].offsets, record) if is_list else record
