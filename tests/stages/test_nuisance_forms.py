"""Up and down samples, asymmetric rates, `shape_only` and `per`."""

import contextlib

import numpy as np
import pytest
from analyses import likelihood_of, rate, small_toy

from refinable import Likelihood, RefinableError, RefinableWarning
from refinable.config import load_config
from refinable.examples import toy
from refinable.stages.common import paths
from refinable.stages.plan import Plan

pytestmark = pytest.mark.filterwarnings("ignore::refinable.RefinableWarning")

BINS = {"all": {"bins": {"energy": [0, 0.5, 1, 2, 3]}}}
SCALE = {"kind": "weights", "points": {"scale_up": 1, "scale_down": -1}}


def generated(**options):
    settings = {"function": "refinable.examples.toy:generate", "suffix": ".parquet"}
    return {"generate": settings | {"events": 4000, "options": options}}


def toy_with(folder, nuisances, **keys):
    analysis = small_toy(folder)
    with analysis.editing() as config:
        config |= {"nuisances": nuisances, "learner": {"n_trees": 3}} | keys
    return analysis


@pytest.fixture(scope="module")
def unbinned(tmp_path_factory):
    """Only energies over 0.5 are in the region, so a harder spectrum also has a higher rate."""
    sides = {"up": generated(mean_energy=1.3), "down": generated(mean_energy=0.9)}
    sides["down"]["relative_cross_section"] = 0.95
    nuisances = {
        "tune": {"kind": "sample", "samples": {"signal": sides}},
        "lopsided": {"kind": "normalisation", "processes": ["signal"], "up": 0.3, "down": -0.15},
        "shape": SCALE | {"shape_only": True, "processes": ["signal"]},
    }
    folder, regions = tmp_path_factory.mktemp("toy"), {"hard": {"where": {"energy": [0.5, None]}}}
    analysis = toy_with(folder, nuisances, regions=regions)
    with analysis.editing() as config:
        config["processes"]["background"]["cross_section"] = 1e-7
    likelihood_of(analysis)
    return Likelihood.load(analysis / paths.LIKELIHOOD)


def test_up_and_down_samples_are_one_parameter_with_each_ones_rate(unbinned):
    assert sorted(unbinned.nuisances) == ["lopsided", "shape", "tune"]
    assert rate(unbinned, {"tune": 1}) == pytest.approx(np.exp(0.5 - 0.5 / 1.3), rel=0.035)
    assert rate(unbinned, {"tune": -1}) == pytest.approx(0.95 * np.exp(0.5 - 0.5 / 0.9), rel=0.035)
    assert "signal.tune" in unbinned.channels[0].statistics.constant


def test_an_asymmetric_rate_has_both_ends_on_rows_and_on_new_events(unbinned):
    x = np.array([[1.0, 0, 0], [3.0, 0.5, -1]])
    for nu, factor in ((1, 1.3), (-1, 0.85)):
        assert rate(unbinned, {"lopsided": nu}) == pytest.approx(factor, rel=1e-5)
        assert unbinned.ratio(x, {"lopsided": nu}) == pytest.approx(factor, rel=1e-5)


def test_shape_only_keeps_the_yield_in_the_regions_and_the_shape(unbinned):
    for nu in (-1, 1):
        assert rate(unbinned, {"shape": nu}) == pytest.approx(1, abs=1e-4)
    x = np.array([[0.7, 0, 0], [2.5, 0, 0]])
    tilt = np.diff(np.log(unbinned.ratio(x, {"shape": 1})))
    assert tilt == pytest.approx(np.diff(toy.scale_log_ratio(x)), rel=0.2)


def test_per_gives_each_channel_and_process_a_parameter_of_its_own(tmp_path):
    shift = {"kind": "calibration", "function": "refinable.examples.toy:shift_energy"}
    shift |= {"options": {"size": 0.1}, "points": [1], "per": "channel", "processes": ["signal"]}
    nuisances = {
        "energy_scale": shift,
        "scale": SCALE | {"per": ["channel", "process"], "degree": 2, "exclude": ["scale*scale"]},
        "norm": {"kind": "normalisation", "uncertainty": 0.1, "per": "process"},
    }
    channels = {"a": None, "b": {"luminosity": 5}}
    likelihood = likelihood_of(toy_with(tmp_path, nuisances, regions=BINS, channels=channels))
    scales = [f"scale_{process}_{name}" for process in ("signal", "background") for name in "ab"]
    named = ["energy_scale_a", "energy_scale_b", "norm_signal", "norm_background", *scales]
    assert sorted(likelihood.nuisances) == sorted(named)

    def changes(name):
        pairs = zip(likelihood.expected_rows({name: 1}), likelihood.expected_rows({}), strict=True)
        return np.array([varied / nominal - 1 for varied, nominal in pairs])

    assert changes("norm_signal") + changes("norm_background") == pytest.approx(0.1, rel=1e-5)
    for name in ("energy_scale_b", "scale_background_b"):
        assert np.abs(changes(name)).max(axis=1).astype(bool).tolist() == [False, True]


def loaded(analysis, **overrides):
    with contextlib.chdir(analysis.folder):
        return load_config(overrides=overrides)


def test_shape_only_and_a_lopsided_rate_train_nothing_again(tmp_path):
    analysis = toy_with(tmp_path, {"scale": SCALE})
    lopsided = {"kind": "normalisation", "up": 0.076, "down": -0.071}
    configs = (
        loaded(analysis),
        loaded(analysis, nuisances={"scale": {"shape_only": True}, "rate": lopsided}),
    )
    first, second = (
        Plan(own).job("train", {"process": "signal", "name": "scale"}) for own in configs
    )
    assert first == second


def test_a_channel_with_another_sample_has_skims_of_its_own(tmp_path):
    sides = {"up": generated(), "down": generated()}
    entry = {"kind": "sample", "per": "process", "samples": {"signal": sides}}
    own = {"nuisances": {"tune": {"samples": {"signal": {"up": generated(mean_energy=2)}}}}}
    config = loaded(toy_with(tmp_path, {"tune": entry}), channels={"a": None, "b": own})
    assert "signal.tune_signal.up" in config.channels["b"].own_samples
    assert not config.channels["a"].own_samples


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"kind": "normalisation", "up": 0.1}, "add the key `down`"),
        ({"kind": "normalisation"}, "add the key `uncertainty`"),
        ({"kind": "normalisation", "up": 0.1, "down": -1}, "down: -1.0 must be above -1"),
        ({"kind": "luminosity", "up": 0.1, "down": -0.1, "uncertainty": 0.1}, "not both"),
        ({"kind": "luminosity", "uncertainty": 0.1, "per": "process"}, "one luminosity"),
        ({"kind": "normalisation", "uncertainty": 0.1, "shape_only": True}, "unknown key"),
        (
            {"kind": "sample", "samples": {"signal": {"up": generated()}}},
            "`up` and `down`, or none",
        ),
        (
            {"kind": "sample", "samples": {"signal": {"up": {}, "down": {}} | generated()}},
            "`generate` belongs under `up`",
        ),
    ],
)
def test_a_fault_is_named(entry, message, tmp_path):
    with pytest.raises(RefinableError, match=f"nuisances.bad.*{message}"):
        toy_with(tmp_path, {"bad": entry}).config()


def test_a_down_without_its_sign_is_a_warning(tmp_path):
    entry = {"kind": "normalisation", "up": 0.076, "down": 0.071}
    with pytest.warns(RefinableWarning, match="turns back .* write -0.05"):
        toy_with(tmp_path, {"rate": entry}).config()
