"""The example's page, followed on the reference data. Its jobs run here, to spare their imports."""

import json
import os
import shutil

import awkward as ak
import correctionlib
import numpy as np
import pytest
import uproot
from analyses import BIN, Analysis, jobs_in, make
from documents import REPOSITORY, blocks

from refinable import Likelihood, RefinableError
from refinable.events import event_numbers, read_event_set


def test_without_the_files_it_names_one_to_supply(tmp_path):
    with pytest.raises(RefinableError, match=r"no file matches `data/nano_dy\.root`"):
        Analysis(tmp_path, "nanoaod").config()


def tight_pairs(file):
    """The tree, which of its events have two tight muons, and those muons."""
    tree = uproot.open(file)["Events"]
    muons = ak.zip({key: tree[f"Muon_{key}"].array() for key in ("pt", "eta", "tightId")})
    muons = muons[(muons.pt > 15) & (abs(muons.eta) < 2.4) & muons.tightId]
    passed = ak.to_numpy(ak.num(muons) == 2)
    if "HLT_IsoMu24" in tree:
        passed = passed & tree["HLT_IsoMu24"].array(library="np")
    return tree, passed, muons[passed]


def corrected_sum(folder, name):
    tree, passed, muons = tight_pairs(folder / name)
    pileup, muon = (
        correctionlib.CorrectionSet.from_file(str(folder / f"UL18_{file}.json.gz"))[key].evaluate
        for file, key in (
            ("puWeights", "Collisions18_UltraLegacy_goldenJSON"),
            ("muon_Z", "NUM_TightID_DEN_TrackerMuons"),
        )
    )
    weight, true = (tree[key].array()[passed] for key in ("genWeight", "Pileup_nTrueInt"))
    factors = ak.prod(muon("2018_UL", abs(muons.eta), muons.pt, "sf"), axis=1)
    return ak.sum(weight * pileup(true, "nominal") * factors)


def test_the_page_leads_to_a_report_with_the_corrected_yields(tmp_path, reference_data):
    cms = reference_data / "public/cms"
    (script,) = blocks(REPOSITORY / "docs/nanoaod.md", "sh")
    environment = {"SAMPLES": str(cms), "PATH": f"{BIN}:{os.environ['PATH']}"}
    script = script.replace("snakemake", "snakemake --dry-run")
    output = Analysis(tmp_path).command(shutil.which("bash"), "-ec", script, env=environment)
    assert "Channel y2022\ndrell_yan: 1 file, 40 events" in output
    assert sum(job.startswith("skim") for job in jobs_in(output)) == 3

    analysis = Analysis(tmp_path / "dimuon")
    make(analysis, "results/report.html")
    picobarns = 6077.22 * corrected_sum(cms, "nano_dy.root") / 1.516669e10
    picobarns += 0.01 * corrected_sum(cms, "nano_tt_v12.root") / 66735.3
    likelihood = Likelihood.load(analysis / "results/likelihood")
    expected = [rows.sum() for rows in likelihood.expected_rows({})]
    assert expected == pytest.approx(1000 * picobarns * np.array([59.8, 26.7]), rel=1e-5)
    shared = {"muon_id", "jes_Absolute"}
    assert set(likelihood.nuisances) == shared | {"pileup", "pileup_2022", "lumi_2018", "lumi_2022"}
    (piece,) = json.loads((analysis / "results/intervals.json").read_text())["intervals"][0][
        "pieces"
    ]
    assert 0 < piece["low"] < 1 < piece["high"]

    with analysis.editing() as config:
        del config["channels"]["y2022"]
        config["data"] = {"blind": False}
        observed = config["channels"]["y2018"]["data"]["observed"]
        observed["branches"] = config["processes"]["ttbar"]["branches"]
    tree, passed, _ = tight_pairs(cms / "nano_dimuon.root")
    numbers = [[315267, 205, event] for event in tree["event"].array()[passed].tolist()]
    assert numbers
    make(analysis, path := "results/channels/y2018/events/data.observed/nominal.parquet")
    assert event_numbers(read_event_set(analysis / path)).tolist() == numbers
    (analysis / "golden_2018.json").write_text('{"315267": [[1, 204]]}')
    make(analysis, path)
    assert read_event_set(analysis / path).cutflow[1] == ("certified", 0, 0)
