"""A made-up NanoAOD sample with cross-references, correction files for it, and its analysis."""

import json

import awkward as ak
import numpy as np
import yaml
from analyses import Analysis
from event_files import write_nanoaod

PROCESSOR = """\
import awkward as ak
import numpy as np
from coffea.analysis_tools import PackedSelection, Weights
from coffea.processor import ProcessorABC


class Dimuon(ProcessorABC):
    def process(self, events):
        muons = events.Muon[(events.Muon.pt > 10) & (abs(events.Muon.eta) < 2.4)]
        jets = events.Jet[events.Jet.pt > 30]
        jets = jets[ak.all(jets.metric_table(muons) > 0.4, axis=2)]
        selection = PackedSelection()
        selection.add("two muons", ak.num(muons) >= 2)
        selection.add("a jet", ak.num(jets) >= 1)
        weights = Weights(len(events))
        if "genWeight" in events.fields:
            weights.add("generator", events.genWeight)
        busy = ak.to_numpy(ak.num(jets))
        weights.add("busy", 0.9**busy, 0.95**busy, 0.8**busy)
        first = ak.firsts(muons)
        features = {
            "mass": muons.sum().mass,
            "apart": first.delta_r(ak.firsts(muons.nearest(jets))),
            "own_jet": first.matched_jet.pt,
            "met": events.MET.pt,
        }
        objects = {"Muon": muons, "Jet": jets}
        return {"cuts": selection, "weights": weights, "features": features, "objects": objects}

    def postprocess(self, accumulator):
        return accumulator
"""


def nano_branches(events=300, seed=0):
    """Muon k lies in jet 2 − k, and the first two of the three jets have a generated one."""
    rng = np.random.default_rng(seed)

    def momenta(count, low, high):
        shape = (events, count)
        return {
            "pt": -np.sort(-rng.uniform(low, high, shape)),
            "eta": rng.uniform(-2.3, 2.3, shape),
            "phi": rng.uniform(-3, 3, shape),
            "mass": np.full(shape, 5.0),
        }

    def zipped(columns):
        shape = columns["pt"].shape
        full = {key: np.broadcast_to(values, shape).copy() for key, values in columns.items()}
        return ak.zip({key: ak.from_regular(values) for key, values in full.items()})

    jets = momenta(3, 20, 70)
    generated = {key: values[:, :2] for key, values in jets.items()}
    generated["pt"] = generated["pt"] * rng.normal(1, 0.05, (events, 2))
    tags = {"hadronFlavour": [5, 4, 0], "btagDeepFlavB": rng.random((events, 3)) ** [0.4, 2, 6]}
    return {
        "Muon": zipped(momenta(2, 5, 90) | {"charge": [1, -1], "jetIdx": [2, 1]}),
        "Jet": zipped(jets | tags | {"neEmEF": rng.random((events, 3))}),
        "GenJet": zipped(generated),
        "MET_pt": rng.uniform(10, 80, events),
        "MET_phi": rng.uniform(-3, 3, events),
        "Pileup_nTrueInt": rng.uniform(10, 60, events),
        "fixedGridRhoFastjetAll": rng.uniform(5, 40, events),
        "genWeight": rng.choice([-70.0, 70.0, 90.0], events, p=[0.1, 0.6, 0.3]),
    }


def write_nano(path, branches):
    return write_nanoaod(path, len(branches["Muon"]), **branches)


def correction(name, inputs, formulas):
    """A formula in the first input, for each value of a last input of text."""
    nodes = {
        key: {"nodetype": "formula", "parser": "TFormula", "expression": text}
        | {"variables": inputs[:1]}
        for key, text in formulas.items()
    }
    variables = [{"name": each, "type": "real"} for each in inputs]
    data = nodes.get(None)
    if not data:
        variables.append({"name": "systematic", "type": "string"})
        content = [{"key": key, "value": node} for key, node in nodes.items()]
        data = {"nodetype": "category", "input": "systematic", "content": content}
    output = {"name": "value", "type": "real"}
    return {"name": name, "version": 1, "inputs": variables, "output": output, "data": data}


def write_corrections(path):
    pileup = {"nominal": "0.5 + x / 70", "up": "0.4 + x / 60", "down": "0.6 + x / 80"}
    muon = {"central": "1 - 1 / x", "up": "1 - 0.5 / x", "down": "1 - 2 / x"}
    corrections = [
        correction("pileup", ["NumTrueInteractions"], pileup),
        correction("muon", ["pt"], muon),
        correction("width", ["Rho"], {None: "0.1 + 0 * x"}),
        correction("wider", ["JetEta"], {"nom": "1.2", "up": "1.4", "down": "0.9"}),
        correction("jes_A", ["JetEta"], {None: "0.15 * x"}),
        correction("jes_B", ["JetPt"], {None: "1 / x"}),
    ]
    path.write_text(json.dumps({"schema_version": 2, "corrections": corrections}))
    return path


def correction_entry(kind, **options):
    usual = {
        "pileup": {"name": "pileup"},
        "lepton_sf": {"electron": None},
        "jer": {"resolution": "width", "scale_factor": "wider"},
    }
    return {
        "kind": kind,
        "correction": "corrections.json",
        "options": usual.get(kind, {}) | options,
    }


def nano_analysis(folder, files=("a.root",), **nuisances):
    """One process with a signal strength. Without `files` of your own it writes a sample."""
    analysis = Analysis(folder, "toy")
    (analysis / "config/dimuon.py").write_text(PROCESSOR)
    write_corrections(analysis / "corrections.json")
    if files == ("a.root",):
        write_nano(analysis / "a.root", nano_branches())
    process = {"files": list(map(str, files)), "cross_section": 2, "signal_strength": "mu"}
    config = {
        "luminosity": 1,
        "pois": ["mu"],
        "processor": "dimuon.py:Dimuon",
        "events": "coffea",
        "processes": {"top": process},
        "nuisances": nuisances,
    }
    (analysis / "config/config.yaml").write_text(yaml.safe_dump(config))
    return analysis
