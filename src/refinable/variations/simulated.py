"""A process's selected events and their variations, with weights in picobarns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from refinable.events.event_sets import EventSet, read_event_set
from refinable.events.folds import is_held_out, resampled
from refinable.events.normalisation import (
    Normalisation,
    generated_weight,
    picobarns_per_weight,
    warn_of_uncounted,
)
from refinable.variations.stored import read_weights

Array = NDArray[np.floating]


@dataclass(frozen=True)
class SimulatedProcess:
    name: str
    events: EventSet
    smeft_file: str | None
    varied_files: Mapping[str, str | Sequence[str]]
    """By group: its weight columns, or one event set for each base point."""
    points: Mapping[str, Sequence[Sequence[float]]]
    normalisation: Normalisation
    alternatives: Mapping[str, Normalisation]
    """The groups that are independent samples."""
    held_out_share: float | None
    """None if the surrogates are cross-fitted."""
    replica: int | None = None

    @cached_property
    def scale(self) -> float:
        """The factor from generator weights to pb."""
        return picobarns_per_weight(self.name, self.events, self.normalisation)

    @cached_property
    def weight(self) -> Array:
        """The nominal weights in pb."""
        return self._factors(self.events, self.scale) * self.events.weight

    @cached_property
    def smeft(self) -> Array | None:
        """The weights' SMEFT coefficients in pb, as (events, terms)."""
        return self._columns(self.smeft_file) if self.smeft_file else None

    def held_out(self, events: EventSet) -> NDArray[np.bool_]:
        """Return which of ``events`` are scored by surrogates that did not train on them."""
        return is_held_out(events.ids, self.held_out_share or 1.0)

    def variations(self, group: str) -> dict[tuple[float, ...], tuple[EventSet, Array]]:
        """Return a group's events and their weights in pb, by base point."""
        files = self.varied_files[group]
        if isinstance(files, str):
            varied = [(self.events, column) for column in self._columns(files).T]
        else:
            sets = list(map(read_event_set, files))
            varied = [(s, self._factors(s, self._scale_of(group, s)) * s.weight) for s in sets]
        return dict(zip(map(tuple, self.points[group]), varied, strict=True))

    def _factors(self, events: EventSet, scale: float) -> Array:
        return scale * resampled(events.ids, self.replica)

    def _columns(self, path: str) -> Array:
        return read_weights(path) * self._factors(self.events, self.scale)[:, None]

    def _scale_of(self, group: str, events: EventSet) -> float:
        if group not in self.alternatives:
            return self.scale
        # Unless it states its own, it has the process's cross section before the selection, so
        # that a change of acceptance changes the rate.
        own = self.alternatives[group]
        name = f"{group} of {self.name}"
        warn_of_uncounted(name, events, own)
        if own.cross_section or own.fiducial_cross_section:
            return picobarns_per_weight(name, events, own)
        before_cuts = self.scale * generated_weight(self.name, self.events, self.normalisation)
        return before_cuts * (own.relative_cross_section or 1) / generated_weight(name, events, own)
