"""Central corrections and their variations, against correctionlib called object by object."""

from functools import cache
from math import prod
from types import SimpleNamespace

import awkward as ak
import correctionlib
import numpy as np
import pytest
import uproot
from documents import REPOSITORY
from event_files import Features, delphes_collections, select, write_delphes
from nano_files import nano_branches, write_corrections, write_nano

from refinable import RefinableError, RefinableWarning
from refinable.events import JetShift, derive, read_event_set
from refinable.variations.computed import factor_weights
from refinable.variations.expressions import evaluate
from refinable.variations.kinds import make_factor
from refinable.variations.resolution import JetSmearing

JERC = "Summer19UL18_JRV2_MC_{}_AK4PFchs"


class Chooser:
    def __init__(self, **choices):
        self.choices = choices

    def process(self, events):
        return {
            "cuts": {"most": events.event_id % 4 > 0},
            "features": {"met": events.MET.pt},
            "objects": {name: choose(events) for name, choose in self.choices.items()},
        }


def corrected(skims, folder, processor, kind, file, options, flavours=""):
    """The entries of the selected events, and their factors at ν = 0, −1 and +1."""
    factor = make_factor(kind, skims, file, flavours, options)
    derive(skims, folder / "set.parquet", processor, factors=[factor])
    events = read_event_set(folder / "set.parquet")
    varied = (
        factor_weights(skims, events, factor, [-1, 1]) / (events.weight / events.factor)[:, None]
    )
    return events.entries, np.column_stack([events.factor, varied])


@pytest.fixture(scope="module")
def cms(tmp_path_factory, reference_data):
    folder = reference_data / "public/cms"
    file = folder / "nano_tt_v12.root"
    skims, _ = select(
        tmp_path_factory.mktemp("cms"), [file], Features(), events="coffea", chunk_size=120
    )
    tree = uproot.open(file)["Events"]

    def objects(name, *fields):
        return ak.zip({key: tree[f"{name}_{key}"].array() for key in fields}).tolist()

    @cache
    def published(name):
        return correctionlib.CorrectionSet.from_file(str(folder / f"{name}.json.gz"))

    return SimpleNamespace(folder=folder, skims=skims, tree=tree, objects=objects, file=published)


def test_only_the_selected_electrons_take_the_tight_factor(cms, tmp_path):
    def is_tight(e):
        return (e["pt"] > 20) & (abs(e["eta"]) < 2.5) & (e["cutBased"] == 4)

    electrons = cms.objects("Electron", "pt", "eta", "deltaEtaSC", "cutBased")
    tight = [list(filter(is_tight, event)) for event in electrons]
    assert sum(map(len, tight)) == 29
    factor = cms.file("UL18_electron")["UL-Electron-ID-SF"].evaluate
    expected = np.array(
        [
            [
                prod(factor("2018", s, "Tight", e["eta"] + e["deltaEtaSC"], e["pt"]) for e in event)
                for s in ("sf", "sfdown", "sfup")
            ]
            for event in tight
        ]
    )
    options = {
        "electron": "UL-Electron-ID-SF",
        "muon": None,
        "inputs": {"year": 2018, "WorkingPoint": "Tight"},
        "central": "sf",
        "up": "sfup",
        "down": "sfdown",
    }
    call = "lepton_sf", cms.folder / "UL18_electron.json.gz"
    for processor, more in [
        (Chooser(Electron=lambda e: e.Electron[is_tight(e.Electron)]), {}),
        (Chooser(Electron=lambda e: is_tight(e.Electron)), {}),
        (Chooser(), {"where": "cutBased == 4"}),
    ]:
        entries, found = corrected(cms.skims, tmp_path, processor, *call, options | more)
        np.testing.assert_allclose(found, expected[entries], rtol=1e-12)
    with pytest.warns(RefinableWarning, match="every stored Electron"):
        corrected(cms.skims, tmp_path, Chooser(), *call, options)
    # Far enough from the track's η to land in another bin.
    moved = Chooser(
        Electron=lambda e: ak.with_field(e.Electron[is_tight(e.Electron)], 1, "deltaEtaSC")
    )
    entries, found = corrected(cms.skims, tmp_path, moved, *call, options)
    expected = [
        prod(factor("2018", "sf", "Tight", e["eta"] + 1, e["pt"]) for e in tight[n])
        for n in entries
    ]
    np.testing.assert_allclose(found[:, 0], expected, rtol=1e-12)


