"""Flat tables of features and weights: Parquet, CSV and ROOT trees."""

import re
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from refinable.errors import RefinableError, suggestion
from refinable.inputs.contents import NOMINAL, Contents
from refinable.inputs.files import damaged, decoding, open_binary
from refinable.inputs.headers import require_distinct
from refinable.inputs.messages import listing, warn
from refinable.inputs.parquet import to_numpy
from refinable.inputs.readers.base import Chunk, Reader, Request
from refinable.inputs.readers.branches import is_number
from refinable.inputs.readers.csv_text import CsvText

# The table's own `event_id` makes way for ours.
_RENAMED = {"event_id": "source_event_id"}
_TEXT_TYPES = ("char*", "std::string", "TString")
_LIKE_A_WEIGHT = re.compile(r"weight|wgt|^w($|_)", re.I)
_NOMINAL = re.compile(r"weights|(w|wgt|weight)_(sm|nominal)", re.I)


class TableReader(Reader):
    def __init__(
        self, request: Request, names: list[str], labels: list[str], events: int | None
    ) -> None:
        """Take the names of the columns of numbers and of text, and the count of rows if known."""
        self.labels, self.missing = labels, request.missing
        self.rows = {k: v if isinstance(v, list) else [v] for k, v in request.rows.items()}
        for name in self.rows:
            if name not in (*names, *labels):
                raise RefinableError(
                    f"{request.location} has no column {name}.{suggestion(name, names + labels)} "
                    "Correct `rows`."
                )
            if name in labels:
                self.rows[name] = list(map(str, self.rows[name]))
        if self.rows and events:
            events = None
        self.location = request.location
        self.names = names
        if request.collections:
            raise RefinableError(f"{self.location} is a flat table. Remove `collections`.")
        if not names:
            raise RefinableError(f"{self.location} has no column with one number per event.")
        columns = [_RENAMED.get(name, name) for name in names]
        require_distinct(columns, self.location)
        self.contents = contents = Contents(self.location, "table", events, columns=columns)
        contents.weights = columns
        nominal = request.nominal_weight
        if nominal is None and "weight" in map(str.casefold, columns):
            nominal = "weight"
        if nominal is None and len(found := list(filter(_NOMINAL.fullmatch, columns))) == 1:
            nominal = found[0]
        if nominal is not None:
            contents.nominal_weight = contents.find_weight(nominal)
        elif suspects := list(filter(_LIKE_A_WEIGHT.search, columns)):
            warn(
                f"{self.location} has no column `weight`, so every event has weight 1. If one of "
                f"{listing(suspects)} is the weight, name it under `nominal_weight`."
            )
        if request.weight_names is not None:
            chosen = [contents.nominal_weight, *map(contents.find_weight, request.weight_names)]
            columns = [name for name in columns if name in chosen and name != NOMINAL]
        contents.name_weights(columns, request.header)

    @abstractmethod
    def batches(self, size: int, names: list[str]) -> Iterator[list[pa.Array]]:
        """Yield the columns ``names``, at most ``size`` rows at a time."""

    def chunks(self, size: int, objects: bool = True) -> Iterator[Chunk]:
        names = list(dict.fromkeys([*self.names, *self.rows]))
        start = 0
        found: set[tuple[str, Any]] = set()
        seen: dict[str, set[Any]] = {name: set() for name in self.rows}
        for batch in self.batches(size, names):
            keep = np.ones(len(batch[0]), dtype=bool)
            for name, wanted in self.rows.items():
                values = batch[names.index(name)].to_pylist()
                keep &= np.array([value in wanted for value in values], dtype=bool)
                seen[name] |= set(values[:1000]) if len(seen[name]) < 20 else set()
                found |= {(name, value) for value in set(wanted) & set(values)}
            fields = {
                name: self._with_nans(name, values if keep.all() else values.filter(keep))
                for name, values in zip(self.contents.columns, batch, strict=False)
            }
            if keep.any():
                yield Chunk(np.ones(keep.sum()), {}, fields, start + np.flatnonzero(keep))
            start += len(keep)
        for name, wanted in self.rows.items() if start else ():
            if absent := [str(value) for value in wanted if (name, value) not in found]:
                warn(
                    f"{self.location} has no row whose {name} is {listing(absent)}. Its values "
                    f"include {listing(sorted(map(str, seen[name])))}. Check `rows`."
                )

    def _with_nans(self, name: str, column: pa.Array) -> pa.Array:
        if not self.missing or name == self.contents.nominal_weight:
            return column
        values = to_numpy(column)
        values = values if values.dtype.kind == "f" else values.astype(np.float64)
        is_missing = np.isin(values, np.array(self.missing, dtype=values.dtype))
        return pa.array(np.where(is_missing, np.nan, values))


class ParquetReader(TableReader):
    def __init__(self, request: Request) -> None:
        with _open_parquet(request.location) as file:
            kinds = (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean)
            texts = (pa.types.is_string, pa.types.is_large_string, pa.types.is_dictionary)
            names, labels = (
                [column.name for column in file.schema_arrow if any(t(column.type) for t in tests)]
                for tests in (kinds, texts)
            )
            super().__init__(request, names, labels, file.metadata.num_rows)

    def batches(self, size: int, names: list[str]) -> Iterator[list[pa.Array]]:
        with _open_parquet(self.location) as file:
            for batch in file.iter_batches(size, columns=names, use_threads=False):
                yield [batch[name] for name in names]


@contextmanager
def _open_parquet(location: str) -> Iterator[pq.ParquetFile]:
    with open_binary(location) as stream:
        try:
            yield pq.ParquetFile(stream, pre_buffer=False, buffer_size=1 << 20)
        except (pa.ArrowException, OSError) as error:
            raise damaged(location, error) from error


class CsvReader(TableReader):
    def __init__(self, request: Request) -> None:
        try:
            self.text = CsvText(request.location)
        except RefinableError as error:
            if re.search(r"\.[ct]sv(\.gz)?$", request.location, re.I):
                raise
            raise RefinableError(
                f"{request.location} is not a ROOT, LHE or Parquet file, a header or a card. "
                f"As a CSV table it fails too: {error}"
            ) from None
        super().__init__(
            request,
            list(self.text.columns),
            list(self.text.labels),
            0 if self.text.is_empty else None,
        )

    def batches(self, size: int, names: list[str]) -> Iterator[list[pa.Array]]:
        for columns in self.text.batches(size, names):
            yield list(map(pa.array, columns))


class TreeReader(TableReader):
    def __init__(self, request: Request, directory: Any, tree_name: str) -> None:
        self.tree_name = tree_name
        self.tree = directory[tree_name]
        names = [name for name, branch in self.tree.items() if is_number(branch.typename)]
        labels = [name for name, branch in self.tree.items() if branch.typename in _TEXT_TYPES]
        super().__init__(request, names, labels, self.tree.num_entries)

    def batches(self, size: int, names: list[str]) -> Iterator[list[pa.Array]]:
        for start in range(0, self.tree.num_entries, size):
            window = {"entry_start": start, "entry_stop": start + size}
            with decoding(self.location):
                batch = {name: self.tree[name].array(**window) for name in names}
            yield [
                pa.array(values.tolist() if name in self.labels else np.asarray(values))
                for name, values in batch.items()
            ]
