"""Read an input once, and keep the objects and every generator weight."""

import hashlib
import warnings
from collections.abc import Iterator
from dataclasses import asdict
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inputs.contents import Contents
from refinable.inputs.messages import warn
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
# In pb. The upper end is ten times that of all pp collisions.
_PLAUSIBLE_CROSS_SECTIONS = (1e-15, 1e12)


def skim(
    source: PathLike,
    target: PathLike,
    *,
    key: str,
    chunk_size: int = CHUNK_SIZE,
    most: int | None = None,
    **reading: Any,
) -> None:
    """Write the events of ``source`` as one Parquet file, or only about the first ``most``.

    The event ids derive from ``key``; the workflow gives the file's fingerprint. ``reading`` takes
    a process's keys format, tree, header, weight_names, nominal_weight, collections, rows, missing,
    events and branches.
    """
    if chunk_size < 1:
        raise RefinableError(f"`chunk_size` must be at least 1, not {chunk_size}.")
    with open_input(source, **reading) as reader, write_table(target, SKIM_KIND) as table:
        contents = reader.contents
        events, total, digest, has_own_weights = 0, 0.0, hashlib.sha256(), True
        for chunk, nominal in weighted_chunks(reader, min(chunk_size, most or chunk_size)):
            entries = events + np.arange(len(nominal)) if chunk.entries is None else chunk.entries
            columns = {"event_id": scramble(entries, seed_from(key)), NOMINAL_COLUMN: nominal}
            columns |= {weight_column(contents, name): w for name, w in chunk.weights.items()}
            columns |= {field_column(name): values for name, values in chunk.fields.items()}
            table.write(columns)
            if not events:
                _add_first_events(digest, chunk)
            events += len(nominal)
            total += float(nominal.sum(dtype=np.float64))
            has_own_weights &= np.allclose(nominal, chunk.event_weight, rtol=1e-4, atol=0)
            if most and events >= most:
                break
        if not events:
            if reader.generated_weight is None:
                warn(f"{source} has no events, and adds nothing to its sample.")
            table.write({"event_id": np.empty(0, np.uint64)})
        contents.events = events
        with warnings.catch_warnings(action="ignore"):  # no job uses what is wrong with it
            stated = plausible_cross_section(reader)
        table.metadata = {
            "key": key,
            "digest": f"{events}-{digest.hexdigest()[:16]}",
            "sum_of_weights": total,
            "cross_section": stated,
            "contents": asdict(contents),
        }
        if generated := reader.generated:
            table.metadata |= {"is_counted": True, "job": generated.job}
            if generated.weight is not None:
                table.metadata["generated"] = generated.weight if has_own_weights else nan
        # A reader of version 1 would skip these, and compute wrong numbers.
        if "generated" in table.metadata or contents.partial_weights:
            table.metadata["format_version"] = 2
        if contents.is_coffea:
            table.metadata["format_version"] = 3
        if contents.lists:
            table.metadata["format_version"] = 4


def plausible_cross_section(reader: Reader) -> float | None:
    """Return the cross section in pb that a file states, unless it cannot be right."""
    stated = reader.cross_section()
    low, high = _PLAUSIBLE_CROSS_SECTIONS
    if stated is None or low < stated < high:
        return stated
    warn(
        f"{reader.contents.source} states a cross section of {stated:g} pb, which is ignored as "
        "implausible."
    )
    return None


def weighted_chunks(
    reader: Reader, size: int, objects: bool = True
) -> Iterator[tuple[Chunk, NDArray[np.floating]]]:
    """Yield each chunk of a reader with its nominal weights. Raise if one is not finite."""
    contents, faults = reader.contents, 0
    for chunk in reader.chunks(size, objects):
        nominal = _nominal(chunk, contents)
        faults += int((~np.isfinite(nominal)).sum())
        if faults:
            continue
        if reader.keeps_signs_only:
            sizes = np.where(nominal == 0, np.inf, np.abs(nominal))
            chunk.weights = {name: w / sizes for name, w in chunk.weights.items()}
            nominal = np.sign(nominal)
        yield chunk, nominal
    if faults:
        raise not_finite(contents.source, contents.nominal, faults)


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
