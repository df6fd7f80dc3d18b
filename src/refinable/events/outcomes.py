"""What a processor returns for one chunk of events, checked and as flat arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import awkward as ak
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inputs.readers.base import list_array

FIRST_STEP = "stored"
OWN_NAME = "refinable"
"""Of the method, or the key, by which a processor that fills histograms also serves us."""
_PARTS = {"cuts", "features", "weights", "objects"}


@dataclass(frozen=True)
class Outcome:
    steps: list[str]
    masks: NDArray[np.bool_]
    """The events that are left after each step."""
    features: dict[str, NDArray[np.float32]]
    """Of the events that pass every cut."""
    factor: NDArray[np.float64] | None
    """The product of the central weights of every event; NaN where one is missing."""
    variations: dict[str, NDArray[np.float64]]
    """That product under each variation of coffea's `Weights`, for the events that pass."""
    objects: Mapping[str, Any]
    """As they were returned."""

    def narrowed(self, step: str, kept: NDArray[np.bool_]) -> "Outcome":
        """Return the cuts and the features after one more cut, on the events that pass."""
        mask = self.masks[-1].copy()
        mask[mask] = kept
        features = {name: values[kept] for name, values in self.features.items()}
        masks = np.vstack([self.masks, mask])
        return Outcome([*self.steps, step], masks, features, None, {}, {})

    def object_columns(self, events: ak.Array) -> dict[str, dict[str, pa.Array]]:
        """Return the fields of the selected objects, for those of ``events`` that pass."""
        return {
            str(name): _columns(_selected_objects(name, objects, events, self.masks[-1]))
            for name, objects in self.objects.items()
        }


def run_processor(processor: Any, events: ak.Array) -> Outcome:
    """Return what ``processor`` makes of ``events``."""
    method = method_of(processor)
    parts = _own_part(getattr(processor, method)(events))
    # coffea's classes are known by their methods, since a plain processor need not import it.
    cuts, weights = parts.get("cuts", {}), parts.get("weights", {})
    if hasattr(cuts, "require"):
        parts["cuts"] = {name: cuts.all(name) for name in cuts.names}
    varied = {}
    if hasattr(weights, "variations"):
        parts["weights"] = {"Weights": weights.weight()}
        with np.errstate(divide="ignore", invalid="ignore"):
            varied = {name: weights.weight(name) for name in sorted(weights.variations)}
    if (
        set(parts) - _PARTS
        or not all(isinstance(part, Mapping) for part in parts.values())
        or not parts.get("features")
    ):
        raise RefinableError(
            f"{type(processor).__name__}.{method} must return "
            '{"cuts": {name: mask}, "features": {name: values}}, with at least one feature. '
            f'It may add "weights" and "objects". Beside histograms, put all that under the key '
            f'"{OWN_NAME}", or return it from a method `{OWN_NAME}(self, events)`.'
        )
    cuts = parts.get("cuts", {})
    masks = _masks(cuts, len(events))
    passed = masks[-1]
    return Outcome(
        [FIRST_STEP, *map(str, cuts)],
        masks,
        {str(name): _feature(name, values, passed) for name, values in parts["features"].items()},
        _product(parts["weights"], passed) if parts.get("weights") else None,
        {name: _of_passing(w, f"The weight `{name}`", passed) for name, w in varied.items()},
        parts.get("objects", {}),
    )


def method_of(processor: Any) -> str:
    """Return the name of the method that we call."""
    return OWN_NAME if callable(getattr(processor, OWN_NAME, None)) else "process"


def _own_part(result: Any) -> dict[str, Any]:
    """Our key's value, which may be under the dataset's name, or else the whole result."""
    if not isinstance(result, Mapping):
        return {}
    if not set(result) <= _PARTS:
        levels = (result, *(each for each in result.values() if isinstance(each, Mapping)))
        if len(own := [level[OWN_NAME] for level in levels if OWN_NAME in level]) == 1:
            return dict(own[0]) if isinstance(own[0], Mapping) else {}
    return dict(result)


