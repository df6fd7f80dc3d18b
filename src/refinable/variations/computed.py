"""Weights that are computed from the objects of each selected event."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np

from refinable.errors import RefinableError
from refinable.events.event_sets import EventSet
from refinable.events.selection import naming_missing_fields, per_event, requirements
from refinable.inputs.messages import with_defaults
from refinable.storage import PathLike
from refinable.variations.corrections import Correction, flatten, subset
from refinable.variations.weights import Array, origins, selected

_LEPTON_OPTIONS: dict[str, Any] = {
    "electron": "electron",
    "muon": "muon",
    "inputs": {},
    "central": "central",
    "up": "up",
    "min_pt": 20.0,
    "max_eta": 2.5,
}


def function_weights(
    skims: Sequence[PathLike],
    events: EventSet,
    function: Callable[..., Any],
    points: Sequence[Mapping[str, float]],
    options: Mapping[str, Any] | None = None,
) -> Array:
    """Return the weights times ``function(events, **point, **options)``, as (events, points)."""
    label = f"`{getattr(function, '__name__', function)}`"

    def ratio(chunk: ak.Array, point: Mapping[str, float]) -> Array:
        # A new wrapper, in case the function assigns to its argument.
        values = function(ak.Array(chunk), **point, **(options or {}))
        values = per_event(values, f"The result of {label}", [len(chunk)], np.nan)
        if faults := int(np.sum(~(np.isfinite(values) & (values >= 0)))):
            raise RefinableError(
                f"At {dict(point)}, {label} is negative, missing, NaN or infinite for {faults} "
                f"of {len(chunk)} events in a chunk. It must return the ratio of two weights."
            )
        return values

    def ratios(chunk: ak.Array) -> Array:
        if not np.allclose(ratio(chunk, dict.fromkeys(points[0], 0.0)), 1, rtol=0, atol=1e-6):
            raise RefinableError(
                f"{label} is not 1 where its parameters are 0. It must return the ratio to the "
                "nominal weight, such as 1.1**nu."
            )
        return np.column_stack([ratio(chunk, point) for point in points])

    return reweighted(skims, events, ratios, len(points), requirements(function))


def lepton_weights(
    skims: Sequence[PathLike],
    events: EventSet,
    nus: Sequence[float],
    *,
    correction: PathLike,
    options: Mapping[str, Any] | None = None,
) -> Array:
    """Return the weights times the product over leptons of (1 + ΔSF/SF)^ν, as (events, nus)."""
    settings = with_defaults(options, _LEPTON_OPTIONS, "A lepton scale factor")
    corrections = {
        name: Correction(correction, settings[name.lower()], settings["inputs"])
        for name in ("Electron", "Muon")
        if settings[name.lower()]
    }
    if not corrections:
        raise RefinableError("A lepton scale factor needs `options.electron` or `options.muon`.")

    def ratios(chunk: ak.Array) -> Array:
        log_ratio = np.zeros(len(chunk))
        for name, factor in corrections.items():
            leptons, owner = flatten(chunk[name])
            inside = accepted(leptons, settings)
            central, up = (factor(subset(leptons, inside), settings[k]) for k in ("central", "up"))
            if np.any(central <= 0) or np.any(up <= 0.5 * central):
                raise RefinableError(
                    f"{factor.label}: `{settings['central']}` and `{settings['up']}` must both "
                    "give positive scale factors; the second is not the uncertainty alone."
                )
            log_ratio += np.bincount(owner[inside], np.log(up / central), len(chunk))
        return np.exp(np.outer(log_ratio, nus))

    return reweighted(skims, events, ratios, len(nus), list(corrections))


def accepted(objects: Mapping[str, Any], settings: Mapping[str, Any]) -> Any:
    """Return which ``objects`` pass the `min_pt` and `max_eta` of ``settings``."""
    return (objects["pt"] > settings["min_pt"]) & (np.abs(objects["eta"]) < settings["max_eta"])


def reweighted(
    skims: Sequence[PathLike],
    events: EventSet,
    ratios: Callable[[ak.Array], Array],
    count: int,
    objects: Sequence[str] | None,
) -> Array:
    """Return the weights times the ``count`` ratios that ``ratios`` gives for selected events."""
    result = np.empty((len(events.ids), count))
    for skim, span in origins(skims, events):
        for block, rows, place in selected(skim.blocks(objects=objects), events, span):
            if len(rows):
                with naming_missing_fields(skim.contents):
                    result[place] = ratios(block.take(rows).events()) * events.weight[place, None]
    return result
