import awkward as ak


class Leading:
    requires = ("Muon",)

    def process(self, events):
        return {
            "cuts": {"muon": ak.num(events.Muon) > 0},
            "features": {"pt": ak.firsts(events.Muon.pt)},
        }
