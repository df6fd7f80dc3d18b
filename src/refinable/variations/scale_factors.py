"""Scale factors of leptons and of pile-up: a central weight for each event, and its variation."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from refinable.errors import RefinableError
from refinable.events.selection import Selected
from refinable.storage import PathLike
from refinable.variations.corrections import Correction, corrections_of
from refinable.variations.objects import Objects, corrected_objects
from refinable.variations.options import settings_of
from refinable.variations.weights import Array


class ScaleFactor(ABC):
    @abstractmethod
    def __call__(self, selected: Selected) -> Array:
        """Return the central weight of each event."""

    @abstractmethod
    def ratios(self, selected: Selected, nus: Sequence[float]) -> Array:
        """Return the weight at each of ``nus`` over the central one, as (events, nus)."""


class LeptonFactor(ScaleFactor):
    """The product over leptons of SF · (SF_up / SF)^ν, or with SF_down for ν < 0 if it is named."""

    def __init__(self, correction: PathLike, options: Mapping[str, Any] | None) -> None:
        self.given = options or {}
        self.settings = settings = settings_of("lepton_sf", options)
        flavours = [flavour for flavour in ("electron", "muon") if settings[flavour]]
        if not flavours:
            raise RefinableError(
                "A lepton scale factor needs `options.electron` or `options.muon`."
            )
        found = corrections_of(correction, settings, *(settings[key] for key in flavours))
        self.corrections = dict(zip(flavours, found, strict=True))

    def __call__(self, selected: Selected) -> Array:
        products = [leptons.product(central) for _, leptons, central in self._each(selected)]
        return np.prod(products, axis=0)

    def ratios(self, selected: Selected, nus: Sequence[float]) -> Array:
        sides = {side: np.ones(len(selected.events)) for side in ("up", "down")}
        for factor, leptons, central in self._each(selected):
            for side in filter(self.settings.get, sides):
                varied = factor(leptons, self.settings[side])
                if side == "up" and np.any(varied <= 0.5 * central):
                    raise self._not_a_factor(factor)
                # Some published bins have an uncertainty of 100% or more.
                sides[side] *= leptons.product(np.maximum(varied, 0) / central)
        return powers(sides["up"], sides["down"] if self.settings["down"] else 1 / sides["up"], nus)

    def _each(self, selected: Selected) -> Iterator[tuple[Correction, Objects, Array]]:
        for flavour, factor in self.corrections.items():
            name = self.settings[f"{flavour}s"]
            leptons = corrected_objects(selected, name, self.settings, self.given)
            central = factor(leptons, self.settings["central"])
            if np.any(central <= 0):
                raise self._not_a_factor(factor)
            yield factor, leptons, central

    def _not_a_factor(self, factor: Correction) -> RefinableError:
        return RefinableError(
            f"{factor.label}: `{self.settings['central']}` and `{self.settings['up']}` must both "
            "give positive scale factors; the second is not the uncertainty alone."
        )


class PileupFactor(ScaleFactor):
    """A weight w for the whole event, which ν multiplies by (w_up / w)^ν or (w_down / w)^−ν."""

    def __init__(self, correction: PathLike, options: Mapping[str, Any] | None) -> None:
        self.settings = settings = settings_of("pileup", options)
        (self.correction,) = corrections_of(correction, settings, settings["name"])

    def __call__(self, selected: Selected) -> Array:
        return self._weights(selected, "central")

    def ratios(self, selected: Selected, nus: Sequence[float]) -> Array:
        central = self(selected)
        up, down = (ratio(self._weights(selected, side), central) for side in ("up", "down"))
        return powers(up, down, nus)

    def _weights(self, selected: Selected, which: str) -> Array:
        weights = self.correction(Objects(selected.events), self.settings[which])
        if np.any(weights < 0):
            raise RefinableError(f"{self.correction.label} gives negative weights.")
        return weights


def powers(up: Array, down: Array, nus: Sequence[float]) -> Array:
    """Return the ratios at ``nus``, as (events, nus), from those at +1 and −1."""
    return np.column_stack([(up if nu > 0 else down) ** abs(nu) for nu in nus])


def ratio(varied: Array, central: Array) -> Array:
    """Return ``varied`` over ``central``, and 1 where that is 0."""
    return np.divide(varied, central, out=np.ones(len(central)), where=central != 0)
