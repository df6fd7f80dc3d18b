"""Imported workspaces against pyhf itself."""

import json

import numpy as np
import pyhf
import pytest
from exact_likelihoods import assert_derivatives_match_differences
from foreign_models import random_workspace, written

from refinable import Likelihood, RefinableError
from refinable.external import read_workspace
from refinable.inference.fits import fit

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


def assert_same_differences(ours, workspace, seed):
    model, rng = workspace.model(), np.random.default_rng(seed)
    config, differences = model.config, []
    start, is_fixed = np.array(config.suggested_init()), np.array(config.suggested_fixed())
    assert set(ours.parameters) == set(np.array(config.par_names)[~is_fixed])
    for _ in range(12):
        moved = np.where(
            start, start * rng.uniform(0.7, 1.3, len(start)), rng.normal(0, 1.2, len(start))
        )
        pars = np.where(is_fixed, start, moved)
        point = {n: v for n, v in zip(config.par_names, pars, strict=True) if n in ours.parameters}
        differences.append(ours.data(point) + 2 * model.logpdf(pars, workspace.data(model))[0])
    assert np.ptp(differences) < 1e-6


@pytest.mark.parametrize("seed", range(8))
def test_random_workspaces_have_pyhfs_likelihood(tmp_path, seed):
    spec = random_workspace(seed)
    ours = read_workspace(written(tmp_path / "w.json", spec))
    assert ours.pois == ["mu"]
    assert_same_differences(ours, pyhf.Workspace(spec), seed)


def test_the_derivatives_are_exact_and_a_stored_copy_is_the_same(tmp_path):
    model = read_workspace(written(tmp_path / "w.json", random_workspace(0, channels=2)))
    data, rng = model.data, np.random.default_rng(0)
    values = data.origin + rng.normal(size=len(data.names)) * np.where(data.origin, 0.05, 1.2)
    assert_derivatives_match_differences(data, values, np.arange(1, len(values)), within=1e-4)
    model.save(tmp_path / "stored")
    assert Likelihood.load(tmp_path / "stored").data.value(values) == data.value(values)


def test_the_fit_is_pyhfs(tmp_path):
    workspace = pyhf.Workspace(spec := random_workspace(3, channels=2, bins=3))
    model, ours = workspace.model(), fit(read_workspace(written(tmp_path / "w.json", spec)).data)
    bounds = model.config.suggested_bounds()
    bounds[model.config.poi_index] = (-10, 10)
    theirs = pyhf.infer.mle.fit(workspace.data(model), model, par_bounds=bounds, tolerance=1e-10)
    assert ours.converged
    assert ours.parameters["mu"] == pytest.approx(
        theirs[model.config.poi_index], abs=0.01 * ours.errors["mu"]
    )


def test_the_tutorials_workspace(reference_data):
    path = reference_data / "public/pyhf/bkg_only.json"
    assert_same_differences(read_workspace(path), pyhf.Workspace(json.loads(path.read_text())), 0)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda w: w.pop("observations"), "pyhf refuses it"),
        (lambda w: w.update(version="../other"), "no pyhf workspace"),
        (lambda w: w["observations"].pop(), "needs an observation"),
        (lambda w: w["channels"].append(w["channels"][0]), "listed twice"),
        (lambda w: w["measurements"][0]["config"].update(poi="nu"), "POI nu is no free"),
        (lambda w: w["observations"][0]["data"].__setitem__(0, -1), "no valid number of observed"),
        (lambda w: w["observations"][0]["data"].__setitem__(0, float("nan")), "number NaN"),
    ],
)
def test_a_wrong_workspace_is_refused_with_its_name(tmp_path, edit, message):
    edit(spec := random_workspace(0, channels=2))
    with pytest.raises(RefinableError, match=rf"w\.json: .*{message}"):
        read_workspace(written(tmp_path / "w.json", spec))
