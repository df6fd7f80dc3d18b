import warnings

import numpy as np
import pytest
from exact_likelihoods import Known, assert_derivatives_match_differences, binned, two_processes

from refinable import jit
from refinable.errors import RefinableError, RefinableWarning
from refinable.inference import fit
from refinable.model import Process, Region, Simulation, build_likelihood
from refinable.model.regions import OUTSIDE, UNBINNED, Partition


def test_asimov_value_is_zero_and_lowest_at_the_sm_and_at_an_injected_point():
    likelihood, truth = two_processes(), {"a": 0.3, "r": -0.5, "norm": 1.0}
    assert likelihood.asimov({}) == 0
    assert likelihood.asimov_data(truth)(truth) == 0
    data = likelihood.asimov_data(truth)
    assert data({}) > 1
    assert data.derivatives(data.truth, np.arange(6))[1] == pytest.approx(np.zeros(6), abs=1e-6)


@pytest.mark.parametrize(("c", "nu"), [(1e-4, 0.0), (0.3, 0.0), (-0.8, 1.5)])
def test_one_bin_is_the_poisson_closed_form(c, nu):
    likelihood = binned(["c"], 2, [80.0], [[0.5, 0.125]], {"lumi": np.log(1.05)})
    mean, point = 80 * (1 + 0.5 * c + 0.125 * c**2) * 1.05**nu, {"c": c, "lumi": nu}
    asimov = 2 * (mean - 80 - 80 * np.log(mean / 80)) + nu**2
    assert likelihood.asimov(point) == pytest.approx(asimov, rel=1e-6)
    injected = 2 * (80 - mean - mean * np.log(80 / mean)) + nu**2
    assert likelihood.asimov_data(point)({}) == pytest.approx(injected, rel=1e-6)
    observed = 2 * (mean - 80 - 93 * np.log(mean / 80)) + nu**2
    assert likelihood.event_data(np.full((93, 1), 0.5))(point) == pytest.approx(observed, rel=1e-6)


@pytest.mark.parametrize("free", [[0, 1, 2, 3, 4, 5], [1, 3, 5], [4, 0]])
@pytest.mark.parametrize("kind", ["asimov", "events"])
def test_derivatives_match_finite_differences(kind, free):
    likelihood, rng = two_processes(negative_share=0.1), np.random.default_rng(0)
    if kind == "asimov":
        data = likelihood.asimov_data({"b": 0.2, "f": 0.5})
    else:
        data = likelihood.event_data(rng.normal(size=(700, 2)), rng.normal(7, 5, 700), {"r": 0.3})
    for values in (np.zeros(6), 0.5 * rng.normal(size=6)):
        assert_derivatives_match_differences(data, values, np.array(free))


@pytest.mark.parametrize("count", [0.0, 3.0])
def test_a_negative_ratio_gives_a_finite_wall_with_exact_derivatives(count):
    likelihood = binned(["c"], 1, [2.0], [[1.0]], {"lumi": 0.1})
    data = likelihood.row_data([np.array([count])], "counts")
    assert data({"c": -1.0}) < data({"c": -1.01}) < data({"c": -3.0}) < np.inf
    assert_derivatives_match_differences(data, np.array([-1.2, 0.3]), np.arange(2))


def test_an_empty_bin_does_not_reward_a_negative_yield():
    likelihood = binned(["c"], 1, [100.0, 2.0], [[0.02], [1.0]])
    best = fit(likelihood.event_data(np.full((100, 1), 0.5)))
    assert best.parameters["c"] == pytest.approx(-1, abs=1e-3)


def test_sums_do_not_depend_on_the_thread_count(monkeypatch):
    data, found = two_processes(rows=25_000).data, []
    for count in (1, 3):
        monkeypatch.setattr(jit, "_threads", count)
        found.append(data.derivatives(np.linspace(-0.3, 0.4, 6), np.arange(6)))
    for one, other in zip(*found, strict=True):
        np.testing.assert_array_equal(one, other)


def test_a_parameter_has_one_role_in_a_process():
    smeft = Known(["c"], 1, lambda x: x)
    events = Simulation(np.ones((4, 1)), np.ones(4), np.ones(4, dtype=bool))
    with pytest.raises(RefinableError, match="c enters signal both"):
        build_likelihood(
            [Process("signal", {"smeft": smeft}, rates={"c": 0.1})],
            {"signal": events},
            features=["x"],
            pois=["c"],
            luminosity=1.0,
        )


def test_data_is_warned_of_a_thin_simulation():
    x = np.random.default_rng(0).normal(size=(5000, 2))
    with pytest.warns(RefinableWarning, match="Simulate more events"):
        two_processes(rows=1500).event_data(x)
    with warnings.catch_warnings(action="error"):
        two_processes(rows=25_000).event_data(x)


@pytest.mark.parametrize(
    ("region", "cell"),
    [(Region("a", bins={"x": [0, 1, 2]}), 1), (Region("a", where={"x": [0, None]}), UNBINNED)],
)
def test_a_missing_feature_leaves_its_region_with_a_warning(region, cell):
    x = np.array([[np.nan, 0.0], [1.5, np.nan]])
    with pytest.warns(RefinableWarning, match="x is missing"):
        assert Partition(["x", "y"], [region], {}).cells(x).tolist() == [OUTSIDE, cell]


def test_a_missing_feature_is_no_loss_in_a_region_that_does_not_use_it():
    regions = [
        Region("jets", where={"jets": [1, None]}, bins={"jet_pt": [0, 50, 100]}),
        Region("none", where={"jets": [0, 1]}),
    ]
    partition = Partition(["jets", "jet_pt"], regions, {"jet_pt": 500})
    with warnings.catch_warnings(action="error"):
        assert partition.cells(np.array([[0, np.nan], [1, 70]])).tolist() == [UNBINNED, 1]
