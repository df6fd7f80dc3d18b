"""Correction files of other layouts, and corrections for a process of several samples."""

import json

import awkward as ak
import numpy as np
import pytest
import yaml
from analyses import make
from documents import REPOSITORY
from event_files import Features, select
from nano_files import correction, nano_analysis, nano_branches, write_corrections, write_nano

from refinable import RefinableError
from refinable.events import JetShift, derive, read_event_set
from refinable.variations.kinds import make_factor
from refinable.variations.resolution import JetSmearing
from refinable.variations.stored import read_weights

SMEARING = {"resolution": "width", "scale_factor": "scale"}


def write_set(path, *corrections):
    path.write_text(json.dumps({"schema_version": 2, "corrections": corrections}))
    return path


def one_jet(folder, **fields):
    """100 GeV, near a generated jet of 90 GeV, and opposite to a missing momentum of 50 GeV."""
    jet = {"pt": 100.0, "eta": 0.0, "phi": 0.0, "mass": 0.0}
    jets = {"Jet": jet | fields, "GenJet": jet | {"pt": 90.0}}
    branches = {name: ak.zip({k: [[v]] for k, v in own.items()}) for name, own in jets.items()}
    branches |= {"MET_pt": np.array([50.0]), "MET_phi": np.array([np.pi])}
    return write_nano(folder / "a.root", nano_branches(1) | branches)


@pytest.fixture
def resolution(tmp_path):
    values = {"width": "0.1", "scale": "1.2", "error": "0.1"}
    constants = (correction(name, ["JetPt"], {None: value}) for name, value in values.items())
    return write_set(tmp_path / "jer.json", *constants)


@pytest.mark.parametrize(
    ("key", "expected"),
    [("absolute_uncertainty", [101, 102, 103]), ("relative_uncertainty", [100.8, 102, 103.2])],
)
def test_a_resolution_whose_uncertainty_is_a_correction_of_its_own(
    tmp_path, resolution, key, expected
):
    file, processor = one_jet(tmp_path), Features(pt=lambda events: events.Jet.pt[:, 0])
    shifts = (JetSmearing(nu, resolution, SMEARING | {key: "error"}) for nu in (-1, 0, 1))
    found = [select(tmp_path, [file], processor, shift)[1].x.item() for shift in shifts]
    assert found == pytest.approx(expected)


def test_a_correction_that_would_not_vary_is_refused(tmp_path, resolution):
    both = {"absolute_uncertainty": "error", "relative_uncertainty": "error"}
    for options in ({}, both):
        with pytest.raises(RefinableError, match="needs one correction for its uncertainty"):
            JetSmearing(1, resolution, SMEARING | options)
    with pytest.raises(RefinableError, match="would not vary"):
        JetSmearing(1, resolution, SMEARING | dict.fromkeys(["central", "up", "down"]))
    file = write_corrections(tmp_path / "c.json")
    for kind, options in (("lepton_sf", {"up": None}), ("pileup", {"down": "nominal"})):
        with pytest.raises(RefinableError, match="would not vary"):
            make_factor(kind, [], file, "", options)


@pytest.mark.parametrize(
    ("name", "branch"), [("nTrueInt", "Pileup_nTrueInt"), ("fixedGridRhoFastjetAll",) * 2]
)
def test_an_input_that_is_named_after_a_branch(tmp_path, name, branch):
    truth = nano_branches(5)
    file = write_set(tmp_path / "c.json", correction("pu", [name], {"nominal": "x / 30"}))
    skims, _ = select(tmp_path, [write_nano(tmp_path / "a.root", truth)], Features())
    factor = make_factor("pileup", skims, file, "", {})
    derive(skims, tmp_path / "set.parquet", Features(), factors=[factor])
    assert read_event_set(tmp_path / "set.parquet").factor == pytest.approx(truth[branch] / 30)


@pytest.mark.parametrize(("muon_share", "met"), [(0.8, 60), (0.9, 50)])
def test_the_published_condition_for_the_met_is_on_the_jet_without_muons(tmp_path, muon_share, met):
    pages = ("docs/corrections.md", "src/refinable/examples/nanoaod.yaml")
    lines = (line for page in pages for line in (REPOSITORY / page).read_text().splitlines())
    (condition,) = {yaml.safe_load(line)["in_met"] for line in lines if "  in_met: " in line}
    file = one_jet(tmp_path, muonSubtrFactor=muon_share, chEmEF=0.0, neEmEF=0.0)
    shift = JetShift(1, 0.1, options={"in_met": condition})
    events = select(tmp_path, [file], Features(), shift, events="coffea")[1]
    assert events.x.item() == pytest.approx(met)


@pytest.mark.parametrize("files_per_job", [32, 1])
def test_each_sample_has_its_own_tagging_efficiency(tmp_path, files_per_job):
    """A veto keeps 1 − ε·SF of the events with one b jet."""
    efficiencies, cross_sections = {"common": 0.8, "rare": 0.6}, {"common": 0.99, "rare": 0.01}
    options = {"tagger": "btagDeepFlavB", "threshold": 0.5}
    tags = {"kind": "btag", "flavours": "heavy", "correction": "b.json", "options": options}
    analysis = nano_analysis(tmp_path, [], tags=tags | {"apply": True})
    factors = {"central": "0.9", "up": "1.0", "down": "0.8"}
    write_set(analysis / "b.json", correction("tags", ["pt"], factors))
    (analysis / "config/veto.py").write_text(
        "class Veto:\n    def process(self, events):\n"
        "        cuts = {'veto': events.Jet.btagDeepFlavB[:, 0] < 0.5}\n"
        "        features, objects = {'met': events.MET.pt}, {'Jet': events.Jet}\n"
        "        return {'cuts': cuts, 'features': features, 'objects': objects}\n"
    )
    count = 1000
    for seed, (name, efficiency) in enumerate(efficiencies.items()):
        jet = {"pt": 60.0, "eta": 0.0, "phi": 0.0, "mass": 0.0, "hadronFlavour": 5}
        jet["btagDeepFlavB"] = (np.arange(count)[:, None] < efficiency * count) * 1.0
        jets = {k: ak.from_regular(np.full((count, 1), values)) for k, values in jet.items()}
        branches = {"Jet": ak.zip(jets), "genWeight": np.ones(count)}
        write_nano(analysis / f"{name}.root", nano_branches(count, seed) | branches)
    with analysis.editing() as config:
        samples = {
            name: {"files": [f"{name}.root"], "cross_section": cross_section}
            for name, cross_section in cross_sections.items()
        }
        config["processes"]["top"] = {"samples": samples, "signal_strength": "mu"}
        config |= {"processor": "veto.py:Veto", "files_per_job": files_per_job}
    make(analysis, "results/weights/top/tags.npz")
    events = read_event_set(analysis / "results/events/top/nominal.parquet")
    varied = read_weights(analysis / "results/weights/top/tags.npz").sum(axis=0)
    found = np.append(events.weight.sum(), varied) / events.generated
    expected = [
        sum(cross_sections[name] * (1 - efficiencies[name] * factor) for name in efficiencies)
        for factor in (0.9, 0.8, 1.0)
    ]
    assert found == pytest.approx(expected, rel=1e-4)
