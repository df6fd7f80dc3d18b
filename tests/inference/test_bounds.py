"""Bounds on POIs, against closed forms, SciPy's bounded minimiser, and Feldman and Cousins."""

import numpy as np
import pytest
from exact_likelihoods import binned, squared_amplitude, two_processes
from scipy.optimize import minimize

from refinable import Likelihood, RefinableError
from refinable.inference import Interval, fit, intervals
from refinable.inference.critical_values import threshold_factors
from refinable.inference.impacts import study_nuisances
from refinable.inference.interval_table import interval_entries
from refinable.inference.minimiser.minimisers import migrad, newton
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.substitution import along
from refinable.inference.toy_studies import ToyStudy
from refinable.model.outlines import without_surrogates

EVENTS = 250_000


def observed(likelihood, counts):
    x = np.arange(len(counts))[:, None] + 0.5
    events = likelihood._events(x, np.array(counts, float))
    model = likelihood.channels, likelihood.pois, likelihood.priors
    return Likelihood(*model, observed=events, bounds=likelihood.bounds)


def gaussian(measured, bounds=(0, None)):
    """c is measured with an error of 1."""
    sigma = EVENTS**0.5
    model = binned(["c"], 1, [EVENTS], [[1 / sigma]]).with_bounds({"c": bounds})
    return observed(model, [EVENTS + measured * sigma])


class Parabola:
    def __init__(self, slope, curvature):
        self.slope, self.curvature = slope, curvature

    def value(self, x):
        return self.slope @ x + x @ self.curvature @ x / 2

    def derivatives(self, x, free):
        return self.value(x), self.slope + self.curvature @ x, self.curvature


def test_newton_finds_scipys_minimum_in_random_boxes():
    rng, on_a_bound = np.random.default_rng(0), 0
    for size in rng.integers(1, 7, 200):
        root = rng.normal(size=(size, size))
        parabola = Parabola(3 * rng.normal(size=size), root @ root.T + 0.01 * np.eye(size))
        box = rng.choice([0, 0.3, 2, np.inf], (2, size)) * [[-1], [1]]
        start, everything = 3 * rng.normal(size=size), np.arange(size)
        found = newton(parabola, start, everything, rng.uniform(0.3, 3, size), 1e-9, box=box)
        peer = minimize(parabola.value, 0 * start, method="SLSQP", bounds=box.T, tol=1e-12)
        assert found.converged
        assert np.array_equal(found.values, found.values.clip(*box))
        assert found.value == pytest.approx(peer.fun, rel=1e-5, abs=1e-5)
        on_a_bound += (found.values == box).any()
    assert on_a_bound > 100


@pytest.mark.parametrize("sign", [1, -1])
def test_a_saddle_on_a_bound_is_left_on_the_open_side(sign):
    model = binned(["c"], 2, [100], [[0, 0.25]]).with_bounds({"c": sorted([0, sign * 9])})
    assert fit(observed(model, [200]).data).parameters["c"] == pytest.approx(2 * sign, abs=1e-3)


def test_q_is_counted_from_the_bound():
    data = gaussian(-1.5).data
    found = fit(data, minos=["c"])
    assert found.parameters["c"] == 0
    assert found.errors["c"] == pytest.approx(1, abs=0.01)
    assert found.minos["c"] == pytest.approx((0, np.sqrt(1.5**2 + 1) - 1.5), abs=0.005)
    (piece,) = intervals(data, "c")[95]
    assert (piece.low, piece.high) == pytest.approx((0, np.sqrt(1.5**2 + 3.841) - 1.5), abs=0.005)
    assert intervals(gaussian(0.2, (-0.5, 0.5)).data, "c")[68] == [Interval(-0.5, 0.5)]
    assert migrad(data, np.ones(1), np.arange(1), np.ones(1)).values == pytest.approx(0, abs=1e-3)


def test_on_a_bound_the_breakdown_has_the_open_side_and_no_nuisance_an_impact():
    model = binned(["c"], 1, [EVENTS], [[EVENTS**-0.5]], {"lumi": EVENTS**-0.5})
    study = study_nuisances(observed(model.with_bounds({"c": [0, None]}), [EVENTS - 1500]))
    (impact,) = study.impacts["c"]
    assert (impact.down, impact.up) == (0, 0)
    assert study.breakdown["c"].total == pytest.approx(np.sqrt(3**2 + 2) - 3, abs=0.01)


def feldman_cousins(measured, level):
    """By their construction for a unit Gaussian with a mean that is not negative."""
    means, x = np.linspace(0, 6, 601)[:, None], np.append(np.linspace(-6, 12, 9001), measured)
    q, density = (x - means) ** 2 - np.minimum(x, 0) ** 2, np.exp(-((x - means) ** 2) / 2)
    allowed = means[(density * (q < q[:, -1:])).sum(axis=1) / density.sum(axis=1) < level / 100]
    return allowed.min(), allowed.max()


