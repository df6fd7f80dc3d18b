"""The event selection of the dilepton analysis."""

from dataclasses import dataclass, fields
from math import isfinite
from numbers import Integral, Real
from typing import Any, ClassVar

import awkward as ak
import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.tt2l.features import kinematic_features, spin_features
from refinable.tt2l.kinematics import TOP_MASS, W_MASS, Z_MASS, Array, from_pt_eta_phi, mass
from refinable.tt2l.reconstruction import MAX_SMEARINGS, reconstruct_tops

Mask = NDArray[np.bool_]

# Options that are not simply at least 0.
_RANGES = {
    "min_btags": (2, np.inf),
    "btag_bit": (0, 30),
    "smearings": (1, MAX_SMEARINGS),
    "top_mass": (W_MASS + 20, np.inf),
}


@dataclass(frozen=True, kw_only=True)
class Processor:
    """Selects ttbar → 2ℓ, reconstructs both tops and computes 26 features. Energies are in GeV."""

    requires: ClassVar[tuple[str, ...]] = ("Electron", "Muon", "Jet", "MET")

    lepton_pt: float = 20.0
    lepton_eta: float = 2.5
    z_window: float = 10.0
    jet_pt: float = 30.0
    jet_eta: float = 2.4
    min_jets: int = 3
    min_btags: int = 2
    btag_bit: int = 0
    min_m_ttbar: float = 750.0
    top_mass: float = TOP_MASS
    smearings: int = 60

    def __post_init__(self) -> None:
        for option in fields(self):
            value: Any = getattr(self, option.name)
            kind, noun = (Integral, "an integer") if option.type is int else (Real, "a number")
            low, high = _RANGES.get(option.name, (0, np.inf))
            is_number = isinstance(value, kind) and not isinstance(value, bool)
            if not (is_number and low <= value <= high and isfinite(value)):
                limits = f"from {low:g} to {high:g}" if isfinite(high) else f"of at least {low:g}"
                raise RefinableError(
                    f"The option {option.name} of the tt2l processor must be {noun} {limits}, "
                    f"not {value!r}."
                )

    def process(self, events: ak.Array) -> dict[str, dict[str, NDArray[Any]]]:
        """Return the mask of each cut, and the features of the events that pass them all."""
        two_leptons, same_flavour, plus, minus = self._lepton_pair(events)
        jets, owner = _accepted(events["Jet"], self.jet_pt, self.jet_eta, "mass", "btag")
        tagged = (jets["btag"].astype(np.int64) >> self.btag_bit) & 1 == 1
        tags = np.bincount(owner[tagged], minlength=len(events))
        cuts = {
            "two leptons": two_leptons,
            "Z veto": ~(same_flavour & (np.abs(mass(plus + minus) - Z_MASS) < self.z_window)),
            f">= {self.min_jets} jets": np.bincount(owner, minlength=len(events)) >= self.min_jets,
            f">= {self.min_btags} b-tags": tags >= self.min_btags,
        }

        passed = np.logical_and.reduce(list(cuts.values()))
        candidates = tagged & passed[owner]
        met = [ak.to_numpy(events["MET"][name])[passed] for name in ("pt", "phi")]
        top, antitop = np.full((2, 4, len(events)), np.nan)
        top[:, passed], antitop[:, passed] = reconstruct_tops(
            plus[:, passed],
            minus[:, passed],
            from_pt_eta_phi(*(jets[name][candidates] for name in ("pt", "eta", "phi", "mass"))),
            tags[passed],
            from_pt_eta_phi(met[0], 0.0, met[1])[1:3],
            ak.to_numpy(events["event_id"])[passed],
            smearings=self.smearings,
            top_mass=self.top_mass,
        )
        cuts["top reconstruction"] = np.isfinite(top[0])
        selected = mass(top + antitop) > self.min_m_ttbar
        cuts[f"m(ttbar) > {self.min_m_ttbar:g} GeV"] = selected

        momenta = [p[:, selected] for p in (top, antitop, plus, minus)]
        return {"cuts": cuts, "features": kinematic_features(*momenta) | spin_features(*momenta)}

    def _lepton_pair(self, events: ak.Array) -> tuple[Mask, Mask, Array, Array]:
        """Which events have just an ℓ⁺ and an ℓ⁻, whether of one flavour, and the two momenta."""
        momenta = np.zeros((2, 4, len(events)))
        counts = np.zeros((2, 2, len(events)), dtype=np.int64)  # by flavour and charge
        for flavour, name in enumerate(("Electron", "Muon")):
            leptons, owner = _accepted(events[name], self.lepton_pt, self.lepton_eta, "charge")
            p = from_pt_eta_phi(leptons["pt"], leptons["eta"], leptons["phi"])
            for sign, chosen in enumerate((leptons["charge"] > 0, leptons["charge"] < 0)):
                counts[flavour, sign] = np.bincount(owner[chosen], minlength=len(events))
                momenta[sign][:, owner[chosen]] = p[:, chosen]
        two_leptons = (counts.sum(axis=0) == 1).all(axis=0)
        return two_leptons, counts[0, 0] == counts[0, 1], momenta[0], momenta[1]


def _accepted(
    objects: ak.Array, min_pt: float, max_eta: float, *extra: str
) -> tuple[dict[str, NDArray[Any]], NDArray[np.int64]]:
    """Flat columns of the objects within the acceptance, and the event that each belongs to."""
    names = ("pt", "eta", "phi", *extra)
    columns = {name: ak.to_numpy(ak.flatten(objects[name])) for name in names}
    owner = np.repeat(np.arange(len(objects)), ak.to_numpy(ak.num(objects["pt"])))
    inside = (columns["pt"] > min_pt) & (np.abs(columns["eta"]) < max_eta)
    return {name: column[inside] for name, column in columns.items()}, owner[inside]
