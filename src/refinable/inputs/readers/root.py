"""Opening a ROOT file, finding its tree, and choosing its reader."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import uproot

from refinable.errors import RefinableError
from refinable.inputs.contents import ALWAYS_READ
from refinable.inputs.files import damaged, decoding
from refinable.inputs.messages import listing
from refinable.inputs.readers.base import Reader, Request
from refinable.inputs.readers.branches import is_number
from refinable.inputs.readers.delphes import DelphesReader
from refinable.inputs.readers.nanoaod import NanoAodReader
from refinable.inputs.readers.tables import TreeReader
from refinable.storage import is_url


@contextmanager
def open_root(request: Request, format: str) -> Iterator[Reader]:
    """Open a ROOT file and yield the reader for ``format``, which may be `auto`."""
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
            tree = directory[name]
            kind = _format(tree) if format == "auto" else format
            if not tree.num_entries:
                # A skim that kept nothing may leave out any branch, and its `Runs` still count.
                request = Request(location, name, None, request.header, {}, None, {}, ())
                kind = "nanoaod" if "Runs" in directory or not tree.keys() else _format(tree)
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


def _format(tree: Any) -> str:
    # uproot takes many seconds to list the subfields of a wide RNTuple.
    branches = tree.keys(full_paths=False, recursive=isinstance(tree, uproot.TTree))
    names = {branch.rpartition("/")[2] for branch in branches}
    if any(name.endswith(".PT") or name in ("Event.Weight", "Event.Number") for name in names):
        return "delphes"
    counted = any(f"n{name[:-3]}" in names for name in names if name.endswith("_pt"))
    is_nanoaod = counted and ({"run", "event"} <= names or _has_only_collections(tree))
    return "nanoaod" if is_nanoaod else "table"


def _has_only_collections(tree: Any) -> bool:
    """Then a tree is slimmed NanoAOD: as a table it would have no column of its own."""
    branches = dict(tree.items(recursive=False))
    numbers = {name for name, branch in branches.items() if is_number(branch.typename)}
    counters = {f"n{name.partition('_')[0]}" for name in branches.keys() - numbers}
    return numbers <= {*counters, *ALWAYS_READ}
