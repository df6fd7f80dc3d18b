import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from small_models import FEATURES, coefficients, draw, trained_model

from refinable import Likelihood, RefinableError, RefinableWarning
from refinable.inference import fit
from refinable.model import Nuisance, Region

POINT = {"c1": 0.3, "c2": -0.2, "scale": 0.5, "lumi": -1}


@pytest.fixture(scope="module")
def model():
    return trained_model(events=40_000, background=True, overflow={"energy": 5})


@pytest.fixture
def folder(model, tmp_path):
    model.save(tmp_path / "likelihood")
    return tmp_path / "likelihood"


def test_a_moved_folder_evaluates_new_events_and_holds_no_pickle(model, folder, tmp_path):
    loaded = Likelihood.load(shutil.move(folder, tmp_path / "elsewhere"))
    assert (loaded.pois, loaded.nuisances) == (["c1", "c2"], ["lumi", "scale", "norm"])
    assert loaded.asimov(POINT) == model.asimov(POINT) > 0
    x = draw(5, 2000)
    x = x[x[:, 0] < 4]
    signal_share = 1 / (1 + 0.25 * 2 * np.exp(-x[:, 0]))
    truth = 1 + signal_share * (coefficients(x) @ [1, 1, 1, 1, 1])
    table = pd.DataFrame(x[:, ::-1], columns=FEATURES[::-1])
    assert np.abs(loaded.ratio(table, {"c1": 1, "c2": 1}) - truth).mean() < 0.01
    files = list((tmp_path / "elsewhere").rglob("*.*"))
    assert {file.suffix for file in files} == {".json", ".npz"}
    for file in (file for file in files if file.suffix == ".npz"):
        with np.load(file) as arrays:
            assert {arrays[n].dtype.kind for n in arrays if n != "header.json"} <= set("fiub")


def test_each_process_has_its_own_yield(model):
    doubled = model.expected_rows({"norm": np.log(2) / np.log(1.2)})[0]
    assert doubled.sum() == pytest.approx(2000 + 2 * 500, rel=1e-6)


def test_someone_else_refits_it_on_their_own_events(folder):
    signal, background = draw(6, 100_000), draw(7, 100_000, 0.5)
    weights = np.r_[
        0.02 * (1 + coefficients(signal) @ [0.8, 0, 0.64, 0, 0]), np.full(100_000, 0.005)
    ]
    found = fit(
        Likelihood.load(folder).event_data(np.vstack([signal, background]), weights), {"c2": 0}
    )
    assert found.parameters["c1"] == pytest.approx(0.8, abs=0.3 * found.errors["c1"])


def test_observed_events_and_injections_are_stored(model, tmp_path):
    observed = model.with_data(observed=draw(8, 2500))
    observed.save(tmp_path / "model")
    assert Likelihood.load(tmp_path / "model").data(POINT) == observed.data(POINT)
    model.with_data({"c1": 0.5}).save(tmp_path / "model")
    injected = Likelihood.load(tmp_path / "model").data
    assert injected({"c1": 0.5}) == pytest.approx(0, abs=1e-9)
    assert injected({}) > 1
    assert not list((tmp_path / "model").rglob("observed*"))


def test_a_combination_shares_parameters_by_name(model, folder, tmp_path):
    other = trained_model(seed=1, regions=[Region("all", bins={"cosine": [-1, 0, 1]})])
    Likelihood.combine(Likelihood.load(folder), other).save(tmp_path / "both")
    both = Likelihood.load(tmp_path / "both")
    assert both.nuisances == ["lumi", "scale", "norm"]
    prior = POINT["scale"] ** 2 + POINT["lumi"] ** 2
    assert both.asimov(POINT) == pytest.approx(model.asimov(POINT) + other.asimov(POINT) - prior)
    floating = trained_model(
        nuisances=[Nuisance("lumi", "lumi", "floating"), Nuisance("scale", "s")]
    )
    with pytest.raises(RefinableError, match="lumi is given two different priors"):
        Likelihood.combine(model, floating)


def test_combining_an_analysis_with_itself_is_warned_about(folder):
    with pytest.warns(RefinableWarning, match="twice"):
        Likelihood.combine(Likelihood.load(folder), Likelihood.load(folder))


def test_unbinned_beats_binned(model):
    bins = [Region("all", bins={"energy": [0, 1, 5]})]
    binned = trained_model(events=40_000, background=True, regions=bins)
    assert model.profile({"c1": 0.5}).value > 1.2 * binned.profile({"c1": 0.5}).value > 0


def test_faults_are_named(model, folder, tmp_path):
    with pytest.raises(RefinableError, match="no parameter c3"):
        model.asimov({"c3": 1})
    with pytest.raises(RefinableError, match="a and b overlap"):
        trained_model(regions=[Region("a", {"energy": [0, 2]}), Region("b", {"cosine": [0, 1]})])
    with pytest.raises(RefinableError, match="holds other files"):
        model.save(tmp_path)
    os.truncate(folder / "channel_0/rows.npz", 1000)
    with pytest.raises(RefinableError, match=r"rows\.npz is truncated"):
        Likelihood.load(folder)
    description = json.loads((folder / "model.json").read_text())
    (folder / "model.json").write_text(json.dumps(description | {"format_version": 99}))
    with pytest.raises(RefinableError, match=r"format version 99.*Upgrade"):
        Likelihood.load(folder)
