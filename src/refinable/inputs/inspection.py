"""Looking at inputs before any job runs."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from refinable.errors import RefinableError, RefinableWarning
from refinable.inputs.contents import Contents, require_same_weights
from refinable.inputs.headers import merge, read_headers
from refinable.inputs.identity import file_fingerprint, refuse_repeats
from refinable.inputs.messages import warn
from refinable.inputs.readers import file_kind, header_paths, open_input
from refinable.inputs.skimming import CHUNK_SIZE, weighted_chunks
from refinable.inputs.smeft_fit import SmeftFit, quadratic_terms
from refinable.polynomial import term_name
from refinable.storage import PathLike

_PLAUSIBLE_CROSS_SECTIONS = (
    1e-15,
    1e12,
)  # pb; the upper end is ten times that of all pp collisions


def inspect_file(path: PathLike, **reading: Any) -> dict[str, Any]:
    """What an input or a header holds, ready for JSON. ``reading`` is as for `skim`.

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
    summary = dict.fromkeys(("tree", "sum_of_weights", "negative_weights", "cross_section"))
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
    require_same_weights(described)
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
        stated = reader.cross_section()
        low, high = _PLAUSIBLE_CROSS_SECTIONS
        if stated is not None and low < stated < high:
            found["cross_section"] = stated
        elif stated is not None:
            warn(
                f"{path} states a cross section of {stated:g} pb, which is ignored as implausible."
            )
        if contents.format == "lhe" and contents.events == 0:
            contents.format, contents.events, contents.collections = "banner", None, {}
            return contents, found
        events, total, negative = 0, 0.0, 0
        for _, nominal in weighted_chunks(reader, CHUNK_SIZE, objects=False):
            events += len(nominal)
            total += float(nominal.sum(dtype=np.float64))
            negative += int((nominal < 0).sum())
    contents.events = events
    if not events:
        warn(f"{path} has no events, and adds nothing to its sample.")
    return contents, found | {"sum_of_weights": total, "negative_weights": negative}
