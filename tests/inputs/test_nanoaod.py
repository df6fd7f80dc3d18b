import awkward as ak
import numpy as np
import pytest
import uproot
from event_files import Features, select, write_nanoaod

from refinable import RefinableError
from refinable.events import generator_weights, inspect_file, scale_weights, smeft_coefficients
from refinable.events.normalisation import Normalisation, picobarns_per_weight
from refinable.polynomial import design_matrix, polynomial_terms

MUONS = Features(n=lambda events: ak.num(events.Muon))
ONE_PB = Normalisation(cross_section=1)


def skimmed(path, events, weight, total, suffix=""):
    runs = {f"genEventSumw{suffix}": total, f"genEventCount{suffix}": round(total / weight)}
    return write_nanoaod(path, events, runs, genWeight=np.full(events, weight))


@pytest.mark.parametrize("suffix", ["", "_"])
def test_runs_give_the_sum_before_a_skim(tmp_path, suffix):
    files = [skimmed(tmp_path / f"{n}.root", n, 2.0, 100.0 + 2 * n, suffix) for n in (0, 3, 4)]
    files.append(write_nanoaod(tmp_path / "whole.root", 5, genWeight=np.full(5, 2.0)))
    events = select(tmp_path, files, MUONS)[1]
    assert picobarns_per_weight("a", events, ONE_PB) == 1 / (100 + 106 + 108 + 10)
    given = Normalisation(cross_section=1, sum_of_weights=500)
    assert picobarns_per_weight("a", events, given) == 1 / 500


def test_runs_that_cannot_be_used_ask_for_the_sum(tmp_path):
    pieces = [skimmed(tmp_path / f"{n}.root", n, 2.0, 100.0) for n in (3, 4)]
    runs = {"genEventSumw": 100.0}
    other = write_nanoaod(tmp_path / "a.root", 2, runs, genWeight=np.ones(2), sm=np.full(2, 0.5))
    for files, reading in ((pieces, {}), ([other], {"nominal_weight": "sm"})):
        with pytest.raises(RefinableError, match="Give it as `sum_of_weights`"):
            picobarns_per_weight("a", select(tmp_path, files, MUONS, **reading)[1], ONE_PB)


def test_topeft_polynomials_of_a_sample_simulated_off_the_sm(tmp_path):
    terms = np.random.default_rng(0).uniform(0.1, 1, (4, 6))  # 1, a, a², b, a·b, b²
    codes = [int.from_bytes(piece, "big") for piece in (b"ctG", b"cQlM", b"-i")]
    file = write_nanoaod(
        tmp_path / "a.root",
        4,
        genWeight=np.full(4, 7.0),
        EFTfitCoefficients=ak.Array(terms.tolist()),
        WCnames=ak.Array([codes] * 4),
        PSWeight=ak.Array([[1.1, 0.9]] * 4),
    )
    skims, events = select(tmp_path, [file], MUONS)
    np.testing.assert_allclose(events.weight, terms[:, 0])
    found = smeft_coefficients(skims, events, pois=["ctG", "cQlMi"])
    np.testing.assert_allclose(found, terms[:, [1, 3, 2, 4, 5]])
    shower = generator_weights(skims, events, ["PSWeight[0]"])
    np.testing.assert_allclose(shower[:, 0], 1.1 * terms[:, 0])


def test_topeft_polynomials_with_many_names(tmp_path):
    names = [f"c{first}{second}" for first in "tQ" for second in "abcdefghijklm"]
    rows, columns = np.tril_indices(27)
    amplitudes = np.insert(np.random.default_rng(0).normal(0, 0.1, (4, 26)), 0, 1.0, axis=1)
    terms = amplitudes[:, rows] * amplitudes[:, columns] * np.where(rows == columns, 1, 2)
    codes = [int.from_bytes(name.encode(), "big") for name in names]
    branches = {"EFTfitCoefficients": ak.Array(terms.tolist()), "WCnames": ak.Array([codes] * 4)}
    file = write_nanoaod(tmp_path / "a.root", 4, genWeight=np.ones(4), **branches)
    found = smeft_coefficients(*select(tmp_path, [file], MUONS), pois=names)
    point = np.random.default_rng(1).normal(size=26)
    monomials = design_matrix(polynomial_terms(names, 2), [dict(zip(names, point, strict=True))])
    np.testing.assert_allclose(1 + found @ monomials[0], (amplitudes @ [1, *point]) ** 2, atol=1e-4)