def test_a_range_or_a_clamp_keeps_objects_within_a_file(cms, tmp_path):
    name = "2022FG-Electron-ID-SF"
    options = {"electron": name, "muon": None, "central": "sf", "up": "sfup"}
    options["inputs"] = {"year": "2022FG", "WorkingPoint": "Reco20to75", "eta": "-eta"}
    processor = Chooser(Electron=lambda e: e.Electron)
    call = cms.skims, tmp_path, processor, "lepton_sf", cms.folder / "S22EE_electron.json.gz"
    with pytest.raises(RefinableError, match=r"`options\.where` or `options\.clamp`"):
        corrected(*call, options)
    with pytest.raises(RefinableError, match=r"no input `pT`\. Did you mean `pt`"):
        corrected(*call, options | {"clamp": {"pT": [20, 75]}})

    def factor(e):
        pt = min(max(e["pt"], 20.0), 74.9)
        return cms.file("S22EE_electron")[name].evaluate(
            "2022FG", "sf", "Reco20to75", -e["eta"], pt
        )

    electrons = cms.objects("Electron", "pt", "eta")
    for more, counts in [
        ({"clamp": {"pt": [20, 75]}}, lambda e: True),
        ({"where": "20 <= pt < 75"}, lambda e: 20 <= e["pt"] < 75),
    ]:
        entries, found = corrected(*call, options | more)
        expected = [prod(map(factor, filter(counts, electrons[entry]))) for entry in entries]
        np.testing.assert_allclose(found[:, 0], expected, rtol=1e-12)


def test_pileup(cms, tmp_path):
    file = cms.folder / "UL18_puWeights.json.gz"
    entries, found = corrected(cms.skims, tmp_path, Chooser(), "pileup", file, {})
    (weight,) = cms.file("UL18_puWeights").values()
    true = cms.tree["Pileup_nTrueInt"].array(library="np")[entries]
    expected = np.column_stack([weight.evaluate(true, s) for s in ("nominal", "down", "up")])
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@pytest.mark.parametrize(("source", "moved"), [("hf", (0, 5)), ("cferr1", (4,))])
def test_btag_shapes(cms, tmp_path, source, moved):
    options = {"name": "deepJet_shape", "tagger": "btagDeepFlavB"}
    options |= {"up": f"up_{source}", "down": f"down_{source}"}
    processor = Chooser(Jet=lambda e: (e.Jet.pt > 25) & (abs(e.Jet.eta) < 2.4))
    file = cms.folder / "UL18_btagging.json.gz"
    entries, found = corrected(cms.skims, tmp_path, processor, "btag_shape", file, options)
    shape = cms.file("UL18_btagging")["deepJet_shape"].evaluate

    def factor(side, hadronFlavour, eta, pt, btagDeepFlavB):
        if pt <= 25 or abs(eta) >= 2.4:
            return 1
        name = options[side] if side in options and hadronFlavour in moved else "central"
        return shape(name, hadronFlavour, abs(eta), pt, btagDeepFlavB)

    jets = cms.objects("Jet", "hadronFlavour", "eta", "pt", "btagDeepFlavB")
    sides = ("central", "down", "up")
    expected = [[prod(factor(s, **jet) for jet in jets[entry]) for s in sides] for entry in entries]
    np.testing.assert_allclose(found, expected, rtol=1e-12)


def test_normalised_btag_shapes_keep_the_yield(reference_data, tmp_path):
    write_nano(tmp_path / "a.root", nano_branches(8000))
    options = {"name": "deepJet_shape", "tagger": "btagDeepFlavB", "up": "up_lf", "down": "down_lf"}
    skims, _ = select(tmp_path, [tmp_path / "a.root"], Features(), events="coffea")
    processor = Chooser(Jet=lambda e: e.Jet.pt > 30)
    call = (
        skims,
        tmp_path,
        processor,
        "btag_shape",
        reference_data / "public/cms/UL18_btagging.json.gz",
    )
    assert np.abs(corrected(*call, options)[1].mean(axis=0) - 1).min() > 0.014
    means = corrected(*call, options | {"normalise": True})[1].mean(axis=0)
    np.testing.assert_allclose(means, 1, atol=0.007)


def test_smearing_of_cms_jets_near_generated_ones(cms, tmp_path):
    options = {
        "resolution": JERC.format("PtResolution"),
        "scale_factor": JERC.format("ScaleFactor"),
    }
    smear = JetSmearing(1, cms.folder / "UL18_jet_jerc.json.gz", options)
    processor = Features(pt=lambda e: ak.firsts(e.Jet.pt[ak.argsort(abs(e.Jet.eta))]))
    derive(cms.skims, tmp_path / "set.parquet", processor, shift=smear)
    found = read_event_set(tmp_path / "set.parquet").x[:, 0]
    width, scale = (cms.file("UL18_jet_jerc")[name].evaluate for name in options.values())
    rhos = cms.tree["Rho_fixedGridRhoFastjetAll"].array().tolist()
    jets, generated = cms.objects("Jet", "pt", "eta", "genJetIdx"), cms.objects("GenJet", "pt")
    agree = []
    for pt, stored, truth, rho in zip(found, jets, generated, rhos, strict=True):
        jet = min(stored, key=lambda jet: abs(jet["eta"]))
        if 0 <= jet["genJetIdx"] < len(truth):
            off = jet["pt"] - truth[jet["genJetIdx"]]["pt"]
            if abs(off) < 3 * width(jet["eta"], jet["pt"], rho) * jet["pt"]:
                stretched = jet["pt"] + (scale(jet["eta"], "up") - 1) * off
                agree.append(pt == pytest.approx(stretched, rel=1e-6))
    # NanoAOD's own index comes from a wider cone.
    assert len(agree) > 150 and np.mean(agree) > 0.98


