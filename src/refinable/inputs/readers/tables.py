"""Flat tables of features and weights: Parquet, CSV and ROOT trees."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from refinable.errors import RefinableError, suggestion
from refinable.inputs.contents import NOMINAL, Contents
from refinable.inputs.files import damaged, decoding, open_binary
from refinable.inputs.headers import require_distinct
from refinable.inputs.messages import listing, warn
from refinable.inputs.parquet import to_numpy
from refinable.inputs.readers.base import SIMULATED_RUN, Chunk, Reader, Request, list_array
from refinable.inputs.readers.branches import is_list_of_numbers, is_number
from refinable.inputs.readers.csv_text import CsvText

# The table's own `event_id` makes way for ours.
_RENAMED = {"event_id": "source_event_id"}
_FIRST_ROWS = 1000
_TEXT_TYPES = ("char*", "std::string", "TString")
_LIKE_A_WEIGHT = re.compile(r"weight|wgt|^w($|_)", re.I)
_NOMINAL = re.compile(r"weights|(w|wgt|weight)_(sm|nominal)", re.I)


class TableReader(Reader):
    def __init__(
        self,
        request: Request,
        names: list[str],
        labels: list[str],
        events: int | None,
        lists: Sequence[str] = (),
    ) -> None:
        """Take the columns of numbers and of text, the count of rows if known, and the lists."""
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
        self.lists = {_RENAMED.get(name, name): name for name in lists}
        require_distinct([*columns, *self.lists], self.location)
        self.contents = contents = Contents(self.location, "table", events, columns=columns)
        contents.weights, contents.lists = columns, list(self.lists)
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
        sources = dict(zip(self.contents.columns, self.names, strict=True))
        sources |= self.lists if objects else {}
        names = list(dict.fromkeys([*sources.values(), *self.rows]))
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
                for name, values in zip(sources, batch, strict=False)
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

    def is_observed(self) -> bool:
        run = next((name for name in self.names if name.casefold() == "run"), "")
        first = next(self.chunks(_FIRST_ROWS, objects=False), None) if run else None
        if first is None:
            return False
        weight = first.fields.get(self.contents.nominal)
        is_unweighted = weight is None or np.all(to_numpy(weight) == 1)
        return bool(is_unweighted and np.all(to_numpy(first.fields[run]) > SIMULATED_RUN))

    def _with_nans(self, name: str, column: pa.Array) -> pa.Array:
        if name in self.lists and not pa.types.is_primitive(column.type):
            counts = to_numpy(pc.list_value_length(column).fill_null(0))
            return list_array(counts, self._with_nans(name, column.flatten()))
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
            lists = [
                column.name
                for column in file.schema_arrow
                if isinstance(column.type, pa.ListType | pa.LargeListType | pa.FixedSizeListType)
                and any(is_kind(column.type.value_type) for is_kind in kinds)
            ]
            super().__init__(request, names, labels, file.metadata.num_rows, lists)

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
        lists = [n for n, branch in self.tree.items() if is_list_of_numbers(branch.typename)]
        super().__init__(request, names, labels, self.tree.num_entries, lists)

    def batches(self, size: int, names: list[str]) -> Iterator[list[pa.Array]]:
        for start in range(0, self.tree.num_entries, size):
            window = {"entry_start": start, "entry_stop": start + size}
            with decoding(self.location):
                batch = {name: self.tree[name].array(**window) for name in names}
            yield [self._arrow(name, values) for name, values in batch.items()]

    def _arrow(self, name: str, values: Any) -> pa.Array:
        import awkward as ak

        if name in self.labels:
            return pa.array(values.tolist())
        if values.ndim == 1:
            return pa.array(np.asarray(values))
        return list_array(ak.to_numpy(ak.num(values)), ak.to_numpy(ak.flatten(values)))
