"""Calibrations: a shift of the jet energy scale, or the analyst's own."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import awkward as ak
import numpy as np

from refinable.errors import RefinableError
from refinable.storage import PathLike
from refinable.usercode import load_object
from refinable.variations.corrections import corrections_of
from refinable.variations.jets import rescaled
from refinable.variations.objects import Objects
from refinable.variations.options import settings_of

# What CMS's files of sources give beyond their range.
_NOT_COVERED = -999


class JetShift:
    """Scales each jet's pt and mass by 1 + ν·δ, and takes the change out of the missing momentum.

    δ is ``uncertainty``, or comes from the correctionlib file ``correction``.
    """

    def __init__(
        self,
        nu: float,
        uncertainty: float | None = None,
        correction: PathLike | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        if (uncertainty is None) == (correction is None):
            raise RefinableError("A jet calibration takes either `uncertainty` or `correction`.")
        self.settings = settings = settings_of("calibration", options)
        self.has_own_met = "met" in (options or {})
        self.nu, self.uncertainty = nu, uncertainty or 0.0
        self.correction = None
        if correction is not None:
            (self.correction,) = corrections_of(correction, settings, settings["name"])
        self.jets, self.met = settings["jets"], settings["met"]
        # An expression may name any field of the events.
        is_open = settings["inputs"] or settings["in_met"]
        self.requires = None if is_open else tuple(filter(None, (self.jets, self.met)))

    def __call__(self, events: ak.Array) -> ak.Array:
        jets = Objects.stored(events, self.jets)
        size = self.correction(jets) if self.correction else np.full(len(jets), self.uncertainty)
        if self.correction and np.any(size == _NOT_COVERED):
            raise RefinableError(
                f"{self.correction.label} does not cover some jets. Give its range of η under "
                "`options.clamp`."
            )
        if np.any(self.nu * size <= -1):
            raise RefinableError(
                f"At ν = {self.nu:g}, an uncertainty of {np.abs(size).max():g} leaves a jet no "
                "momentum. The uncertainty is relative: 0.02 is 2%."
            )
        return rescaled(jets, 1 + self.nu * size, self.settings, self.has_own_met)


def make_shift(
    point: Mapping[str, float],
    options: Mapping[str, Any],
    function: str | None = None,
    uncertainty: float | None = None,
    correction: str | None = None,
) -> Any:
    """Return the function from events to shifted events that a calibration has at ``point``."""
    if function:
        return partial(load_object(function), **point, **options)
    (nu,) = point.values()
    return JetShift(nu, uncertainty, correction, options)
