"""A process's selected events and their variations, with weights in picobarns."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.events import EventSet, read_event_set
from refinable.jobs.normalisation import picobarns_per_weight
from refinable.jobs.training_data import is_held_out, read_weights, resampled

Array = NDArray[np.floating]


class SimulatedProcess:
    """Loaded from what `plan.likelihood.simulation` lists; a bootstrap replica if params say so."""

    def __init__(self, name: str, inputs: dict[str, Any], params: dict[str, Any]) -> None:
        self.name, self.params = name, params
        self.files, self.settings = inputs["processes"][name], params["processes"][name]
        self.events = read_event_set(self.files["events"])
        self.scale = picobarns_per_weight(name, self.events, self.settings["normalisation"])
        self.weight = self.factors(self.events) * self.events.weight

    def factors(self, events: EventSet, scale: float | None = None) -> Array:
        """From generator weights to picobarns, event by event."""
        return (scale or self.scale) * resampled(events.ids, self.params.get("replica"))

    def held_out(self, events: EventSet) -> NDArray[np.bool_]:
        return is_held_out(events.ids, self.params["held_out"])

    @cached_property
    def smeft(self) -> Array | None:
        return self._columns(self.files["smeft"]) if self.files["smeft"] else None

    def variations(self, group: str) -> dict[tuple[float, ...], tuple[EventSet, Array]]:
        files = self.files["varied"][group]
        if isinstance(files, str):
            varied = [(self.events, column) for column in self._columns(files).T]
        else:
            sets = list(map(read_event_set, files))
            varied = [(s, self.factors(s, self._scale_of(group, s)) * s.weight) for s in sets]
        return dict(zip(map(tuple, self.params["points"][group]), varied, strict=True))

    def _columns(self, path: str) -> Array:
        return read_weights(path) * self.factors(self.events)[:, None]

    def _scale_of(self, group: str, events: EventSet) -> float:
        if group not in self.settings["alternatives"]:
            return self.scale
        # An alternative sample has the process's cross section unless it states its own.
        own = self.settings["alternatives"][group]
        if not any(key.endswith("cross_section") for key in own):
            nominal = self.settings["normalisation"]
            own = own | {key: nominal[key] for key in nominal if key.endswith("cross_section")}
        return picobarns_per_weight(f"{group} of {self.name}", events, own)
