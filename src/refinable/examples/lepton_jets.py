"""Top pairs with one lepton and four jets, and the systematics of the Analysis Grand Challenge."""

from typing import Any

import awkward as ak
import numpy as np
from coffea.analysis_tools import PackedSelection, Weights
from scipy.special import ndtri

from refinable.seeds import scramble, uniform_from_ids

_TAGGED = 0.5  # of btagCSVV2
_TAG_ERROR_PER_GEV = 0.075 / 50


class LeptonJets:
    def process(self, events: Any) -> dict[str, Any]:
        leptons = sum(
            ak.sum((own.pt > 30) & (abs(own.eta) < 2.1), axis=1)
            for own in (events.Electron, events.Muon)
        )
        jets = events.Jet[(events.Jet.pt > 30) & (abs(events.Jet.eta) < 2.4)]
        tags = ak.sum(jets.btagCSVV2 > _TAGGED, axis=1)

        selection = PackedSelection()
        selection.add("one lepton", leptons == 1)
        selection.add("four jets", ak.num(jets) >= 4)
        selection.add("a tag", tags >= 1)

        weights = Weights(len(events))
        leading = ak.to_numpy(ak.fill_none(ak.pad_none(jets.pt, 4, clip=True), 0.0))
        for number, pt in enumerate(leading.T):
            error = np.minimum(_TAG_ERROR_PER_GEV * pt, 0.9)
            weights.add(f"tag{number}", np.ones(len(events)), 1 + error, 1 - error)

        passed = selection.all(*selection.names)
        features = {"tags": tags, "ht": ak.sum(jets.pt, axis=1), "m_top": top_mass(jets[passed])}
        return {"cuts": selection, "weights": weights, "features": features}


def top_mass(jets: Any) -> Any:
    """Return the mass of the three jets, one or more of them tagged, that have the largest pT."""
    first, second, third = ak.unzip(ak.combinations(jets, 3))
    tagged = (first.btagCSVV2 > _TAGGED) | (second.btagCSVV2 > _TAGGED)
    tops = (first + second + third)[tagged | (third.btagCSVV2 > _TAGGED)]
    return ak.firsts(tops[ak.argmax(tops.pt, axis=1, keepdims=True)]).mass


def scale_jets(events: Any, *, jet_scale: float, size: float) -> Any:
    """A calibration: every jet's pT times 1 + size·ν."""
    events["Jet", "pt"] = events.Jet.pt * (1 + size * jet_scale)
    return events


def smear_jets(events: Any, *, jet_resolution: float, size: float) -> Any:
    """A calibration: each jet's pT times 1 + size·ν·z, with a normal z of its own."""
    counts = ak.to_numpy(ak.num(events.Jet))
    places = ak.to_numpy(ak.flatten(ak.local_index(events.Jet.pt))).astype(np.uint64)
    ids = np.repeat(scramble(ak.to_numpy(events.event_id), 0), counts) + places
    z = ak.unflatten(ndtri(uniform_from_ids(ids, "jet resolution")), counts)
    events["Jet", "pt"] = events.Jet.pt * (1 + size * jet_resolution * z)
    return events
