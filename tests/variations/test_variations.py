from pathlib import Path

import awkward as ak
import correctionlib
import numpy as np
import pytest
from event_files import Features, delphes_collections, select, write_delphes

from refinable import RefinableError, RefinableWarning
from refinable.events import JetShift, btag_weights, function_weights, lepton_weights

CORRECTIONS = Path(__file__).parents[2] / "config" / "corrections"
BTAG = CORRECTIONS / "btag.json"


def published(file, name):
    return correctionlib.CorrectionSet.from_file(str(CORRECTIONS / file))[name].evaluate


def sample(tmp_path, truth, processor=None, shift=None):
    file = write_delphes(tmp_path / "a.root", truth)
    return select(tmp_path, [file], processor or Features(), shift=shift)


@pytest.mark.parametrize("from_file", [False, True])
def test_jet_shift_keeps_the_transverse_balance(tmp_path, from_file):
    truth = delphes_collections()
    processor = Features(
        x=lambda e: e.MET.px + ak.sum(e.Jet.px, axis=1),
        y=lambda e: e.MET.py + ak.sum(e.Jet.py, axis=1),
        leading=lambda e: e.Jet.pt[:, 0],
        mass=lambda e: ak.sum(e.Jet.mass, axis=1),
    )
    jets = truth["Jet"]
    size = (
        published("jes.json", "total")(abs(jets.Eta), jets.PT) if from_file else 0.1 + 0 * jets.PT
    )
    shift = (
        JetShift(-0.5, correction=CORRECTIONS / "jes.json") if from_file else JetShift(-0.5, 0.1)
    )
    nominal, shifted = (sample(tmp_path, truth, processor, s)[1].x for s in (None, shift))
    np.testing.assert_allclose(shifted[:, :2], nominal[:, :2], atol=1e-3)
    factor = 1 - 0.5 * size
    np.testing.assert_allclose(shifted[:, 2], ak.max(jets.PT * factor, axis=1), rtol=1e-6)
    np.testing.assert_allclose(shifted[:, 3], ak.sum(10 * factor, axis=1), rtol=1e-6)


@pytest.mark.parametrize("tags", [0, 2])
@pytest.mark.parametrize("flavours", ["heavy", "light"])
def test_btag_weights_follow_the_true_efficiencies(tmp_path, flavours, tags):
    """Also in a sample that was skimmed on tags, where the share of tagged jets is too high."""
    truth = delphes_collections(events=40_000)
    kept = ak.sum(truth["Jet"].BTag & 1, axis=1) >= tags
    truth = {name: values[kept] for name, values in truth.items()}
    skims, events = sample(tmp_path, truth)
    coarse = {"pt_edges": [], "eta_edges": []}
    found = btag_weights(skims, events, [-1, 1], correction=BTAG, flavours=flavours, options=coarse)

    jets = {name: ak.to_numpy(truth["Jet"][name]) for name in ("PT", "Eta", "BTag")}
    flavor = np.broadcast_to([5, 5, 4, 0], jets["PT"].shape).copy()
    varied = (flavor > 0) == (flavours == "heavy")

    def probability(systematic):
        factor = published("btag.json", "btag")(systematic, flavor, abs(jets["Eta"]), jets["PT"])
        p = factor * [0.7, 0.7, 0.25, 0.05]
        return np.where(jets["BTag"] & 1, p, 1 - p).prod(axis=1, where=varied)

    expected = np.column_stack([probability(s) / probability("central") for s in ("down", "up")])
    np.testing.assert_allclose(found, expected, atol=0.05 * np.abs(expected - 1).max())


def test_btag_efficiencies_of_zero_and_one_give_bounded_weights(tmp_path):
    skims, events = sample(tmp_path, delphes_collections(efficiency=(1, 0, 0.5)))
    for flavours in ("heavy", "light"):
        with pytest.warns(RefinableWarning):
            found = btag_weights(skims, events, [-1, 0, 1], correction=BTAG, flavours=flavours)
        assert np.all((found > 0.7) & (found < 1.4))
        np.testing.assert_allclose(found[:, 1], 1)


def test_lepton_weights(tmp_path):
    truth = delphes_collections()
    skims, events = sample(tmp_path, truth)
    file = CORRECTIONS / "lepton.json"
    found = lepton_weights(skims, events, [-1, 0.5], correction=file, options={"min_pt": 100})
    ratio = 1
    for name in ("Electron", "Muon"):
        factor, lepton = published("lepton.json", name.lower()), truth[name][:, 0]
        up, central = (factor(s, abs(lepton.Eta), lepton.PT) for s in ("up", "central"))
        ratio = ratio * ak.to_numpy(np.where(lepton.PT > 100, up / central, 1))
    np.testing.assert_allclose(found, ratio[:, None] ** [-1, 0.5])
    for options, message in [
        ({"minpt": 1}, "Did you mean `min_pt`"),
        ({"muon": "muons"}, "Did you mean `muon`"),
        ({"up": "sfup"}, "cannot be evaluated"),
    ]:
        with pytest.raises(RefinableError, match=message):
            lepton_weights(skims, events, [1], correction=file, options=options)


def test_a_function_of_generator_particles(tmp_path):
    def top_pt(events, nu, slope):
        return np.exp(nu * slope * events.GenPart.pt[events.GenPart.pdgId == 6][:, 0])

    truth = delphes_collections()
    skims, events = sample(tmp_path, truth)
    found = function_weights(skims, events, top_pt, [{"nu": -1}], {"slope": 1e-3})
    np.testing.assert_allclose(found[:, 0], np.exp(-1e-3 * truth["Particle"].PT[:, 0]))
    with pytest.raises(RefinableError, match="not 1 where its parameters are 0"):
        function_weights(skims, events, lambda e, nu: 1 + e.MET.pt**nu, [{"nu": 1}])
    with pytest.raises(RefinableError, match=r"negative.*for 50 of 50"):
        function_weights(skims, events, lambda e, nu: 1 - nu * e.MET.pt, [{"nu": 1}])