def per_event(values: Any, what: str, lengths: Sequence[int], missing: Any) -> NDArray[Any]:
    """Return ``values`` from the analyst's code as a flat array, with ``missing`` for None."""
    if type(values).__name__ == "column_accumulator":
        values = values.value
    if isinstance(values, ak.Array) and values.ndim == 1:
        values = ak.to_numpy(values)
    if np.ma.isMaskedArray(values):
        is_flag = isinstance(missing, bool)
        values = np.ma.filled(values if is_flag else values.astype(np.float64), missing)
    if not isinstance(values, ak.Array):
        values = np.asarray(values)
        if values.ndim == 1 and len(values) in lengths and values.dtype.kind in "biuf":
            return values
    found = values.type if isinstance(values, ak.Array) else f"{values.shape} of {values.dtype}"
    expected = " or ".join(map(str, dict.fromkeys(lengths)))
    raise RefinableError(f"{what} must be one number per event ({expected} here), not {found}.")


def _masks(cuts: Mapping[str, Any], count: int) -> NDArray[np.bool_]:
    masks = np.ones((len(cuts) + 1, count), dtype=bool)
    for index, (name, values) in enumerate(cuts.items()):
        mask = per_event(values, f"The cut `{name}`", [count], False)
        if mask.dtype != bool:
            raise RefinableError(f"The cut `{name}` must be true or false, not {mask.dtype}.")
        masks[index + 1] = masks[index] & mask
    return masks


def _of_passing(values: Any, what: str, passed: NDArray[np.bool_]) -> NDArray[Any]:
    column = per_event(values, what, [len(passed), int(passed.sum())], np.nan)
    return column[passed] if len(column) == len(passed) else column


def _feature(name: str, values: Any, passed: NDArray[np.bool_]) -> NDArray[np.float32]:
    with np.errstate(over="ignore"):
        column = _of_passing(values, f"The feature `{name}`", passed).astype(np.float32)
    if infinite := int(np.isinf(column).sum()):
        raise RefinableError(
            f"The feature `{name}` is infinite in {infinite} selected events of a chunk. "
            "Cut them, or return NaN for a missing value."
        )
    return column


def _product(weights: Mapping[str, Any], passed: NDArray[np.bool_]) -> NDArray[np.float64]:
    product = np.ones(len(passed))
    for name, values in weights.items():
        column = per_event(values, f"The weight `{name}`", [len(passed), int(passed.sum())], np.nan)
        factor = np.full(len(passed), np.nan)
        factor[slice(None) if len(column) == len(passed) else passed] = column
        if faults := int((passed & ~np.isfinite(factor)).sum()):
            raise RefinableError(
                f"The weight `{name}` is missing, NaN or infinite in {faults} selected events of "
                "a chunk. Give those a factor of 1, or cut them."
            )
        product *= np.where(np.isfinite(factor), factor, np.nan)
    return product


def _selected_objects(
    name: str, objects: Any, events: ak.Array, passed: NDArray[np.bool_]
) -> ak.Array:
    is_array = isinstance(objects, ak.Array) and len(objects) in (len(passed), passed.sum())
    if is_array and len(objects) == len(passed):
        objects = objects[passed]
    if is_array and not objects.fields and objects.ndim == 2 and name in events.fields:
        objects = events[name][passed][objects]
    if not is_array or not objects.fields or objects.ndim > 2:
        raise RefinableError(
            f"`objects.{name}` must be the selected objects of each event, as in "
            "`events.Muon[events.Muon.pt > 20]`, or a mask for the collection of that name."
        )
    if objects.ndim == 1:
        return ak.singletons(objects)
    return ak.drop_none(ak.fill_none(objects, [], axis=0), axis=1)


def _columns(objects: ak.Array) -> dict[str, pa.Array]:
    counts = ak.to_numpy(ak.num(objects))
    columns = {}
    # coffea's global indices mean nothing outside their chunk.
    for field in sorted(name for name in objects.fields if not name.endswith("IdxG")):
        if (values := objects[field]).ndim == 2 and not values.fields:
            flat = ak.to_numpy(ak.flatten(values))
            if flat.dtype.kind in "biuf":
                columns[field] = list_array(counts, np.ma.filled(flat.astype(np.float64), np.nan))
    return columns
