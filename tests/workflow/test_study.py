"""The ttbar study's own configs. benchmarks/study.py runs them at their sizes."""

import contextlib
import re
from pathlib import Path

import numpy as np
import pytest
from analyses import Analysis, make, rate
from pyhf_exports import WORKSPACE, assert_pyhf_repeats

from refinable import Likelihood
from refinable.config import load_config
from refinable.stages.plan import Plan
from refinable.tt2l.features import kinematic_features, spin_features

pytestmark = pytest.mark.long


def test_the_default_config_gives_a_likelihood_with_every_uncertainty_of_section_7(tmp_path):
    analysis = Analysis(tmp_path, "tt2l")
    with analysis.editing() as config:
        shower = config["nuisances"]["shower"]["samples"]["ttbar"]
        for sample in (*config["processes"].values(), shower):
            sample["generate"] |= {"files": 1, "events": 4000}
        config["learner"] = {"n_trees": 5}
    make(analysis, WORKSPACE)
    likelihood = Likelihood.load(analysis / "results/likelihood")
    assert likelihood.expected_rows({})[0].sum() == pytest.approx(0.31 * 137_000, rel=1e-3)
    assert rate(likelihood, {"lumi": 1}) == pytest.approx(1.05)
    assert rate(likelihood, {"ttbar_norm": 1}) == pytest.approx(1.15, rel=1e-3)
    # MadGraph's figures before the selection, which changes them little.
    assert rate(likelihood, {"scale_muR": 1, "scale_muF": 1}) == pytest.approx(0.757, abs=0.01)
    assert rate(likelihood, {"ctGRe": 1}) == pytest.approx(1 - 0.2581 + 0.0642, abs=0.02)
    for name in ("jes", "btag_heavy", "lepton"):
        assert 1.005 < rate(likelihood, {name: 1}) < 1.1
    assert rate(likelihood, {"btag_light": 1}) != 1
    assert rate(likelihood, {"shower": 1}) == pytest.approx(0.88, abs=0.05)
    assert_pyhf_repeats(analysis, "ctGRe")


@pytest.mark.parametrize("name", ["config", "paper"])
def test_no_config_of_the_study_sets_a_learner_by_hand(tmp_path, name):
    with contextlib.chdir(Analysis(tmp_path, "tt2l").folder):
        plan = Plan(load_config([f"config/{name}.yaml"]))
        assert not re.search("learner|min_leaf", Path(f"config/{name}.yaml").read_text())
    for group in ("smeft", "scale", "shower", "jes", "btag_heavy", "btag_light", "lepton"):
        params = plan.job("train", {"process": "ttbar", "name": group}).params
        assert (params.model.learner["algorithm"], params.held_out) == ("adaptive", None)


def test_every_feature_of_the_study_has_a_label_that_its_checks_are_told(tmp_path):
    vectors = np.random.default_rng(0).normal(size=(4, 4, 3)) + np.array([9, 0, 0, 0])[:, None]
    names = {*kinematic_features(*vectors), *spin_features(*vectors)}
    with contextlib.chdir(Analysis(tmp_path, "tt2l").folder):
        job = Plan(load_config()).job("validate", {"process": "ttbar", "name": "jes"})
    assert set(job.params.labels.labels) == names
