"""A dimuon selection on CMS NanoAOD, written as for coffea's own executors."""

from collections.abc import Sequence
from typing import Any

import awkward as ak
import numpy as np
from coffea.analysis_tools import PackedSelection, Weights
from coffea.processor import ProcessorABC


class Dimuon(ProcessorABC):
    def __init__(self, golden_json: str, triggers: Sequence[str], min_pt: float = 15) -> None:
        self.golden_json, self.triggers, self.min_pt = golden_json, triggers, min_pt

    def process(self, events: Any) -> dict[str, Any]:
        is_simulated = "genWeight" in events.fields
        muons = events.Muon
        muons = muons[(muons.pt > self.min_pt) & (abs(muons.eta) < 2.4) & muons.tightId]
        jets = events.Jet[(events.Jet.pt > 30) & (abs(events.Jet.eta) < 2.4) & events.Jet.isTight]
        jets = jets[ak.all(jets.metric_table(muons) > 0.4, axis=2)]
        first, second = (ak.pad_none(muons, 2)[:, index] for index in (0, 1))

        selection = PackedSelection()
        selection.add("certified", self.certified(events, is_simulated))
        selection.add("trigger", self.triggered(events))
        selection.add("two tight muons", ak.num(muons) == 2)

        weights = Weights(len(events))
        if is_simulated:
            weights.add("generator", events.genWeight)

        features = {
            "mass": (first + second).mass,
            "pt": (first + second).pt,
            "delta_r": first.delta_r(second),
            "charge": first.charge + second.charge,
            "ht": ak.sum(jets.pt, axis=1),
            "met": events.MET.pt,
        }
        return {
            "cuts": selection,
            "weights": weights,
            "features": features,
            "objects": {"Muon": muons},
        }

    def certified(self, events: Any, is_simulated: bool) -> Any:
        """Return which events are in a luminosity block of the golden JSON."""
        if is_simulated:
            return np.ones(len(events), dtype=bool)
        from coffea.lumi_tools import LumiMask  # its import compiles for seconds

        return LumiMask(self.golden_json)(events.run, events.luminosityBlock)

    def triggered(self, events: Any) -> Any:
        """Return which events fired one of the triggers. A sample may name its own, or none."""
        names = events.metadata.get("triggers", self.triggers)
        fired = [ak.to_numpy(events.HLT[name]) for name in names]
        return np.any(fired, axis=0) if fired else np.ones(len(events), dtype=bool)

    def postprocess(self, accumulator: Any) -> Any:
        return accumulator
