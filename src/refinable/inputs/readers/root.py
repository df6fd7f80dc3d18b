"""Opening a ROOT file, finding its tree, and reading objects from it through coffea."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import awkward as ak
import numpy as np
import uproot
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inputs.files import damaged
from refinable.inputs.messages import listing
from refinable.inputs.readers.base import Chunk, Reader, Request
from refinable.inputs.readers.objects import Selection, read_collection
from refinable.storage import is_url

# Bounds a chunk of a file that stores every generated particle.
_CHUNK_BYTES = 50_000_000


@contextmanager
def decoding(location: str) -> Iterator[None]:
    """uproot and its decompressors fail on a damaged file in too many ways to list."""
    try:
        yield
    except (RefinableError, MemoryError, ImportError, Warning):
        raise
    except Exception as error:
        raise damaged(location, f"{type(error).__name__}: {error}") from error


@contextmanager
def open_root(request: Request, format: str) -> Iterator[Reader]:
    from refinable.inputs.readers.delphes import DelphesReader
    from refinable.inputs.readers.nanoaod import NanoAodReader
    from refinable.inputs.readers.tables import TreeReader

    location = request.location
    with decoding(location):
        # As a mapping, so that a colon in the name is not taken for the start of a tree's name.
        where = location if is_url(location) else str(Path(location).resolve())
        directory = uproot.open({where: None}, array_cache=None)
    with directory:
        with decoding(location):
            size, expected = directory.file.source.num_bytes, directory.file.fEND
            if size < expected:
                raise damaged(location, f"it has {size} of {expected} bytes")
            name = _tree_name(directory, request)
            kind = _format(directory[name].keys(full_paths=False)) if format == "auto" else format
            readers: dict[str, Callable[..., Reader]] = {
                "delphes": DelphesReader,
                "nanoaod": NanoAodReader,
                "table": TreeReader,
            }
            if kind not in readers:
                raise RefinableError(f"{location} is ROOT, not {kind}. Correct `format`.")
            reader = readers[kind](request, directory, name)
        yield reader


def _tree_name(directory: Any, request: Request) -> str:
    """Without a cycle, so that the last and complete one is read."""
    classes = directory.classnames(cycle=False)
    trees = [name for name, kind in classes.items() if "TTree" in kind or "tuple" in kind.lower()]
    wanted = [request.tree] if request.tree else trees if len(trees) == 1 else ["Delphes", "Events"]
    for name in wanted:
        if name in trees:
            return name
    raise RefinableError(
        f"{request.location} has no tree {' or '.join(wanted)}; its trees are: {listing(trees)}. "
        + ("Name one under `tree`." if trees else "The job that wrote it may not have finished.")
    )


def _format(branches: Sequence[str]) -> str:
    names = {branch.rpartition("/")[2] for branch in branches}
    if any(name.endswith(".PT") or name in ("Event.Weight", "Event.Number") for name in names):
        return "delphes"
    counted = any(f"n{name[:-3]}" in names for name in names if name.endswith("_pt"))
    return "nanoaod" if counted and {"run", "event"} <= names else "table"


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
