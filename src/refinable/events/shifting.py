"""Apply calibrations, and keep NanoEvents consistent afterwards."""

from collections.abc import Callable, Iterable

import awkward as ak
import numpy as np

from refinable.errors import RefinableError

Shift = Callable[[ak.Array], ak.Array]

# DelphesSchema offers these under two names.
_ALIASES = {"PT": "pt", "Eta": "eta", "Phi": "phi", "Mass": "mass"}


def is_nano(events: ak.Array) -> bool:
    """Return whether ``events`` are coffea's."""
    return "@events_factory" in events.attrs


def shifted(events: ak.Array, shifts: Iterable[Shift]) -> ak.Array:
    """Return ``events`` after each of ``shifts``, in an array that may be assigned to."""
    for shift in shifts:
        before, events = events, shift(_own_copy(events))
        if not isinstance(events, ak.Array) or len(events) != len(before):
            raise RefinableError("A calibration function must return the events, all of them.")
        if is_nano(before):
            events = _with_equal_aliases(before, ak.Array(events, attrs=dict(before.attrs)))
    return _own_copy(events)


def _own_copy(events: ak.Array) -> ak.Array:
    copy = ak.Array(events, attrs=dict(events.attrs))
    if is_nano(copy):
        copy.attrs["@original_array"] = copy  # where `matched_jet` and its like look
    return copy


def _with_equal_aliases(before: ak.Array, events: ak.Array) -> ak.Array:
    """A function may have changed `Jet.PT`, while the processor and `delta_r` read `Jet.pt`."""
    for name in set(before.fields) & set(events.fields):
        old, new = before[name], events[name]
        fields = set(old.fields) & set(new.fields)
        for pair in _ALIASES.items():
            if set(pair) <= fields and _differ(new[pair[0]], new[pair[1]]):
                stale = [field for field in pair if not _differ(old[field], new[field])]
                if len(stale) != 1:
                    raise RefinableError(
                        f"A calibration leaves {name}.{pair[0]} and {name}.{pair[1]} different. "
                        "Set both."
                    )
                events[name, stale[0]] = new[pair[1 - pair.index(stale[0])]]
        if {"MET", "Eta", "rho"} <= fields and _differ(old.MET, new.MET):
            events[name, "rho"] = new.MET * np.cosh(new.Eta)
        elif {"MET", "Eta", "rho"} <= fields and _differ(old["rho"], new["rho"]):
            events[name, "MET"] = new["rho"] / np.cosh(new.Eta)
    return events


def _differ(first: ak.Array, second: ak.Array) -> bool:
    if not (_was_read(first) or _was_read(second)):
        return False
    one, other = (ak.to_numpy(ak.flatten(each, axis=None)) for each in (first, second))
    return not np.array_equal(one, other, equal_nan=True)


def _was_read(values: ak.Array) -> bool:
    layout = values.layout
    while not layout.is_leaf:
        layout = layout.content
    return layout.is_any_materialized
