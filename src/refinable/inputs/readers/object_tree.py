"""Reading a ROOT tree of physics objects, a chunk at a time."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any

import awkward as ak
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from refinable.inputs.contents import Contents
from refinable.inputs.files import decoding
from refinable.inputs.readers.base import Chunk, Reader, Request
from refinable.inputs.readers.branches import KeptBranches
from refinable.inputs.readers.objects import Selection, read_collection

# Bounds a chunk of a file that stores every generated particle.
_CHUNK_BYTES = 50_000_000
# With every branch of a NanoAOD file, a smaller chunk would be mostly overhead.
_CHUNK_BYTES_FOR_COFFEA = 200_000_000
# Enough to see how many weights an event usually has, and which of them is constant.
FIRST_EVENTS = 1000

Branches = Callable[[str], ak.Array]
"""Takes the name of a branch, and returns its values in one chunk."""


class ObjectReader(Reader):
    """A tree of physics objects."""

    selections: dict[str, Selection]
    kept: KeptBranches
    """What is stored as the file has it."""
    weight_branches: list[str]
    separator: str
    """Between the collection and the field in the name of a branch."""

    def __init__(self, request: Request, directory: Any, tree_name: str) -> None:
        self.location = request.location
        self.directory = directory
        self.tree_name = tree_name
        self.tree = directory[tree_name]

    @abstractmethod
    def window(self, names: set[str], start: int, stop: int) -> Branches:
        """Return a function that reads any of the branches ``names`` for these entries."""

    @abstractmethod
    def stored_bytes(self, names: set[str]) -> int:
        """Return the uncompressed size of these branches."""

    @abstractmethod
    def read_weights(self, read: Branches, size: int) -> Chunk:
        """Return a chunk of ``size`` events that has its weights and no fields yet."""

    def describe(self, format: str, is_coffea: bool) -> Contents:
        """Return the contents, as yet without weights, once `selections` and `kept` are set."""
        contents = Contents(self.location, format, self.tree.num_entries, is_coffea=is_coffea)
        for name, found in self.selections.items():
            contents.collections[name] = found.fields
            names = {name: found.source} | {f"{name}/{k}": v for k, v in found.leaves.items()}
            contents.renamed |= {k: v for k, v in names.items() if k.rpartition("/")[2] != v}
            contents.absent_triggers += [f"{found.source}_{leaf}" for leaf in found.absent.values()]
        for name in self.kept.groups:
            if fields := self.kept.fields(name):
                contents.collections[name] = fields
            else:
                contents.columns.append(name)
        return contents

    def chunks(self, size: int, objects: bool = True) -> Iterator[Chunk]:
        selections = self.selections if objects else {}
        wanted = {b for each in selections.values() for b in each.branches(self.separator).values()}
        wanted |= {*self.weight_branches, *(self.kept.names if objects else ())}
        most = _CHUNK_BYTES_FOR_COFFEA if self.contents.is_coffea else _CHUNK_BYTES
        total = self.tree.num_entries
        size = max(1, min(size, most * total // max(self.stored_bytes(wanted), 1)))
        for start in range(0, total, size):
            stop = min(start + size, total)
            with decoding(self.location):
                read = self.window(wanted, start, stop)
                chunk = self.read_weights(read, stop - start)
                for name, selection in selections.items():
                    branches = selection.branches(self.separator)
                    arrays = {field: read(branch) for field, branch in branches.items()}
                    chunk.fields |= read_collection(name, selection, arrays, self.location)
                    for field in selection.absent:
                        chunk.fields[f"{name}/{field}"] = pa.array(np.zeros(stop - start, bool))
                if objects:
                    chunk.fields |= self.kept.read(read)
            yield chunk


def usual_count(branch: ak.Array) -> int:
    """Return the commonest length among the lists of ``branch`` that are not empty, or 0."""
    counts = ak.to_numpy(ak.num(branch))
    return int(np.bincount(counts[counts > 0], minlength=1).argmax())


def weight_matrix(branch: ak.Array, count: int) -> NDArray[np.floating]:
    """Return a branch of ``count`` weights per event as (weights, events).

    In an event with another count, no weight can be told from its neighbours, and all are NaN.
    """
    whole = ak.to_numpy(ak.num(branch)) == count
    values = ak.to_numpy(ak.flatten(branch if whole.all() else branch[whole]))
    matrix = np.full((count, len(whole)), np.nan, np.result_type(values, np.float32))
    matrix[:, slice(None) if whole.all() else whole] = values.reshape(whole.sum(), count).T
    return matrix
