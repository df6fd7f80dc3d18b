"""One reader per input format. Each describes a file, and then yields its events in chunks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from os import PathLike as AnyPath
from typing import Any

from refinable.errors import RefinableError
from refinable.inputs.files import first_bytes, open_text
from refinable.inputs.headers import header_kind, read_headers, require_distinct
from refinable.inputs.readers.base import SIGN, Reader, Request
from refinable.inputs.readers.lhe import LheReader
from refinable.inputs.readers.tables import CsvReader, ParquetReader
from refinable.storage import PathLike

_FORMATS = ("auto", "delphes", "nanoaod", "lhe", "table")


def file_kind(location: PathLike) -> str:
    """Return by content what a file is: root, parquet, lhe, csv, or the kind of a header."""
    magic = first_bytes(location, 8)
    if not magic:
        raise RefinableError(f"{location} is empty. Copy or produce it again.")
    if magic.startswith(b"root\0"):
        return "root"
    if magic.startswith(b"PAR1"):
        return "parquet"
    with open_text(location) as text:
        start = text.read(20_000)
    if "\0" in start:
        raise RefinableError(
            f"{location} is not a ROOT, LHE, Parquet or CSV file. Convert it to one of these."
        )
    kind = header_kind(start) or "csv"
    return "lhe" if kind == "banner" else kind


def header_paths(header: PathLike | Sequence[PathLike] | None) -> Sequence[PathLike]:
    """Return the key `header`, which may be one path or None, as a list."""
    return [header] if isinstance(header, str | AnyPath) else header or []


@contextmanager
def open_input(
    location: PathLike,
    *,
    format: str = "auto",
    tree: str | None = None,
    weight_names: Sequence[str] | None = None,
    header: PathLike | Sequence[PathLike] | None = None,
    collections: Mapping[str, Any] | None = None,
    nominal_weight: str | None = None,
    rows: Mapping[str, Any] | None = None,
    missing: Sequence[float] = (),
    events: str = "plain",
    branches: Sequence[str] = (),
) -> Iterator[Reader]:
    """Open a file of events with the reading keys of a process, and yield its reader."""
    if format not in _FORMATS:
        raise RefinableError(f"`format` must be one of {', '.join(_FORMATS)}, not {format!r}.")
    if events not in ("plain", "coffea"):
        raise RefinableError(f"`events` must be plain or coffea, not {events!r}.")
    is_coffea = events == "coffea"
    if collections and is_coffea:
        raise RefinableError(
            f"With `events: coffea`, {location} keeps its own names. Remove `collections`."
        )
    if branches and not is_coffea:
        raise RefinableError(f"{location}: `branches` needs `events: coffea`. Use `collections`.")
    names = None if weight_names is None else list(map(str, weight_names))
    require_distinct(names or [], "`weight_names`")
    headers = read_headers(header_paths(header))
    request = Request(
        str(location),
        tree,
        names,
        headers,
        collections or {},
        nominal_weight,
        rows or {},
        missing,
        is_coffea,
        branches,
    )
    with _open(request, format) as reader:
        contents = reader.contents
        if contents.events == 0:
            yield reader
            return
        if (rows or missing) and contents.format != "table":
            raise RefinableError(f"{location} is not a flat table. Remove `rows` and `missing`.")
        if is_coffea and not contents.is_coffea:
            raise RefinableError(
                f"{location} is neither Delphes nor NanoAOD, so coffea has no schema for it. "
                "Write `events: plain` under its process."
            )
        if nominal_weight == SIGN and SIGN not in contents.weights:
            reader.keeps_signs_only = True
        elif nominal_weight is not None:
            contents.nominal_weight = contents.find_weight(nominal_weight)
        yield reader


def _open(request: Request, format: str) -> AbstractContextManager[Reader]:
    location = request.location
    kind = file_kind(location)
    if kind == "root":
        from refinable.inputs.readers.root import open_root

        return open_root(request, format)
    found = {"lhe": "lhe", "parquet": "table", "csv": "table"}.get(kind)
    if found is None:
        raise RefinableError(
            f"{location} is a {kind.replace('_', ' ')} file, from which no events are read. "
            "List it under `header`."
        )
    if format not in ("auto", found):
        raise RefinableError(f"{location} is {kind}, not {format}. Correct or remove `format`.")
    readers: dict[str, Callable[..., Reader]] = {
        "lhe": LheReader,
        "parquet": ParquetReader,
        "csv": CsvReader,
    }
    return nullcontext(readers[kind](request))
