"""Minima and intervals, against closed forms, iminuit and a search from many starts."""

import warnings

import numpy as np
import pytest
from documents import REPOSITORY
from exact_likelihoods import binned, squared_amplitude, two_processes
from iminuit import Minuit
from scipy.optimize import brentq, least_squares

from refinable import Likelihood, RefinableWarning
from refinable.inference import fit, intervals, thresholds
from refinable.inference.minimiser import search
from refinable.inference.minimiser.minimisers import _trust_step, migrad, newton
from refinable.model import Nuisance


def plain_minuit(data, fixed):
    """With numerical derivatives, so that it shares only the value with our minimisers."""
    fitter = Minuit(data.value, data.vector(fixed), name=data.names)
    fitter.errors, fitter.tol = 0.1, 1e-3
    for name in fixed:
        fitter.fixed[name] = True
    return fitter.migrad()


def toy_data():
    likelihood, rng = two_processes(), np.random.default_rng(1)
    counts = [rng.poisson(mean) for mean in likelihood.expected_rows({"a": 0.1})]
    return likelihood.row_data(counts, "toy", {"r": 0.7, "lumi": -0.4})


def test_the_conventions_have_their_known_thresholds():
    assert thresholds(1, "median") == pytest.approx({68: 0.857, 95: 3.841}, abs=1e-3)
    assert "| 0.857, 3.841 | 1.116, 4.957 |" in (REPOSITORY / "docs/statistics.md").read_text()
    assert thresholds(2, "median") == pytest.approx({68: 1.116, 95: 4.957}, abs=1e-3)
    assert thresholds(2, "quantile") == pytest.approx({68: 2.279, 95: 5.991}, abs=1e-3)


@pytest.mark.parametrize("rows", [1500, 10_000])  # the larger is explored on a sketch
@pytest.mark.parametrize("point", [{"a": 0.1}, {"b": -0.2}, {"a": -0.15, "b": 0.1}])
def test_newton_profiles_as_iminuit_does(rows, point):
    likelihood = two_processes(rows)
    ours, theirs = likelihood.profile(point), plain_minuit(likelihood.data, point)
    assert ours.converged
    assert ours.value == pytest.approx(theirs.fval, abs=1e-3)
    assert list(ours.parameters.values()) == pytest.approx(list(theirs.values), abs=0.03)


def test_fit_and_intervals_match_hesse_and_minos():
    data = toy_data()
    ours, theirs = fit(data, minos=["a"]), plain_minuit(data, {}).hesse()
    assert ours.value == pytest.approx(theirs.fval, abs=1e-4)
    assert list(ours.errors.values()) == pytest.approx(list(theirs.errors), rel=0.01)
    one_sigma = theirs.minos("a").merrors["a"]
    assert ours.minos["a"] == pytest.approx((one_sigma.lower, one_sigma.upper), rel=0.01)
    wide, (piece,) = theirs.minos("a", cl=0.95).merrors["a"], intervals(data, "a")[95]
    distances = np.array([piece.low, piece.high]) - theirs.values["a"]
    assert distances == pytest.approx([wide.lower, wide.upper], rel=0.01)


def test_a_two_minimum_model_gives_both_regions():
    pieces = intervals(binned(["c"], 2, [400.0], [[1.0, 0.5]]).data, "c", convention="quantile")[95]

    def excess(c):
        r = 1 + c + 0.5 * c**2
        return 800 * (r - 1 - np.log(r)) - 3.841459

    edges = [brentq(excess, start, start + 1) for start in (-3, -2, -1, 0)]
    assert [edge for p in pieces for edge in (p.low, p.high)] == pytest.approx(edges, abs=1e-4)


def test_a_flat_direction_gives_no_limit():
    likelihood = binned(["a", "b"], 1, [100.0], [[0.5, 0.25]])
    assert [(p.low, p.high) for p in intervals(likelihood.data, "a")[95]] == [(None, None)]


