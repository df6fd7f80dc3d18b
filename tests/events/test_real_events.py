"""The first 400 events of our MadGraph + Pythia + Delphes ttbar sample, from file to weights."""

import awkward as ak
import numpy as np
import pytest
import uproot
from event_files import select

from refinable.events import smeft_coefficients
from refinable.polynomial import design_matrix, polynomial_terms
from refinable.tt2l import Processor

POIS = ["cQj18", "cQj38", "ctGIm", "ctGRe", "ctj8"]


@pytest.fixture(scope="module")
def sample(test_data, tmp_path_factory):
    file, header = test_data / "ttbar_400_events.root", test_data / "ttbar_weights.hepmc"
    skims, events = select(tmp_path_factory.mktemp("real"), [file], Processor(), header=header)
    with uproot.open(file) as stored:
        branches = stored["Delphes"].arrays()
    leaves = {name.rpartition("/")[2]: branches[name] for name in branches.fields}
    return skims, events, leaves, header.read_text().split('"')[1::2]


def test_the_cut_flow_is_that_of_plain_array_code(sample):
    _, events, leaves, _ = sample

    def accepted(name, leaf, pt, eta):
        inside = (leaves[f"{name}.PT"] > pt) & (abs(leaves[f"{name}.Eta"]) < eta)
        return leaves[f"{name}.{leaf}"][inside]

    charges = ak.concatenate([accepted(n, "Charge", 20, 2.5) for n in ("Electron", "Muon")], axis=1)
    pair = (ak.num(charges) == 2) & (ak.sum(charges, axis=1) == 0)
    assert [step.events for step in events.cutflow[:2]] == [400, ak.sum(pair)]
    tags = accepted("Jet", "BTag", 30, 2.4) & 1
    assert len(events.ids) > 100
    assert ak.all((pair & (ak.num(tags) >= 3) & (ak.sum(tags, axis=1) >= 2))[events.entries])


def test_the_smeft_polynomial_passes_through_the_generators_weights(sample):
    skims, events, leaves, names = sample
    coefficients = smeft_coefficients(skims, events, pois=POIS)
    for name, point in (("ctGRe_m1", {"ctGRe": -1}), ("ctGRe_1", {"ctGRe": 1})):
        terms = design_matrix(polynomial_terms(POIS, 2), [point])[0]
        stored = leaves["Weight.Weight"][events.entries, names.index(name)]
        np.testing.assert_allclose(
            events.weight + coefficients @ terms, stored, rtol=1e-4, atol=1e-5
        )
