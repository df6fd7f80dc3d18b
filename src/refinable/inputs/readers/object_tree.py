"""Reading a ROOT tree of physics objects, a chunk at a time."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inputs.files import decoding
from refinable.inputs.readers.base import Chunk, Reader, Request
from refinable.inputs.readers.objects import Selection, read_collection

# Bounds a chunk of a file that stores every generated particle.
_CHUNK_BYTES = 50_000_000


class ObjectReader(Reader):
    """A tree of physics objects."""

    selections: dict[str, Selection]
    weight_branches: list[str]

    def __init__(self, request: Request, directory: Any, tree_name: str) -> None:
        self.location = request.location
        self.directory = directory
        self.tree_name = tree_name
        self.tree = directory[tree_name]

    @abstractmethod
    def schema(self) -> type:
        """coffea's schema for this format."""

    @abstractmethod
    def object_branches(self) -> list[str]: ...

    @abstractmethod
    def read_leaf(self, events: ak.Array, source: str, leaf: str) -> ak.Array: ...

    @abstractmethod
    def read_weights(self, events: ak.Array, size: int) -> Chunk: ...

    def chunks(self, size: int, objects: bool = True) -> Iterator[Chunk]:
        from coffea.nanoevents import NanoEventsFactory

        wanted = {*self.weight_branches, *(self.object_branches() if objects else ())}
        branches = {"filter_branch": lambda branch: branch.name in wanted}
        total = self.tree.num_entries
        stored = sum(branch.uncompressed_bytes for branch in self.tree.values(**branches))
        size = max(1, min(size, _CHUNK_BYTES * total // max(stored, 1)))
        for start in range(0, total, size):
            stop = min(start + size, total)
            with decoding(self.location):
                events = NanoEventsFactory.from_root(
                    self.directory,
                    treepath=self.tree_name,
                    mode="virtual",
                    entry_start=start,
                    entry_stop=stop,
                    schemaclass=self.schema(),
                    iteritems_options={**branches, "ignore_duplicates": True},
                ).events()
                chunk = self.read_weights(events, stop - start)
                for name, selection in self.selections.items() if objects else ():
                    chunk.fields |= read_collection(
                        name, selection, partial(self.read_leaf, events), self.location
                    )
            yield chunk

    def weight_matrix(self, branch: ak.Array, count: int) -> NDArray[np.floating]:
        """A branch with ``count`` weights in every event, as (weights, events)."""
        counts = ak.to_numpy(ak.num(branch))
        if np.any(counts != count):
            raise RefinableError(
                f"{self.location}: the first event has {count} weights, and a later one has "
                f"{counts[counts != count][0]}. The file may merge different runs: list their "
                "files one by one."
            )
        return np.ascontiguousarray(ak.to_numpy(ak.flatten(branch)).reshape(len(counts), count).T)