def test_named_lhe_weights_are_ratios_to_genweight(tmp_path):
    branches = {"genWeight": np.array([2.0, -2.0]), "LHEWeight_up": np.array([1.5, 1.25])}
    skims, events = select(tmp_path, [write_nanoaod(tmp_path / "a.root", 2, **branches)], MUONS)
    assert generator_weights(skims, events, ["LHEWeight_up"]).tolist() == [[3], [-2.5]]


def test_indices_into_genpart_keep_pointing_at_their_particles(tmp_path):
    particles = {
        "pdgId": [2, 21, 23, 13],
        "status": [21, 21, 22, 1],
        "genPartIdxMother": [-1, -1, 0, 2],
    }
    muon = {"pt": [40.0], "eta": [0.0], "phi": [0.0], "mass": [0.1], "genPartIdx": [3]}
    branches = {
        name: ak.zip({key: [values] for key, values in fields.items()})
        for name, fields in (("GenPart", particles), ("Muon", muon))
    }
    file = write_nanoaod(tmp_path / "a.root", 1, **branches)
    matched = Features(id=lambda e: e.GenPart.pdgId[e.Muon.genPartIdx][:, 0])
    mother = Features(id=lambda e: e.GenPart.pdgId[e.GenPart.genPartIdxMother][:, -1])
    for processor, fields, expected in (
        (matched, {"Muon": {"fields": ["genPartIdx"]}}, 13),
        (mother, {"GenPart": {"fields": {"genPartIdxMother": "genPartIdxMother"}}}, 23),
        (Features(n=lambda events: ak.num(events.GenPart)), {}, 1),
    ):
        assert select(tmp_path, [file], processor, collections=fields)[1].x.item() == expected


def test_cms_skim_is_normalised_by_its_runs(tmp_path, reference_data):
    events = select(tmp_path, [reference_data / "public/cms/nano_dy.root"], MUONS)[1]
    assert events.sum_of_weights == pytest.approx(578_762, abs=1)
    assert 1 / picobarns_per_weight("dy", events, ONE_PB) == pytest.approx(1.516669e10, rel=1e-6)


def test_cms_rntuple_equals_its_ttree(tmp_path, reference_data):
    processor = Features(ht=lambda e: ak.sum(e.Jet.pt, axis=1), met=lambda e: e.MET.pt)
    found = []
    for name in ("nano_dy.root", "nano_dy_rntuple.root"):
        skims, events = select(tmp_path, [reference_data / "public/cms" / name], processor)
        found.append(np.hstack([events.x, scale_weights(skims, events, [[-1, 1], [1, 0]])]))
    assert found[0].shape == (40, 4)
    np.testing.assert_array_equal(*found)


def test_cms_files_without_titles_or_weights(tmp_path, reference_data):
    file = reference_data / "public/cms/nano_tt_v12.root"
    skims, events = select(tmp_path, [file], MUONS)
    assert events.sum_of_weights == pytest.approx(66735.3, abs=0.05)
    with uproot.open(file) as stored:
        ratios = stored["Events"]["LHEScaleWeight"].array().to_numpy()
    varied = scale_weights(skims, events, [[-1, 0], [1, -1]]) / events.weight[:, None]
    np.testing.assert_allclose(varied, ratios[:, [1, 6]] / ratios[:, [4]], rtol=1e-6)
    observed = inspect_file(reference_data / "public/cms/nano_dimuon.root")
    assert (observed["sum_of_weights"], observed["warnings"]) == (40, [])
