"""Rescale jets, and bring the missing momentum, their order and the indices into them along."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from refinable.events.shifting import is_nano
from refinable.inputs.skims import RENAMED
from refinable.variations.objects import Objects

# NanoEvents have several, and the processor may use any.
_MISSING_MOMENTA = ("MET", "PFMET", "PuppiMET", "MissingET", "PuppiMissingET")
# DelphesSchema has the second spellings too.
_SCALED = ("pt", "mass", "PT", "Mass")
_INDEX = re.compile(r"(\w+)Idx\d?(G?)")


def rescaled(
    jets: Objects, factor: NDArray[Any], settings: Mapping[str, Any], has_own_met: bool
) -> ak.Array:
    """Return the events with the pt and mass of all their ``jets`` multiplied by ``factor``."""
    events = ak.Array(jets.events)
    pt = jets["pt"].astype(np.float64)
    change = pt * (factor - 1) * jets.passing(settings["in_met"])
    for name in _missing_momenta(events, settings["met"], has_own_met):
        events[name] = _recoiled(events[name], jets, change)
    scaled = {key: jets[key] * factor for key in _SCALED if key in events[jets.name].fields}
    # Processors may take the first jets for the leading ones.
    # Complex numbers sort as pairs do, and far faster than by `lexsort` if nearly in order.
    keys = np.column_stack([jets.owner, np.nan_to_num(-pt * factor, nan=np.inf)]).view(complex)
    order = np.argsort(keys.ravel(), kind="stable")
    is_moved = bool(np.any(order != np.arange(len(order))))
    events[jets.name] = _rebuilt(events[jets.name], scaled, order if is_moved else None)
    if is_moved:
        _follow(events, jets, np.argsort(order))
    return events


def _missing_momenta(events: ak.Array, named: str | None, is_given: bool) -> list[str]:
    present = [name for name in _MISSING_MOMENTA if name in events.fields]
    return present if present and is_nano(events) and not is_given else [*filter(None, [named])]


def _recoiled(met: ak.Array, jets: Objects, change: NDArray[np.float64]) -> ak.Array:
    is_delphes = "MET" in met.fields
    size, phi = (ak.to_numpy(met[k]).astype(float) for k in ("MET" if is_delphes else "pt", "phi"))
    x, y = (
        size * axis(phi) - np.bincount(jets.owner, change * axis(jets["phi"]), len(met))
        for axis in (np.cos, np.sin)
    )
    size, phi = np.hypot(x, y), np.arctan2(y, x)
    fields = {"pt": size, "phi": phi}
    if is_delphes:
        fields = {"MET": size, "rho": size * np.cosh(met.Eta), "Phi": phi, "phi": phi}
    for key, values in fields.items():
        met = ak.with_field(met, values, key)
    return met


def _rebuilt(
    collection: ak.Array, fields: Mapping[str, NDArray[Any]], order: NDArray[np.intp] | None = None
) -> ak.contents.Content:
    """By hand: coffea finds a cross-reference's target only in a plain list of records."""
    lists = collection.layout
    if not (
        isinstance(lists, ak.contents.ListOffsetArray)
        and lists.content.is_record
        and (lists.offsets[0], lists.offsets[-1]) == (0, lists.content.length)
    ):
        lists = lists.to_packed().to_ListOffsetArray64(True)
    record = lists.content
    contents = [
        ak.contents.NumpyArray(fields[key]) if key in fields else record.content(key)
        for key in record.fields
    ]
    if order is not None:
        index = ak.index.Index64(order)
        contents = [ak.contents.IndexedArray.simplified(index, each) for each in contents]
    return lists.copy(content=record.copy(contents=contents))


def _follow(events: ak.Array, jets: Objects, new_place: NDArray[np.intp]) -> None:
    counts = np.bincount(jets.owner, minlength=len(events))
    starts = np.cumsum(counts) - counts
    for name, field, is_global in list(_indices_into(events, jets.name)):
        pointers = Objects.stored(events, name)
        index = pointers[field].copy()
        first = np.zeros(len(index), np.intp) if is_global else starts[pointers.owner]
        valid = (index >= 0) & (index + first < (starts + counts)[pointers.owner])
        index[valid] = new_place[(index + first)[valid]] - first[valid]
        events[name] = _rebuilt(events[name], {field: index})


def _indices_into(events: ak.Array, jets: str) -> Iterator[tuple[str, str, bool]]:
    """The fields such as `Muon.jetIdx`, and whether they count from the start of the chunk."""
    renamed = events.attrs.get(RENAMED, {})
    target = renamed.get(jets, jets).lower()
    for name in events.fields:
        source, record = renamed.get(name, name), events.layout.form.content(name)
        for field in record.fields if record.purelist_depth == 2 else ():
            if found := _INDEX.fullmatch(renamed.get(f"{name}/{field}", field)):
                # In FatJetPFCands and its like, `jet` is the kind of jet that the name begins with.
                kind = re.match(r"\w*Jet", source) if found[1] == "jet" else None
                is_flat = events[name, field].ndim == 2
                if (kind[0] if kind else found[1]).lower() == target and is_flat:
                    yield name, field, bool(found[2])
