"""The objects of a chunk as flat columns, whatever their file calls the fields."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError, suggestion
from refinable.events.selection import Selected
from refinable.inputs.messages import warn
from refinable.variations.expressions import evaluate

# For NanoEvents, which keep the names of NanoAOD and Delphes.
_SPELLINGS = {
    "btag": ("BTag",),
    "flavor": ("hadronFlavour", "Flavor"),
    "rho": ("fixedGridRhoFastjetAll", "Rho.fixedGridRhoFastjetAll", "Rho.Rho"),
}


@dataclass(frozen=True)
class Objects:
    """A collection, or without one the events themselves. The events' fields count as its own."""

    events: ak.Array
    name: str = ""
    collection: ak.Array | None = None
    kept: NDArray[np.intp] | None = None

    @classmethod
    def stored(cls, events: ak.Array, name: str) -> "Objects":
        """Return all the objects of the collection ``name``."""
        return cls(events, name, events[name])

    @cached_property
    def owner(self) -> NDArray[np.intp]:
        """The event that each object belongs to."""
        counts = 1 if self.collection is None else ak.to_numpy(ak.num(self.collection))
        return self._kept(np.repeat(np.arange(len(self.events)), counts))

    def __len__(self) -> int:
        return len(self.owner)

    def __contains__(self, field: str) -> bool:
        return self._find(field) is not None

    def __getitem__(self, field: str) -> NDArray[Any]:
        values = self._find(field)
        if values is None:
            own = () if self.collection is None else self.collection.fields
            known = [*own, *self.events.fields]
            raise RefinableError(
                f"{self.name or 'The events'}: no field `{field}`.{suggestion(field, known)} "
                "Correct it under `options`, or keep it with `collections` or `branches`."
            )
        return values

    def where(self, mask: NDArray[np.bool_]) -> "Objects":
        """Return the objects that ``mask`` keeps."""
        rows = np.flatnonzero(mask)
        return replace(self, kept=rows if self.kept is None else self.kept[rows])

    def value_of(self, expression: str) -> NDArray[Any]:
        """Return the value of an expression in the fields for each object."""
        return np.broadcast_to(evaluate(expression, self.__getitem__), len(self))

    def passing(self, condition: str | None) -> NDArray[np.bool_]:
        """Return which objects meet ``condition``; all do if it is None."""
        return self.value_of("1" if condition is None else condition).astype(bool)

    def product(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return for each event the product of its objects' ``values``."""
        products = np.ones(len(self.events))
        np.multiply.at(products, self.owner, values)
        return products

    def _kept(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if self.kept is None else values[self.kept]

    def _find(self, field: str) -> NDArray[Any] | None:
        for name in (field, *_SPELLINGS.get(field, ())):
            if self.collection is not None and name in self.collection.fields:
                return self._kept(ak.to_numpy(ak.flatten(self.collection[name])))
            values = self.events
            for key in name.split("."):
                values = values[key] if values is not None and key in values.fields else None
            if values is not None and values.ndim == 1 and not values.fields:
                return ak.to_numpy(values)[self.owner]
        return None


def in_acceptance(objects: Objects, settings: Mapping[str, Any]) -> NDArray[np.bool_]:
    """Return which ``objects`` pass the `min_pt`, `max_eta` and `where` of ``settings``."""
    inside = (objects["pt"] > settings["min_pt"]) & (np.abs(objects["eta"]) < settings["max_eta"])
    return inside & objects.passing(settings["where"])


def corrected_objects(
    selected: Selected, name: str, settings: Mapping[str, Any], given: Mapping[str, Any]
) -> Objects:
    """Return the objects that a scale factor acts on: the processor's, or else those accepted.

    The processor's are cut only by the options that the analyst has ``given``.
    """
    if name in selected.objects:
        objects = Objects(selected.events, name, selected.objects[name])
        settings = {"min_pt": -np.inf, "max_eta": np.inf, "where": None, **given}
    else:
        if name not in selected.events.fields:
            raise RefinableError(
                f"{selected.contents.source} has no {name}, and the processor returns no objects "
                f"of that name.{suggestion(name, [*selected.objects, *selected.events.fields])}"
            )
        objects = Objects.stored(selected.events, name)
        if selected.contents.format == "nanoaod" and not settings["where"]:
            warn(
                f"A scale factor acts on every stored {name} in its acceptance, identified or "
                f'not. Let the processor return those that it uses, as `"objects": {{"{name}": '
                "selected}`, or describe them under `options.where`."
            )
    return objects.where(in_acceptance(objects, settings))
