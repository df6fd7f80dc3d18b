"""Calibrations: a shift of the jet energy scale, or the analyst's own."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import awkward as ak
import numpy as np

from refinable.errors import RefinableError
from refinable.inputs.messages import with_defaults
from refinable.storage import PathLike
from refinable.usercode import load_object
from refinable.variations.corrections import Correction, flatten

_OPTIONS: dict[str, Any] = {"name": None, "inputs": {}, "jets": "Jet", "met": "MET"}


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
        settings = with_defaults(options, _OPTIONS, "A jet calibration")
        self.nu, self.uncertainty = nu, uncertainty or 0.0
        self.correction = None
        if correction is not None:
            self.correction = Correction(correction, settings["name"], settings["inputs"])
        self.jets, self.met = settings["jets"], settings["met"]
        self.requires = tuple(filter(None, (self.jets, self.met)))

    def __call__(self, events: ak.Array) -> ak.Array:
        jets, owner = flatten(events[self.jets], "mass")
        size = self.correction(jets) if self.correction else np.full(len(owner), self.uncertainty)
        change = self.nu * size
        if np.any(change <= -1):
            raise RefinableError(
                f"At ν = {self.nu:g}, an uncertainty of {np.abs(size).max():g} leaves a jet no "
                "momentum. The uncertainty is relative: 0.02 is 2%."
            )
        counts = np.bincount(owner, minlength=len(events))
        pt = jets["pt"].astype(np.float64)
        events = ak.Array(events)
        events[self.jets, "pt"] = ak.unflatten(pt * (1 + change), counts)
        events[self.jets, "mass"] = ak.unflatten(jets["mass"] * (1 + change), counts)
        # Processors may take the first jets for the leading ones.
        if np.any((np.diff(pt * (1 + change)) > 0) & (np.diff(owner) == 0)):
            order = ak.argsort(events[self.jets, "pt"], ascending=False)
            events[self.jets] = events[self.jets][order]
        if self.met:
            met, phi = (ak.to_numpy(events[self.met, key]).astype(float) for key in ("pt", "phi"))
            x, y = (
                met * axis(phi) - np.bincount(owner, pt * change * axis(jets["phi"]), len(events))
                for axis in (np.cos, np.sin)
            )
            events[self.met, "pt"] = np.hypot(x, y)
            events[self.met, "phi"] = np.arctan2(y, x)
        return events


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
