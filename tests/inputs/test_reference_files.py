"""Real simulation, and other people's files, against their known answers."""

import json

import awkward as ak
import numpy as np
import pytest
from event_files import Features, select

from refinable import RefinableError
from refinable.events import (
    check_sample,
    generator_weights,
    inspect_file,
    scale_weights,
    smeft_coefficients,
)
from refinable.polynomial import design_matrix, polynomial_terms

POIS = ["ctGRe", "ctGIm", "cQj18", "cQj38", "ctj8"]


def test_weight_sums_and_the_22nd_smeft_point(tmp_path, reference_data):
    folder = reference_data / "delphes"
    header = [folder / "ttbar_weights.hepmc", folder / "ttbar_banner.txt"]
    skims, events = select(tmp_path, [folder / "ttbar_unskimmed.root"], Features(), header=header)
    *base, (last, point) = inspect_file(header[1])["smeft_points"].items()
    weights = generator_weights(skims, events, ["1", "9", "ctGRe_1", "ctGRe_m1", last])
    sums = [13493.98, 7572.16, 8062.12, 13220.47, 13218.50]
    assert weights.sum(axis=0).round(2).tolist() == sums
    scales = scale_weights(skims, events, [[-1, -1], [1, 1]])
    np.testing.assert_allclose(scales, weights[:, :2], rtol=1e-6)

    assert len(base) == 21
    coefficients = smeft_coefficients(skims, events, pois=POIS, points=dict(base))
    predicted = events.weight + coefficients @ design_matrix(polynomial_terms(POIS, 2), [point])[0]
    # Half a unit in the last place of each input, times the extrapolation's leverage of about 40.
    largest = generator_weights(skims, events, [name for name, _ in base]).max(axis=1)
    assert np.all(np.abs(predicted - weights[:, -1]) < 20 * np.finfo(np.float32).eps * largest)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("tth_delphes342.root", {"events": 10, "weights": 0, "cross_section": None}),
        ("uproot-issue513.root", {"events": 10}),
        ("empty_zz_2l2.root", {"events": 0, "warnings": 1}),
        ("eic_proton_gun.root", {"events": 1000}),
        ("nanoaod_ttbar.root", {"events": 200, "negative_weights": 26, "weights": 111}),
        ("smeftsim_VBFH-1.lhe.gz", {"events": 10000, "smeft_points": 21, "determined_terms": 20}),
        (
            "smeftsim_dy1j.lhe.gz",
            {"weights": 37, "determined_terms": 0, "unused_weights": 14, "warnings": 1},
        ),
        ("hml_pp2tt_run01.lhe.gz", {"events": 100, "weights": 145}),
        ("mg5_test_ttbar_nlo.lhe.gz", {"events": 100, "weights": 27}),
        ("cmseft_TT01j_reweight_card.dat", {"smeft_points": 27, "coefficients": 5}),
        ("dim6top_template_reweight_card.dat", {"smeft_points": 8}),
        ("eft2obs_WG_reweight_card.dat", {"smeft_points": 36, "coefficients": 7}),
        ("ttxpheno_tt2l_reweight_card.dat", {"smeft_points": 0, "warnings": 1}),
    ],
)
def test_counts(reference_data, name, expected):
    found = json.loads(json.dumps(inspect_file(reference_data / "public" / name)))
    counts = {key: len(v) if isinstance(v, list | dict) else v for key, v in found.items()}
    assert {key: counts[key] for key in expected} == expected


@pytest.mark.parametrize(
    ("name", "scales", "pdfs"),
    [
        ("hml_pp2tt_run01.lhe.gz", [1, 6, 11, 16, 25, 30, 35, 40], [101]),
        ("mg5_test_ttbar_nlo.lhe.gz", range(1001, 1010), []),
        ("nanoaod_ttbar.root", [f"LHEScaleWeight[{index}]" for index in range(9)], [102]),
    ],
)
def test_scales_and_pdfs(reference_data, name, scales, pdfs):
    found = inspect_file(reference_data / "public" / name)
    assert list(found["scale_points"]) == list(map(str, scales))
    assert [len(members["weights"]) for members in found["pdf_sets"]] == pdfs


def test_delphes_3_4_with_two_cycles(tmp_path, reference_data):
    counts = {name: lambda e, name=name: ak.num(e[name]) for name in ("Jet", "Electron", "Muon")}
    processor = Features(**counts, ht=lambda events: ak.sum(events.Jet.pt, axis=1))
    _, events = select(tmp_path, [reference_data / "public/tth_delphes342.root"], processor)
    np.testing.assert_allclose(events.x.sum(axis=0), [74, 2, 3, 5231.9], atol=0.05)


@pytest.mark.filterwarnings("error::UserWarning")
def test_missing_collections_are_named(tmp_path, reference_data):
    file = reference_data / "public/uproot-issue513.root"
    assert select(tmp_path, [file], Features(n=lambda e: ak.num(e.Jet)))[1].x.sum() == 60
    with pytest.raises(RefinableError, match="has no Electron, Muon, MET;"):
        check_sample([file], requires=["Electron", "Muon", "Jet", "MET"])
    with pytest.raises(RefinableError, match="has no Jet;"):
        check_sample([reference_data / "public/eic_proton_gun.root"], requires=["Jet"])


@pytest.mark.filterwarnings("error::refinable.RefinableWarning")
def test_madgraph_polynomial(tmp_path, reference_data):
    skims, events = select(tmp_path, [reference_data / "public/smeftsim_VBFH-1.lhe.gz"], Features())
    linear, quadratic = smeft_coefficients(skims, events, pois=["chw"]).T
    expected = generator_weights(skims, events, ["cHW_0p2"])[:, 0]
    np.testing.assert_allclose(events.weight + 0.2 * linear + 0.04 * quadratic, expected, rtol=1e-6)
