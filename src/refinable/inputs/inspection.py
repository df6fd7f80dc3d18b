"""Looking at inputs before any job runs."""

import warnings
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError, RefinableWarning
from refinable.inputs.contents import Contents, refuse_unknown_triggers, require_same_weights
from refinable.inputs.headers import merge, read_headers
from refinable.inputs.identity import file_fingerprint, refuse_repeats
from refinable.inputs.messages import listing, warn
from refinable.inputs.readers import file_kind, header_paths, open_input
from refinable.inputs.readers.base import Chunk
from refinable.inputs.readers.tables import TableReader
from refinable.inputs.skimming import CHUNK_SIZE, plausible_cross_section, weighted_chunks
from refinable.inputs.smeft_fit import SmeftFit, quadratic_terms
from refinable.inputs.table_hints import table_hints
from refinable.polynomial import term_name
from refinable.storage import PathLike


def inspect_file(path: PathLike, **reading: Any) -> dict[str, Any]:
    """Return what an input or a header holds, ready for JSON. ``reading`` is as for `skim`.

    Warnings are returned under ``warnings``, not raised.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RefinableWarning)
        kind = file_kind(path)
        found: dict[str, Any]
        if kind in ("hepmc", "reweight_card", "param_card"):
            contents, found = _header_file(path, kind, reading), {}
        else:
            contents, found = _event_file(path, reading)
        coefficients, determined, undetermined = quadratic_terms(contents)
    summary: dict[str, Any] = dict.fromkeys(
        ("tree", "sum_of_weights", "negative_weights", "cross_section")
    )
    summary |= {"generated_weight": None, "labels": {}, "taggers": [], "missing_markers": []}
    summary |= {"simulated_at_sm": not contents.reference_point, "is_observed": False}
    messages = [str(w.message) for w in caught if issubclass(w.category, RefinableWarning)]
    return (
        asdict(contents)
        | summary
        | found
        | {
            "coefficients": coefficients,
            "determined_terms": list(map(term_name, determined)),
            "undetermined_terms": list(map(term_name, undetermined)),
            "warnings": list(dict.fromkeys(messages)),
        }
    )


def check_sample(
    files: Sequence[PathLike],
    *,
    requires: Iterable[str] = (),
    weights: Iterable[str] = (),
    scales: Sequence[Sequence[float]] = (),
    smeft: Mapping[str, Any] | None = None,
    is_observed: bool = False,
    **reading: Any,
) -> int | None:
    """Open each file of a sample and resolve what the jobs will ask of it, without reading events.

    Returns the number of events, or None if a format does not state it.
    """
    requires, weights = list(requires), list(weights)
    refuse_repeats((path, file_fingerprint(path)) for path in files)
    described = []
    for path in files:
        with open_input(path, **reading) as reader:
            described.append(reader.contents)
    if not is_observed:
        require_same_weights(described)
    refuse_unknown_triggers(each.absent_triggers for each in described if each.events != 0)
    for contents in described:
        if contents.events == 0:
            warn(f"{contents.source} has no events, and adds nothing to its sample.")
            continue
        contents.require(requires)
        for name in weights:
            contents.find_weight(name)
        contents.find_scales(scales)
        if smeft:
            SmeftFit(contents, **smeft)
    counts = [contents.events for contents in described]
    if all(count == 0 for count in counts):
        raise RefinableError("None of the files has events. Add files, or remove the process.")
    return None if None in counts else sum(filter(None, counts))


def count_events(path: PathLike, **reading: Any) -> int:
    """Return the number of events in a file, reading it through if its format does not say."""
    with open_input(path, **reading) as reader:
        if reader.contents.events is not None:
            return reader.contents.events
        return sum(len(chunk.event_weight) for chunk in reader.chunks(CHUNK_SIZE, objects=False))


def _header_file(path: PathLike, kind: str, reading: Mapping[str, Any]) -> Contents:
    own = read_headers([path])
    header = merge(own, read_headers(header_paths(reading.get("header"))))
    contents = Contents(str(path), kind)
    contents.name_weights(own.order or [weight.name for weight in own.definitions], header)
    if kind == "reweight_card" and not contents.smeft_points:
        warn(
            f"{path} has no usable SMEFT point: none of its {len(contents.weights)} launches sets "
            "a coefficient or names one. Use the banner of the run instead."
        )
    return contents


def _event_file(path: PathLike, reading: Mapping[str, Any]) -> tuple[Contents, dict[str, Any]]:
    with open_input(path, **reading) as reader:
        contents = reader.contents
        found: dict[str, Any] = {"tree": reader.tree_name}
        if contents.format == "lhe" and contents.events == 0:
            contents.format, contents.events, contents.collections = "banner", None, {}
            return contents, found | {"cross_section": plausible_cross_section(reader)}
        events, total, negative = 0, 0.0, 0
        faults: Counter[str] = Counter()
        for chunk, nominal in weighted_chunks(reader, CHUNK_SIZE, objects=False):
            if not events:
                found["simulated_at_sm"] = _is_at_sm(contents, chunk, nominal)
            events += len(nominal)
            total += float(nominal.sum(dtype=np.float64))
            negative += int((nominal < 0).sum())
            faults.update({name: int((~np.isfinite(w)).sum()) for name, w in chunk.weights.items()})
        found["cross_section"] = plausible_cross_section(reader)
        found["generated_weight"] = reader.generated_weight
        found["is_observed"] = reader.is_observed()
        found["taggers"] = list(reader.taggers)
        if isinstance(reader, TableReader):
            found |= table_hints(reader)
    contents.events = events
    if not events:
        warn(f"{path} has no events, and adds nothing to its sample.")
    if faulty := [f"{name} ({count} events)" for name, count in faults.items() if count]:
        warn(f"{path} has missing or infinite weights, which no job may use: {listing(faulty)}.")
    if contents.unknown_defaults and not found.get("simulated_at_sm", True):
        warn(
            f"{path} was not simulated at the SM, and some launches leave "
            f"{listing(contents.unknown_defaults)} as simulated. The points shown are wrong until "
            "you add the parameter card to `header`."
        )
    return contents, found | {"sum_of_weights": total, "negative_weights": negative}


def _is_at_sm(contents: Contents, chunk: Chunk, nominal: NDArray[np.floating]) -> bool:
    at_sm = [
        chunk.weights[name]
        for name, point in contents.smeft_points.items()
        if name in chunk.weights
        and name not in contents.partial_weights
        and not any(point.values())
    ]
    differs = any(np.abs(w - nominal).sum() > 2e-3 * np.abs(nominal).sum() for w in at_sm[:1])
    return not (differs or contents.reference_point)
