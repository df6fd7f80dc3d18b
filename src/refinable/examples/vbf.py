"""Higgs production by vector boson fusion, seen through its two jets."""

from typing import Any

import awkward as ak
import numpy as np


class Processor:
    """Two jets far apart. The coefficients change their momenta and the angle between them."""

    requires = ("Jet",)

    def process(self, events: Any) -> dict[str, Any]:
        """Return the cuts and the features of a chunk of events."""
        jets = ak.pad_none(events.Jet[(events.Jet.pt > 30) & (abs(events.Jet.eta) < 4.7)], 2)
        first, second = jets[:, 0], jets[:, 1]
        both, gap = first + second, abs(first.eta - second.eta)
        return {
            "cuts": {
                "two jets": ~ak.is_none(second),
                "m_jj > 250 GeV": both.mass > 250,
                "delta_eta > 2": gap > 2,
            },
            "features": {
                "pt_1": first.pt,
                "pt_2": second.pt,
                "eta_1": first.eta,
                "eta_2": second.eta,
                "m_jj": both.mass,
                "pt_jj": both.pt,
                "delta_eta": gap,
                "delta_phi": np.arccos(np.cos(first.phi - second.phi)),
            },
        }
