import json
from pathlib import Path

import awkward as ak
import numpy as np


class Certified:
    def __init__(self, golden_json):
        with Path(golden_json).open() as file:
            self.runs = [int(run) for run in json.load(file)]

    def process(self, events):
        is_good = np.isin(ak.to_numpy(events.run), self.runs) | ("genWeight" in events.fields)
        return {"cuts": {"certified": is_good}, "features": {"pt": ak.firsts(events.Muon.pt)}}