def random_model(rng, pois, bins):
    """A likelihood of squared amplitudes, and residuals whose squares add up to its q."""
    amplitudes = 0.3 * rng.normal(size=(bins, len(pois))) + 0.2j * rng.normal(
        size=(bins, len(pois))
    )
    yields = 10 ** rng.uniform(1.5, 3.5, bins)

    def residuals(values):
        r = np.maximum(abs(1 + amplitudes @ values) ** 2, 1e-9)
        return np.sign(r - 1) * np.sqrt(np.maximum(2 * yields * (r - 1 - np.log(r)), 0))

    return binned(pois, 2, yields, squared_amplitude(pois, amplitudes)), residuals


def excluded_minima(pieces, residuals, starts):
    minima = [
        least_squares(residuals, start, method="lm", max_nfev=200 * len(start)) for start in starts
    ]
    allowed = [minimum.x[0] for minimum in minima if 2 * minimum.cost < 3.5]
    return [a for a in allowed if not any(p.low < a < p.high for p in pieces)]


@pytest.mark.parametrize("seed", [6, 12, 26, 27, 29, 33])  # these have far and narrow minima
def test_every_low_minimum_lies_in_the_interval(seed):
    rng, pois = np.random.default_rng(seed), list("abc")[: 2 + seed % 2]
    likelihood, residuals = random_model(rng, pois, len(pois) + seed // 2 % 2)
    pieces = intervals(likelihood.data, "a", convention="quantile")[95]
    assert len(pieces) > 1
    assert excluded_minima(pieces, residuals, 5 * rng.normal(size=(60, len(pois)))) == []


def test_the_search_goes_on_while_it_finds_minima_and_says_so_if_it_must_stop(monkeypatch):
    rng, pois = np.random.default_rng(3), list("abcdefghijklmno")
    likelihood, residuals = random_model(rng, pois, 17)
    pieces = intervals(likelihood.data, "a", convention="quantile")[95]
    assert excluded_minima(pieces, residuals, 2 * rng.normal(size=(60, 15))) == []
    monkeypatch.setattr(search, "_MOST_STARTS", 48)
    with pytest.warns(RefinableWarning, match="kept finding new ones"):
        pieces = intervals(likelihood.data, "a", convention="quantile")[68]
    assert not any(piece.converged for piece in pieces)


def test_a_ring_of_minima_is_no_endless_search():
    likelihood = binned(["a", "b"], 2, [100.0], [[0.4, 0.2, 0.1, 0.0, 0.1]])
    with warnings.catch_warnings(action="error"):
        (piece,) = intervals(likelihood.data, "a", convention="quantile")[95]
    # The rate is 0.5 + 0.1 (a + 2)² + 0.1 (b + 1)², and may rise to `most`.
    most = brentq(lambda r: 200 * (r - 1 - np.log(r)) - 3.841459, 1, 2)
    reach = np.sqrt(10 * (most - 0.5))
    assert (piece.low, piece.high) == pytest.approx((-2 - reach, -2 + reach), abs=1e-3)


@pytest.mark.parametrize("minimiser", [migrad, newton])
def test_a_start_at_negative_curvature_finds_the_minimum(minimiser):
    data = binned(["c"], 2, [100.0], [[0.0, 1.0]]).event_data(np.full((130, 1), 0.5))
    with warnings.catch_warnings(action="error"):
        found = minimiser(data, np.array([0.01]), np.array([0]), np.array([0.1]))
        step = _trust_step(np.array([-1e6, 1.0]), np.array([0.0, 1.0]), 30.0)
    assert found.converged
    assert abs(found.values[0]) == pytest.approx(np.sqrt(0.3), abs=1e-3)
    assert np.linalg.norm(step) == pytest.approx(30)


@pytest.mark.parametrize(("observed", "warned"), [(10_800, False), (12_000, True)])
def test_a_fit_far_beyond_the_base_points_is_warned_about(observed, warned):
    channels = binned(["c"], 1, [10_000.0], [[1.0]], {"jes": 0.05}).channels
    likelihood = Likelihood(channels, ["c"], [Nuisance("jes", "jes", base_point=1.0)])
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit(likelihood.event_data(np.full((observed, 1), 0.5)), {"c": 0})
    assert ["pulls jes far beyond" in str(entry.message) for entry in caught] == [True] * warned
