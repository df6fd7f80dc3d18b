"""A process's selected events and their variations, with weights in picobarns."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.events.event_sets import EventSet
from refinable.events.folds import is_held_out, resampled
from refinable.events.normalisation import (
    Normalisation,
    generated_weight,
    picobarns_per_weight,
    warn_of_uncounted,
)
from refinable.variations.smeft_samples import padded, read_pooled
from refinable.variations.stored import read_weights

Array = NDArray[np.floating]


@dataclass(frozen=True)
class SimulatedProcess:
    name: str
    events: EventSet
    """With those of its SMEFT samples."""
    smeft_file: str | None
    varied_files: Mapping[str, str | Sequence[str]]
    """By group: its weight columns, or one event set for each base point."""
    points: Mapping[str, Sequence[Sequence[float]]]
    normalisation: Normalisation
    alternatives: Mapping[str, Sequence[Normalisation]]
    """The groups that are independent samples, with one for each base point."""
    held_out_share: float | None
    """None if the surrogates are cross-fitted."""
    replica: int | None
    shape_only: Collection[str]
    """The groups whose base points are scaled to the nominal's yield."""
    counted: Callable[[EventSet], NDArray[np.bool_]]
    """Which events count in that yield."""
    shifted_samples: Mapping[str, Sequence[Sequence[str]]]
    """By calibration, the event sets of the SMEFT samples at each base point."""
    is_estimate: bool

    @cached_property
    def scale(self) -> float:
        """The factor from generator weights to pb."""
        return picobarns_per_weight(self.name, self.events, self.normalisation)

    @property
    def is_subtracted(self) -> bool:
        """Whether it is a background from data from which some simulation is taken off."""
        return self.is_estimate and bool((self.events.weight < 0).any())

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
            samples = self.shifted_samples.get(group, [()] * len(files))
            varied = [
                (own, self._factors(own, self._scale_of(group, point, own)) * own.weight)
                for point, own in enumerate(map(read_pooled, files, samples))
            ]
        if group in self.shape_only:
            varied = [(own, self._at_nominal_yield(group, own, weight)) for own, weight in varied]
        return dict(zip(map(tuple, self.points[group]), varied, strict=True))

    def _at_nominal_yield(self, group: str, events: EventSet, weight: Array) -> Array:
        wanted = self.weight[self.counted(self.events)].sum()
        found = weight[self.counted(events)].sum()
        if wanted > 0 and not found > 0:
            raise RefinableError(
                f"{group} leaves {self.name} no yield, so it has no shape. Add events, or take "
                f"{self.name} out of that nuisance."
            )
        return weight * (wanted / found) if wanted > 0 else weight

    def _factors(self, events: EventSet, scale: float) -> Array:
        return scale * resampled(events.ids, self.replica)

    def _columns(self, path: str) -> Array:
        columns = padded(read_weights(path), len(self.events.ids))
        return columns * self._factors(self.events, self.scale)[:, None]

    def _scale_of(self, group: str, point: int, events: EventSet) -> float:
        if group not in self.alternatives:
            return self.scale
        # Unless it states its own, it has the process's cross section before the selection, so
        # that a change of acceptance changes the rate.
        own = self.alternatives[group][point]
        name = f"{group} of {self.name}"
        warn_of_uncounted(name, events, own)
        if own.cross_section or own.fiducial_cross_section:
            return picobarns_per_weight(name, events, own)
        before_cuts = self.scale * generated_weight(self.name, self.events, self.normalisation)
        return before_cuts * (own.relative_cross_section or 1) / generated_weight(name, events, own)