def test_smearing_widens_the_resolution_by_the_scale_factor(tmp_path):
    truth = nano_branches(4000)
    file, corrections = (
        write_nano(tmp_path / "a.root", truth),
        write_corrections(tmp_path / "c.json"),
    )
    jets = truth["Jet"]

    def smeared(nu, is_relative=False, **reading):
        def by_eta(k):
            return lambda e: e.Jet.pt[ak.argsort(e.Jet.eta)][:, k]

        options = {"resolution": "width", "scale_factor": "wider"}
        shift = JetSmearing(nu, corrections, options, is_relative)
        processor = Features(**{str(k): by_eta(k) for k in range(3)})
        x = select(tmp_path, [file], processor, shift=shift, **reading)[1].x
        return np.take_along_axis(x, ak.to_numpy(ak.argsort(ak.argsort(jets.eta))), axis=1)

    pt, generated = ak.to_numpy(jets.pt), ak.to_numpy(truth["GenJet"].pt)
    central, up, down = smeared(0), smeared(1), smeared(-1)
    for found, scale in ((central, 1.2), (up, 1.4), (down, 0.9)):
        stretched = generated + scale * (pt[:, :2] - generated)
        assert np.isclose(found[:, :2], stretched, rtol=1e-5).mean() > 0.995
        change = found[:, 2] / pt[:, 2] - 1
        assert change.std() == pytest.approx(0.1 * max(scale**2 - 1, 0) ** 0.5, rel=0.04, abs=2e-3)
        assert abs(change.mean()) < 0.005
    assert np.corrcoef(central[:, 2] / pt[:, 2], up[:, 2] / pt[:, 2])[0, 1] > 0.99
    np.testing.assert_allclose(smeared(1, is_relative=True), pt * up / central, rtol=1e-5)
    np.testing.assert_array_equal(smeared(0, chunk_size=1500, events="coffea"), central)


def test_the_missing_momentum_follows_only_its_jets(tmp_path):
    truth = nano_branches(50)
    file, jets = write_nano(tmp_path / "a.root", truth), truth["Jet"]
    shift = JetShift(1, 0.1, options={"in_met": "pt > 40 and not neEmEF >= 0.9"})
    found = select(tmp_path, [file], Features(x=lambda e: e.MET.x), shift, events="coffea")[1].x
    inside = jets[(jets.pt > 40) & (jets.neEmEF < 0.9)]
    recoil = 0.1 * ak.sum(inside.pt * np.cos(inside.phi), axis=1)
    expected = truth["MET_pt"] * np.cos(truth["MET_phi"]) - recoil
    np.testing.assert_allclose(found[:, 0], expected, atol=1e-4)


@pytest.mark.parametrize("events", ["plain", "coffea"])
def test_central_tag_factors_give_the_corrected_efficiency(tmp_path, events):
    truth = delphes_collections(events=20_000, weights=1)
    truth["Particle"] = truth["Particle"][:, :0]
    file, processor = write_delphes(tmp_path / "a.root", truth), Features(n=lambda e: e.event_id)
    skims, _ = select(tmp_path, [file], processor, events=events)
    path, coarse = REPOSITORY / "config/corrections/btag.json", {"pt_edges": [], "eta_edges": []}
    factor = corrected(skims, tmp_path, processor, "btag", path, coarse, "heavy")[1][:, 0]
    jet = truth["Jet"][:, 0]
    scale = correctionlib.CorrectionSet.from_file(str(path))["btag"].evaluate(
        "central", 5, abs(jet.Eta), jet.PT
    )
    tagged = ak.to_numpy(jet.BTag & 1)
    assert abs(np.mean(scale) - 1) > 0.02
    assert factor.mean() == pytest.approx(1, abs=0.002)
    assert (factor * tagged).mean() == pytest.approx(np.mean(scale * tagged), abs=0.002)


def test_expressions():
    fields = {"pt": np.array([10.0, 30.0]), "Jet.id": np.array([2, 4])}
    assert evaluate("abs(1 - pt) / 3 + 2 * (Jet.id & 4)", fields.get).tolist() == [3, 29 / 3 + 8]
    assert evaluate("5 < pt <= 10 or Jet.id != 4", fields.get).tolist() == [True, False]
    for text in ("pt >", "open('a')", "pt[0]"):
        with pytest.raises(RefinableError, match="is no expression"):
            evaluate(text, fields.get)
