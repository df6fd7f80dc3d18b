"""Read an input once, and keep the objects and every generator weight."""

import hashlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inputs.contents import NOMINAL, Contents
from refinable.inputs.messages import listing, warn
from refinable.inputs.parquet import to_numpy, write_table
from refinable.inputs.readers import open_input
from refinable.inputs.readers.base import Chunk, Reader
from refinable.inputs.skims import (
    NOMINAL_COLUMN,
    SKIM_KIND,
    field_column,
    not_finite,
    weight_column,
)
from refinable.seeds import scramble, seed_from
from refinable.storage import PathLike

CHUNK_SIZE = 100_000
_DIGEST_EVENTS = 100


def skim(
    source: PathLike, target: PathLike, *, key: str, chunk_size: int = CHUNK_SIZE, **reading: Any
) -> None:
    """Write the events of ``source`` as one Parquet file.

    The event ids derive from ``key``, the file's name in the config. ``reading`` takes the keys of
    a process: format, tree, header, weight_names, nominal_weight and collections.
    """
    if chunk_size < 1:
        raise RefinableError(f"`chunk_size` must be at least 1, not {chunk_size}.")
    with open_input(source, **reading) as reader, write_table(target, SKIM_KIND) as table:
        contents = reader.contents
        events, total, digest = 0, 0.0, hashlib.sha256()
        for chunk, nominal in weighted_chunks(reader, chunk_size):
            entries = np.arange(events, events + len(nominal))
            columns = {"event_id": scramble(entries, seed_from(key)), NOMINAL_COLUMN: nominal}
            columns |= {weight_column(contents, name): w for name, w in chunk.weights.items()}
            columns |= {field_column(name): values for name, values in chunk.fields.items()}
            table.write(columns)
            if not events:
                _add_first_events(digest, chunk)
            events += len(nominal)
            total += float(nominal.sum(dtype=np.float64))
        if not events:
            warn(f"{source} has no events, and adds nothing to its sample.")
            table.write({"event_id": np.empty(0, np.uint64)})
        contents.events = events
        table.metadata = {
            "key": key,
            "digest": f"{events}-{digest.hexdigest()[:16]}",
            "sum_of_weights": total,
            "contents": asdict(contents),
        }


def weighted_chunks(
    reader: Reader, size: int, objects: bool = True
) -> Iterator[tuple[Chunk, NDArray[np.floating]]]:
    """Each chunk with its nominal weights. At the end, weights that are not finite are counted."""
    contents = reader.contents
    faults: Counter[str] = Counter()
    for chunk in reader.chunks(size, objects):
        nominal = _nominal(chunk, contents)
        for name, values in (chunk.weights | {NOMINAL: nominal}).items():
            faults[name] += len(values) - int(np.isfinite(values).sum())
        yield chunk, nominal
    if count := faults.pop(NOMINAL, 0):
        raise not_finite(contents.source, contents.nominal_weight or NOMINAL, count)
    if faulty := [f"{name} ({count} events)" for name, count in faults.items() if count]:
        warn(
            f"{contents.source} has NaN or infinite weights, which no job may use: "
            f"{listing(faulty)}."
        )


def _add_first_events(digest: Any, chunk: Chunk) -> None:
    """Enough to recognise a copy of the file under another name."""
    for values in chunk.fields.values():
        digest.update(repr(values[:_DIGEST_EVENTS].to_pylist()).encode())
    for values in (chunk.event_weight, *chunk.weights.values()):
        digest.update(values[:_DIGEST_EVENTS].tobytes())


def _nominal(chunk: Chunk, contents: Contents) -> NDArray[np.floating]:
    name = contents.nominal_weight
    if name in chunk.weights:
        return chunk.weights[name]
    if name in chunk.fields:
        return to_numpy(chunk.fields[name]).astype(np.float64)
    return chunk.event_weight
