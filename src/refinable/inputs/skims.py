"""Reading the skims of a sample."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inputs.contents import ALWAYS_READ, EVENT_NUMBERS, Contents, require_same_weights
from refinable.inputs.identity import refuse_repeats
from refinable.inputs.parquet import read_table, to_layout, to_numpy, to_records
from refinable.storage import PathLike, reading

if TYPE_CHECKING:
    import awkward as ak

SKIM_KIND = "skim"
NOMINAL_COLUMN = "weight"
RENAMED = "@renamed"
"""The key of `Contents.renamed` among the `attrs` of plain events."""


def field_column(name: str) -> str:
    """Return the skim's column for a field such as `Jet/pt`, or for a table's column."""
    return f"field/{name}"


def weight_column(contents: Contents, name: str) -> str:
    """Return the skim's column for the weight ``name``."""
    if name not in contents.weights:
        return NOMINAL_COLUMN
    return field_column(name) if contents.format == "table" else f"weight/{name}"


def not_finite(source: str, name: str, count: int) -> RefinableError:
    """Return the error for a weight that cannot be used in ``count`` events."""
    return RefinableError(
        f"{source}: the weight `{name}` is NaN or infinite in {count} events, or is not stored "
        "for them. Produce the file again, remove those events from it, or do without the weight."
    )


@dataclass(frozen=True)
class StoredBranches:
    """The file's own branches in one row group of a skim, of which a processor uses few."""

    file: pq.ParquetFile
    path: PathLike
    group: int
    rows: NDArray[np.integer] | None = None

    @property
    def types(self) -> dict[str, pa.DataType]:
        """The type of each branch."""
        prefix = field_column("")
        columns = (column for column in self.file.schema_arrow if column.name.startswith(prefix))
        return {column.name.removeprefix(prefix): column.type for column in columns}

    def read(self, name: str) -> pa.ChunkedArray:
        """Return the values of one branch."""
        column = field_column(name)
        with reading(self.path):
            values = self.file.read_row_group(self.group, [column], use_threads=False)[column]
        return values if self.rows is None else values.take(self.rows)


@dataclass(frozen=True)
class Block:
    """Consecutive events of a skim."""

    contents: Contents
    start: int
    table: pa.Table
    branches: StoredBranches | None = None

    def __len__(self) -> int:
        return len(self.table)

    def weights(self, names: Sequence[str]) -> NDArray[np.float64]:
        """Return the named weights as (weights, events)."""
        columns = [to_numpy(self.table[weight_column(self.contents, name)]) for name in names]
        return np.array(columns, dtype=np.float64).reshape(len(names), len(self))

    @property
    def nominal(self) -> NDArray[np.float64]:
        """The nominal weight of each event."""
        return to_numpy(self.table[NOMINAL_COLUMN]).astype(np.float64)

    @property
    def ids(self) -> NDArray[np.uint64]:
        """The id of each event."""
        return to_numpy(self.table["event_id"])

    @property
    def numbers(self) -> dict[str, NDArray[np.uint64]]:
        """The run, luminosity block and number of each event, if the input has all three."""
        if not set(EVENT_NUMBERS) <= set(self.contents.columns):
            return {}
        columns = {name: to_numpy(self.table[field_column(name)]) for name in EVENT_NUMBERS}
        with np.errstate(invalid="ignore"):  # a table may leave one out
            return {name: values.astype(np.uint64) for name, values in columns.items()}

    def take(self, rows: NDArray[np.integer]) -> "Block":
        """Return a block of only these rows of a whole one."""
        branches = self.branches and replace(self.branches, rows=rows)
        return Block(self.contents, self.start, self.table.take(rows), branches)

    def events(self, metadata: Mapping[str, Any] | None = None) -> "ak.Array":
        """Return the events as a processor sees them. NanoEvents also carry ``metadata``."""
        import awkward as ak

        if self.branches:
            return self._nano_events(self.branches, metadata or {})
        stored = set(self.table.column_names)
        record: dict[str, Any] = {"event_id": self.ids}
        for name in self.contents.columns:
            if field_column(name) in stored:
                # A copy, because coffea's `Weights` writes into the arrays that it is given.
                record[name] = np.array(to_numpy(self.table[field_column(name)]))
        for name in self.contents.lists:
            if field_column(name) in stored:
                record[name] = to_layout(self.table[field_column(name)])
        behavior = None
        for name, members in self.contents.collections.items():
            if field_column(f"{name}/{members[0]}") in stored:
                from vector.backends.awkward import behavior

                record[name] = self._collection(name, members)
        attrs = {RENAMED: self.contents.renamed}
        return ak.zip(record, depth_limit=1, behavior=behavior, attrs=attrs)

    def _collection(self, name: str, members: list[str]) -> "ak.contents.Content":
        columns = {key: self.table[field_column(f"{name}/{key}")] for key in members}
        kind = "Momentum4D" if "eta" in members else "Momentum2D"
        layout = to_records(columns, kind if {"pt", "phi"} <= set(members) else None)
        return layout if layout.is_list else deepcopy(layout)

    def _nano_events(self, branches: StoredBranches, metadata: Mapping[str, Any]) -> "ak.Array":
        from refinable.inputs.nano_events import nano_events

        place = {
            "dataset": "events",
            "filename": self.contents.source,
            "entrystart": self.start,
            "entrystop": self.start + len(self),
        }
        events = nano_events(
            self.contents.format, branches.types, branches.read, len(self), place | dict(metadata)
        )
        events["event_id"] = self.ids
        return events


