"""Flat tables of features and weights: Parquet, CSV and ROOT trees."""

import re
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from refinable.errors import RefinableError
from refinable.inputs.contents import NOMINAL, Contents
from refinable.inputs.files import damaged, decoding, open_binary
from refinable.inputs.headers import require_distinct
from refinable.inputs.messages import listing, warn
from refinable.inputs.readers.base import Chunk, Reader, Request
from refinable.inputs.readers.csv_text import CsvText

# The table's own `event_id` makes way for ours.
_RENAMED = {"event_id": "source_event_id"}
_LIKE_A_WEIGHT = re.compile(r"weight|wgt|^w$", re.I)


class TableReader(Reader):
    def __init__(self, request: Request, names: list[str], events: int | None) -> None:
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
    def batches(self, size: int) -> Iterator[list[pa.Array]]:
        """The columns in the order of ``names``."""

    def chunks(self, size: int, objects: bool = True) -> Iterator[Chunk]:
        for batch in self.batches(size):
            if len(batch[0]):
                fields = dict(zip(self.contents.columns, batch, strict=True))
                yield Chunk(np.ones(len(batch[0])), {}, fields)


class ParquetReader(TableReader):
    def __init__(self, request: Request) -> None:
        with _open_parquet(request.location) as file:
            kinds = (pa.types.is_floating, pa.types.is_integer, pa.types.is_boolean)
            names = [c.name for c in file.schema_arrow if any(kind(c.type) for kind in kinds)]
            super().__init__(request, names, file.metadata.num_rows)

    def batches(self, size: int) -> Iterator[list[pa.Array]]:
        with _open_parquet(self.location) as file:
            for batch in file.iter_batches(size, columns=self.names, use_threads=False):
                yield [batch[name] for name in self.names]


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
        super().__init__(request, list(self.text.columns), 0 if self.text.is_empty else None)

    def batches(self, size: int) -> Iterator[list[pa.Array]]:
        for columns in self.text.batches(size):
            yield list(map(pa.array, columns))


class TreeReader(TableReader):
    def __init__(self, request: Request, directory: Any, tree_name: str) -> None:
        self.tree_name = tree_name
        self.tree = directory[tree_name]
        names = [name for name, branch in self.tree.items() if _is_number(branch.typename)]
        super().__init__(request, names, self.tree.num_entries)

    def batches(self, size: int) -> Iterator[list[pa.Array]]:
        for start in range(0, self.tree.num_entries, size):
            window = {"entry_start": start, "entry_stop": start + size}
            with decoding(self.location):
                batch = [np.asarray(self.tree[name].array(**window)) for name in self.names]
            yield list(map(pa.array, batch))


def _is_number(typename: str) -> bool:
    return bool(
        re.fullmatch(r"(std::)?(u?int\d+_t|float|double|bool|Float16_t|Double32_t)", typename)
    )
