"""The simulated events that a likelihood is built from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating]


class Varied(NamedTuple):
    """The events at one base point. For a variation of the weights, ``x`` is the nominal's own."""

    x: Array
    weight: Array
    ids: NDArray[np.uint64] | None = None
    """Which nominal event each is a copy of; by default, the one at its position."""
    held_out: NDArray[np.bool_] | None = None
    """By default as in the nominal, if it has as many events, and otherwise all."""


@dataclass(frozen=True)
class Simulation:
    """One process's selected events. Every weight is in pb."""

    x: Array
    weight: Array
    held_out: NDArray[np.bool_]
    """The events that are scored by surrogates that did not train on them. With cross-fitting
    that is all of them. Only these become unbinned rows."""
    smeft: Array | None = None
    """The weight's coefficients as (events, terms), ordered like the SMEFT surrogate's."""
    variations: Callable[[str], Mapping[tuple[float, ...], Any]] | None = None
    """Group to {base point: `Varied` or (x, weight)}. Bins and the matching need it."""
    columns: Callable[[str, str], Array] | None = None
    """(process, surrogate) to its prediction on the held-out events, where that is stored."""
    ids: NDArray[np.uint64] | None = None
    """As the surrogates were trained with them; by default, the events' positions."""
    describe: Callable[[int], str] | None = None
    """From an event's position to words by which the analyst can find it."""
    reuse: float = 1.0
    """The factor on its variance, where other channels rest on the same simulated events."""
    base_points: Mapping[str, Sequence[Sequence[float]]] | None = None
    """By group, if they are known without loading its `variations`."""
    is_subtracted: bool = False
    """Whether it is data less simulation, whose sum may be negative in places."""
    bin_shapes: Mapping[str, Array] = field(default_factory=dict)
    """By group, a surrogate's mean prediction as (terms, bins). The matching then measures the
    group's response along that, and not along the bins' own noisy ratios."""

    def points(self, group: str) -> Sequence[Sequence[float]]:
        """Return a group's base points."""
        if self.base_points and group in self.base_points:
            return self.base_points[group]
        return list(self.variations(group) or ()) if self.variations else []

    def scaled(self, factor: float) -> "Simulation":
        """Return these events with another cross section."""
        if factor == 1:
            return self

        def variations(group: str) -> dict[tuple[float, ...], Varied]:
            varied = self.varied(group).items()
            return {point: own._replace(weight=factor * own.weight) for point, own in varied}

        smeft = None if self.smeft is None else factor * self.smeft
        return replace(self, weight=factor * self.weight, smeft=smeft, variations=variations)

    def event_ids(self) -> NDArray[np.uint64]:
        """Return `ids`, or their default."""
        return np.arange(len(self.x), dtype=np.uint64) if self.ids is None else self.ids

    def varied(self, group: str) -> dict[tuple[float, ...], Varied]:
        """Return a group's events by base point, with the defaults filled in."""
        found = {}
        for point, given in (self.variations(group) if self.variations else {}).items():
            x, weight, ids, held_out = Varied(*given)
            alike = len(x) == len(self.x)
            if ids is None:
                ids = self.event_ids() if alike else np.arange(len(x), dtype=np.uint64)
            if held_out is None:
                held_out = self.held_out if alike else np.ones(len(x), dtype=bool)
            found[point] = Varied(x, weight, ids, held_out)
        return found