@dataclass(frozen=True)
class Skim:
    path: PathLike
    key: str
    digest: str
    contents: Contents
    sum_of_weights: float
    generated: float | None
    """The sum of weights before the input was skimmed, if it says that it was. NaN if it counts
    other weights than the nominal."""
    cross_section: float | None
    """What the input states, in pb."""
    is_counted: bool = False
    """Whether the input says how many events were generated, even if it has them all."""
    job: str | None = None
    """Tells `generated` from an equal sum over other events."""

    def blocks(
        self, *, objects: Iterable[str] | None = (), weights: Sequence[str] = ()
    ) -> Iterator[Block]:
        """Yield the named collections or columns (None for all) and weights, block by block."""
        contents = self.contents
        objects = contents.names if objects is None else list(objects)
        contents.require(objects)
        # Not the handle below, because NanoEvents may be read after the last block is out.
        whole_file = pq.ParquetFile(self.path) if contents.is_coffea else None
        objects = [*([] if whole_file else objects), *ALWAYS_READ]
        names = [name for name in objects if name in (*contents.columns, *contents.lists)]
        names += [f"{name}/{key}" for name in objects for key in contents.collections.get(name, ())]
        columns = ["event_id", NOMINAL_COLUMN, *map(field_column, names)]
        weight_columns = {name: weight_column(contents, name) for name in weights}
        columns = list(dict.fromkeys([*columns, *weight_columns.values()]))
        start = 0
        with read_table(self.path, SKIM_KIND) as (file, _):
            for group in range(file.num_row_groups):
                table = file.read_row_group(group, columns, use_threads=False).select(columns)
                for name, column in weight_columns.items():
                    if not np.isfinite(to_numpy(table[column])).all():
                        whole = to_numpy(file.read([column])[column])
                        raise not_finite(contents.source, name, int((~np.isfinite(whole)).sum()))
                branches = whole_file and StoredBranches(whole_file, self.path, group)
                yield Block(contents, start, table, branches)
                start += len(table)


def open_skims(paths: Iterable[PathLike], is_observed: bool = False) -> list[Skim]:
    """Return the skims among ``paths`` that have events. Raise unless they form one sample."""
    skims = filled_skims(paths)
    refuse_repeats((skim.contents.source, skim.key) for skim in skims)
    refuse_repeats((skim.contents.source, skim.digest) for skim in skims)
    if not is_observed:
        require_same_weights(skim.contents for skim in skims)
    return skims


def filled_skims(paths: Iterable[PathLike]) -> list[Skim]:
    """Return the skims among ``paths`` that have events, which may be of several samples."""
    return [skim for skim in map(open_skim, paths) if skim.contents.events]


def open_skim(path: PathLike) -> Skim:
    """Return the description of the skim at ``path``, without reading its events."""
    known = {field.name for field in fields(Contents)}
    with read_table(path, SKIM_KIND) as (_, metadata):
        return Skim(
            path,
            metadata["key"],
            metadata["digest"],
            Contents(**{k: v for k, v in metadata["contents"].items() if k in known}),
            metadata["sum_of_weights"],
            metadata.get("generated"),
            metadata.get("cross_section"),
            metadata.get("is_counted", "generated" in metadata),
            metadata.get("job"),
        )