@pytest.mark.parametrize("measured", [-2.0, -0.5, 0.7, 1.8, 2.5])
def test_the_toys_give_the_interval_of_feldman_and_cousins(measured):
    for entry in interval_entries(gaussian(measured), "wilks", toys=True):
        (piece,) = entry["toy_pieces"]
        expected = feldman_cousins(measured, entry["level"])
        assert (piece["low"], piece["high"]) == pytest.approx(expected, abs=0.04)


def test_the_toys_keep_a_profiled_poi_to_its_bound():
    """Two correlated Gaussians, of which the second's mean is 0 and may not be under −1."""
    slopes = np.array([[1.0, 1.0], [0.0, 0.2]])
    a, b = np.meshgrid(np.linspace(-12, 6, 121), np.linspace(-1, 11, 81), indexing="ij")
    means = slopes @ np.array([a.ravel(), b.ravel()])
    draws = np.random.default_rng(0).normal(size=(3000, 2))
    heights = ((means**2).sum(axis=0) - 2 * draws @ means).reshape(-1, 121, 81).min(axis=2)
    expected = np.quantile(heights[:, 80] - heights.min(axis=1), [0.68, 0.95])
    model = binned(["a", "b"], 1, [EVENTS] * 2, slopes / EVENTS**0.5).with_bounds({"b": [-1, None]})
    profiler = Profiler(observed(model, [EVENTS] * 2).data)
    factors = threshold_factors(profiler, "a", profiler.centre, None, 6000)
    assert [factors[68] * 0.989, factors[95] * 3.841] == pytest.approx(expected, rel=0.1)
    assert expected[0] < 0.8


def test_a_toy_study_has_half_of_its_q_at_zero_on_the_bound():
    study = ToyStudy(gaussian(0.0), ["c"], "fixed", "model")
    points = study.tested_points([])
    assert min(point["c"] for point in points) == 0
    q = study.statistics("study", points[:1], list(range(200)))["at_point"]
    assert np.mean(q < 1e-6) == pytest.approx(0.5, abs=0.11)


def test_a_profiled_poi_keeps_to_its_bounds():
    model = two_processes(rows=300)
    data = model.asimov_data({"a": 0.3, "b": -0.2})
    bounded = model.with_bounds({"b": [-0.05, None]}).asimov_data({"a": 0.3, "b": -0.2})
    found, held = fit(bounded), fit(data, {"b": -0.05})
    assert found.parameters == pytest.approx(held.parameters, abs=2e-3)
    assert found.value == pytest.approx(held.value, abs=1e-4)
    assert found.value > fit(data).value + 0.3


def test_bounds_end_a_flat_direction():
    model = binned(["a", "b"], 1, [EVENTS], [[EVENTS**-0.5] * 2])
    assert intervals(model.data, "a")[95] == [Interval(None, None)]
    (piece,) = intervals(model.with_bounds({"b": [-1, None]}).data, "a", convention="quantile")[95]
    assert (piece.low, piece.high) == (None, pytest.approx(1 + 1.96, abs=0.01))


def test_a_bound_takes_away_the_second_solution():
    model = binned(["c"], 2, [10_000], squared_amplitude(["c"], np.array([[0.5]])))
    far, near = intervals(model.data, "c")[95]
    assert far.high < -3
    (kept,) = intervals(model.with_bounds({"c": [-1, 1]}).data, "c")[95]
    assert (kept.low, kept.high) == pytest.approx((near.low, near.high), rel=1e-3)


def test_a_direction_ends_where_a_coefficient_does():
    model = binned(["a", "b"], 1, [9, 9], 0.01 * np.eye(2)).with_bounds(
        {"a": [-1, 3], "b": [-2, 8]}
    )
    assert along(model, {"t": {"a": 0.5, "b": -1}}).bounds["t"] == pytest.approx([-2, 2])


def test_they_are_stored_and_combined(tmp_path):
    model = without_surrogates(binned(["c"], 1, [100], [[0.1]]))
    model.with_bounds({"c": [-1, None]}).save(tmp_path)
    other = binned(["c"], 1, [50], [[0.1]]).with_bounds({"c": [-2, 0.5]})
    both = Likelihood.combine(Likelihood.load(tmp_path), other)
    assert Profiler(both.with_data({"c": 0.1}).data).bounds_of("c") == (-1, 0.5)
    with pytest.raises(RefinableError, match="leaves out the SM value 0"):
        model.with_bounds({"c": [1, 2]})
    with pytest.raises(RefinableError, match="leaves out the injected value 1"):
        both.with_data({"c": 1})
