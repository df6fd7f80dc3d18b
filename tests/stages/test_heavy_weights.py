"""MadGraph's VBF Higgs events, of which one has half of the cHB² term."""

import gzip
import re

import numpy as np
import pytest
from analyses import Analysis, likelihood_of

from refinable.inference import intervals
from refinable.inference.simulation_error import heavy_events

POIS = ["cHB", "cHDD", "cHW", "cHWB", "cHbox"]
PROCESSOR = """\
import awkward as ak


class Processor:
    def process(self, events):
        jets = ak.pad_none(events.Jet[(events.Jet.pt > 30) & (abs(events.Jet.eta) < 4.7)], 2)
        first, second = jets[:, 0], jets[:, 1]
        features = {
            "leading_pt": first.pt,
            "second_pt": second.pt,
            "mass": (first + second).mass,
            "pt": (first + second).pt,
            "delta_eta": abs(first.eta - second.eta),
            "delta_phi": abs(first.deltaphi(second)),
        }
        cuts = {"mass": features["mass"] > 250, "gap": features["delta_eta"] > 2}
        return {"cuts": cuts, "features": features}
"""


def shuffled_analysis(folder, source, seed):
    """The analysis, and the place that each of its events had in the source."""
    analysis, text = Analysis(folder, "toy"), gzip.decompress(source.read_bytes()).decode()
    events = re.findall(r"<event>.*?</event>\n", text, re.DOTALL)
    order = np.random.default_rng(seed).permutation(len(events))
    body = "".join(events[index] for index in order)
    (analysis / "vbf.lhe").write_text(f"{text[: text.index('<event>')]}{body}</LesHouchesEvents>\n")
    (analysis / "config/vbf.py").write_text(PROCESSOR)
    with analysis.editing() as config:
        config.clear()
        config |= {"luminosity": 138, "pois": POIS, "processor": "vbf.py:Processor"}
        config["processes"] = {
            "vbf": {"files": ["vbf.lhe"], "cross_section": 0.00758865, "smeft": True}
        }
    return analysis, order


@pytest.mark.filterwarnings("ignore::refinable.RefinableWarning")
def test_limits_do_not_depend_on_the_events_order_and_name_the_heavy_one(reference_data, tmp_path):
    widths, named = [], set()
    for seed in range(3):
        source = reference_data / "public/smeftsim_VBFH-1.lhe.gz"
        analysis, order = shuffled_analysis(tmp_path / str(seed), source, seed)
        likelihood = likelihood_of(analysis)
        pieces = {
            poi: intervals(likelihood.data, poi, {n: 0 for n in POIS if n != poi})[95]
            for poi in POIS
        }
        widths.append([sum(p.high - p.low for p in pieces[poi]) for poi in POIS])
        first, *_ = heavy_events(likelihood, {"cHB": pieces["cHB"][-1].high})
        named.add(order[int(re.search(r"entry (\d+)", first)[1])])
        assert heavy_events(likelihood, {"cHW": pieces["cHW"][-1].high}) == {}
    assert (np.max(widths, axis=0) < 1.3 * np.min(widths, axis=0)).all(), widths
    assert len(named) == 1
