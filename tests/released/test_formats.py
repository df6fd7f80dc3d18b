"""Files that a release stored must open whole in every later one. Never regenerate these."""

import json
import shutil

import awkward as ak
import numpy as np
import pytest
import uproot
from event_files import Features

from refinable import BPT, Likelihood, Sample, load
from refinable.events import derive, generator_weights, read_event_set, smeft_coefficients
from refinable.examples import toy
from refinable.storage import read_arrays


@pytest.fixture
def stored(test_data):
    folder = test_data / "format_1"
    return folder, json.loads((folder / "expected.json").read_text())


@pytest.fixture
def more(test_data):
    folder = test_data / "format_1"
    return folder, json.loads((folder / "more_expected.json").read_text())


def test_event_sets_and_surrogates(stored):
    folder, expected = stored
    events = read_event_set(folder / "events.parquet")
    assert (events.features, len(events.ids)) == (["energy", "cosine", "rapidity"], 400)
    assert len(expected["predictions"]) == 6
    for name, values in expected["predictions"].items():
        np.testing.assert_allclose(load(folder / name).predict(events.x[:3]), values, rtol=1e-6)


def test_likelihoods(stored):
    folder, expected = stored
    likelihood = Likelihood.load(folder / "likelihood")
    assert likelihood.asimov(expected["point"]) == pytest.approx(expected["asimov"], rel=1e-9)
    assert likelihood.data(expected["point"]) == pytest.approx(expected["observed"], rel=1e-9)


@pytest.mark.parametrize("name", ["oblique.npz", "network.npz", "smeft_network.npz"])
def test_oblique_trees_and_networks(more, name):
    folder, expected = more
    x = read_event_set(folder / "events.parquet").x[:3]
    np.testing.assert_allclose(load(folder / name).predict(x), expected["predictions"][name], 1e-6)


def test_a_checkpoint_holds_the_trees_that_the_same_call_still_grows(more, tmp_path):
    folder, expected = more
    x = read_event_set(folder / "events.parquet").x
    trees = read_arrays(folder / "checkpoint.npz", "checkpoint")[1]
    for checkpoint in (None, shutil.copy(folder / "checkpoint.npz", tmp_path)):
        bpt = BPT(["a"], n_trees=4, max_depth=2, min_leaf=20)
        bpt.fit(Sample(x), {(1.0,): np.exp(0.1 * (x[:, 0] + x[:, 1]))}, checkpoint=checkpoint)
        np.testing.assert_array_equal(bpt.arrays["cuts"], trees["cuts"])
        wanted = expected["predictions"]["checkpointed.npz"]
        np.testing.assert_allclose(bpt.predict(x[:3]), wanted, rtol=1e-5)


@pytest.mark.parametrize(("kind", "name"), [("weights", "values"), ("columns", "signal")])
def test_weights_and_columns(more, kind, name):
    folder, expected = more
    values = read_arrays(folder / f"{kind}.npz", kind)[1][name]
    assert list(values.shape) == expected[kind]["shape"]
    assert values.sum() == pytest.approx(expected[kind]["sum"], rel=1e-12)


def test_the_skim_of_a_table(more, tmp_path):
    skims = [more[0] / "table_skim.parquet"]
    derive(skims, tmp_path / "set.parquet", Features(energy=lambda events: events["energy"]))
    events = read_event_set(tmp_path / "set.parquet")
    weights = generator_weights(skims, events, ["scale_down", "scale_up"])
    np.testing.assert_array_equal(
        weights, read_arrays(more[0] / "weights.npz", "weights")[1]["values"]
    )
    np.testing.assert_allclose(np.log(weights[:, 1]), toy.scale_log_ratio(events.x), rtol=1e-5)


def test_the_skim_of_a_delphes_file(more, test_data, tmp_path):
    skims = [more[0] / "delphes_skim.parquet"]
    derive(skims, tmp_path / "set.parquet", Features(jets=lambda e: ak.sum(e.Jet.pt, axis=1)))
    events = read_event_set(tmp_path / "set.parquet")
    with uproot.open(test_data / "ttbar_full_card.root") as file:
        jets, weights = (file["Delphes"][name].array() for name in ("Jet.PT", "Weight.Weight"))
    np.testing.assert_allclose(events.x[:, 0], ak.sum(jets, axis=1), rtol=1e-6)
    names = (test_data / "ttbar_weights.hepmc").read_text().split('"')[1::2]
    at_one = events.weight + smeft_coefficients(skims, events, pois=["ctGRe"]).sum(axis=1)
    np.testing.assert_allclose(at_one, weights[:, names.index("ctGRe_1")], rtol=1e-5)
