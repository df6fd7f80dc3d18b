"""The jets' energy resolution, made to match the data's by CMS's hybrid method."""

from collections.abc import Mapping
from typing import Any

import awkward as ak
import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from refinable.errors import RefinableError
from refinable.seeds import scramble, uniform_from_ids
from refinable.storage import PathLike
from refinable.variations.corrections import corrections_of
from refinable.variations.jets import rescaled
from refinable.variations.objects import Objects
from refinable.variations.options import SEPARATE_UNCERTAINTIES, settings_of

_MATCH_WITHIN_SIGMAS = 3
_LEAST_PT = 0.01
# What CMS's files give for a jet beyond their range.
_NOT_COVERED = 1.0


class JetSmearing:
    """Widens the jets' resolution by the scale factor s, which ν moves to `up` and `down`.

    A jet near a generated one has its distance from it in pt stretched by s. Any other is smeared
    at random, the same way at every ν. If the nominal events are not smeared, ``is_relative``
    applies only the ratio to the smearing at ν = 0.
    """

    def __init__(
        self,
        nu: float,
        correction: PathLike,
        options: Mapping[str, Any],
        is_relative: bool = False,
    ) -> None:
        self.settings = settings = settings_of("jer", options)
        names = settings["resolution"], settings["scale_factor"]
        if None in names:
            raise RefinableError(
                f"Name two corrections of {correction}, under `options.resolution` and "
                "`options.scale_factor`."
            )
        separate = [settings[key] for key in SEPARATE_UNCERTAINTIES if settings[key]]
        found = corrections_of(correction, settings, *names, *separate)
        self.resolution, self.scale_factor, *self.uncertainties = found
        if separate[1:] or (nu and not separate and not self.scale_factor.has_variations):
            raise RefinableError(
                f"{self.scale_factor.label} needs one correction for its uncertainty u, such as "
                "CMS's `SFUncertainty`. Name it under `options.relative_uncertainty` for "
                "s·(1 ± u), or else under `options.absolute_uncertainty` for s ± u."
            )
        self.nu, self.is_relative, self.has_own_met = nu, is_relative, "met" in options

    def __call__(self, events: ak.Array) -> ak.Array:
        settings = self.settings
        jets = Objects.stored(events, settings["jets"])
        pt, width = jets["pt"].astype(np.float64), self.resolution(jets)
        width = np.where(width == _NOT_COVERED, 0, width)
        generated = Objects.stored(events, settings["gen_jets"])
        distance = 1 - _matched_pt(jets, generated, width, settings["cone"]) / pt
        random = width * _normal_numbers(jets)

        def factor(scale: NDArray[np.float64]) -> NDArray[np.float64]:
            smeared = random * np.sqrt(np.maximum(scale**2 - 1, 0))
            change = np.where(np.isnan(distance), smeared, (scale - 1) * distance)
            return np.maximum(1 + change, _LEAST_PT / pt)

        has_variations = self.scale_factor.has_variations
        central = self.scale_factor(jets, settings["central"] if has_variations else None)
        result = factor(central + self._change(jets, central) if self.nu else central)
        if self.is_relative:
            result /= factor(central)
        return rescaled(jets, result, settings, self.has_own_met)

    def _change(self, jets: Objects, central: NDArray[np.float64]) -> NDArray[np.float64]:
        """How far the scale factor at ν is from the central one."""
        if self.uncertainties:
            unit = central if self.settings["relative_uncertainty"] else 1
            return self.nu * unit * self.uncertainties[0](jets)
        varied = self.scale_factor(jets, self.settings["up" if self.nu > 0 else "down"])
        return abs(self.nu) * (varied - central)


def _normal_numbers(jets: Objects) -> NDArray[np.float64]:
    place = np.arange(len(jets)) - np.searchsorted(jets.owner, jets.owner)
    ids = scramble(jets["event_id"], 0) + place.astype(np.uint64)
    return ndtri(np.maximum(uniform_from_ids(ids, "jet resolution"), 2.0**-54))


def _matched_pt(
    jets: Objects, generated: Objects, width: NDArray[np.float64], cone: float
) -> NDArray[np.float64]:
    """The pt of the nearest generated jet that lies within the cone and the resolution, or NaN."""
    counts = np.bincount(generated.owner, minlength=len(jets.events))
    first = (np.cumsum(counts) - counts)[jets.owner]
    pt, eta, phi = (jets[key].astype(np.float64) for key in ("pt", "eta", "phi"))
    theirs = [generated[key].astype(np.float64) for key in ("pt", "eta", "phi")]
    matched, nearest = np.full(len(jets), np.nan), np.full(len(jets), float(cone))
    for place in range(counts.max(initial=0)):
        rows = np.flatnonzero(counts[jets.owner] > place)
        other_pt, other_eta, other_phi = (column[first[rows] + place] for column in theirs)
        turn = (phi[rows] - other_phi + np.pi) % (2 * np.pi) - np.pi
        apart = np.hypot(eta[rows] - other_eta, turn)
        is_near = np.abs(pt[rows] - other_pt) < _MATCH_WITHIN_SIGMAS * (width * pt)[rows]
        better = is_near & (apart < nearest[rows])
        matched[rows[better]], nearest[rows[better]] = other_pt[better], apart[better]
    return matched
