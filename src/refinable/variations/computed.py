"""Weights that are computed from the objects of each selected event."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import awkward as ak
import numpy as np
import pyarrow as pa

from refinable.errors import RefinableError
from refinable.events.event_sets import EventSet, object_column, stored_columns
from refinable.events.outcomes import per_event
from refinable.events.selection import Selected, naming_missing_fields, requirements
from refinable.events.shifting import Shift, shifted
from refinable.inputs.parquet import to_records
from refinable.inputs.skims import Skim
from refinable.storage import PathLike
from refinable.variations.scale_factors import LeptonFactor, ScaleFactor
from refinable.variations.weights import Array, origins, selected


def function_weights(
    skims: Sequence[PathLike],
    events: EventSet,
    function: Callable[..., Any],
    points: Sequence[Mapping[str, float]],
    options: Mapping[str, Any] | None = None,
    calibrations: Sequence[Shift] = (),
) -> Array:
    """Return the weights times ``function(events, **point, **options)``, as (events, points)."""
    label = f"`{getattr(function, '__name__', function)}`"

    def ratio(chunk: ak.Array, point: Mapping[str, float]) -> Array:
        values = function(shifted(chunk, ()), **point, **(options or {}))
        values = per_event(values, f"The result of {label}", [len(chunk)], np.nan)
        if faults := int(np.sum(~(np.isfinite(values) & (values >= 0)))):
            raise RefinableError(
                f"At {dict(point)}, {label} is negative, missing, NaN or infinite for {faults} "
                f"of {len(chunk)} events in a chunk. It must return the ratio of two weights."
            )
        return values

    def ratios(_: Skim, chosen: Selected) -> Array:
        chunk = chosen.events
        if not np.allclose(ratio(chunk, dict.fromkeys(points[0], 0.0)), 1, rtol=0, atol=1e-6):
            raise RefinableError(
                f"{label} is not 1 where its parameters are 0. It must return the ratio to the "
                "nominal weight, such as 1.1**nu."
            )
        return np.column_stack([ratio(chunk, point) for point in points])

    objects = None if calibrations else requirements(function)
    return _reweighted(skims, events, ratios, len(points), objects, calibrations)


def lepton_weights(
    skims: Sequence[PathLike],
    events: EventSet,
    nus: Sequence[float],
    *,
    correction: PathLike,
    options: Mapping[str, Any] | None = None,
) -> Array:
    """Return the weights times the product over leptons of (1 + ΔSF/SF)^ν, as (events, nus)."""
    return factor_weights(skims, events, LeptonFactor(correction, options), nus)


def factor_weights(
    skims: Sequence[PathLike],
    events: EventSet,
    factor: ScaleFactor | Mapping[PathLike, ScaleFactor],
    nus: Sequence[float],
    calibrations: Sequence[Shift] = (),
) -> Array:
    """Return the weights with ``factor`` varied to each of ``nus``, as (events, nus).

    A mapping gives each of the skims its own factor.
    """

    def ratios(skim: Skim, chosen: Selected) -> Array:
        return (factor[skim.path] if isinstance(factor, Mapping) else factor).ratios(chosen, nus)

    return _reweighted(skims, events, ratios, len(nus), None, calibrations)


def _reweighted(
    skims: Sequence[PathLike],
    events: EventSet,
    ratios: Callable[[Skim, Selected], Array],
    count: int,
    objects: Sequence[str] | None,
    calibrations: Sequence[Shift],
) -> Array:
    """The weights times the ``count`` ratios that ``ratios`` gives for the selected events."""
    result = np.empty((len(events.ids), count))
    for skim, span in origins(skims, events):
        for block, rows, place in selected(skim.blocks(objects=objects), events, span):
            if len(rows):
                chosen = {name: _objects(events, name, place) for name in events.objects}
                with naming_missing_fields(skim.contents):
                    stored = block.take(rows).events(events.metadata.get(skim.digest))
                    chunk = Selected(shifted(stored, calibrations), chosen, skim.contents)
                    result[place] = ratios(skim, chunk) * events.weight[place, None]
    return result


def _objects(events: EventSet, name: str, place: slice) -> ak.Array:
    prefix = object_column(name)
    table = pa.concat_tables(stored_columns(events, prefix, place))
    return ak.Array(to_records({c.removeprefix(prefix): table[c] for c in table.column_names}))
