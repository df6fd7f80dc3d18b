"""Directions, substitutions and linear limits, against closed forms and the original likelihood."""

import fitted_models as models
import numpy as np
import pytest
from exact_likelihoods import binned, squared_amplitude
from matched_models import noisy

from refinable.errors import RefinableError
from refinable.inference import intervals
from refinable.inference.interval_table import interval_entries
from refinable.inference.measured import what_is_measured
from refinable.inference.substitution import along, linear_only
from refinable.report.reach import scale_reach

YIELDS = np.array([4e4, 3e4, 2e4, 1e4])
SLOPES = np.array([[0.1, 0.0], [0.1, 0.05], [0.0, 0.1], [-0.1, 0.3]])


def measured(likelihood, **named):
    expected = interval_entries(likelihood.with_data(), "quantile")
    return what_is_measured(likelihood, expected, "quantile", named)


def of_amplitudes(*amplitudes, **options):
    pois = list("abc")[: len(amplitudes)]
    return binned(pois, 2, YIELDS, squared_amplitude(pois, np.column_stack(amplitudes)), **options)


def test_eigen_directions_and_their_limits_are_those_of_the_gaussian():
    found = measured(binned(["a", "b"], 1, YIELDS, SLOPES, {"lumi": 0.01}), mine={"a": 2, "b": 1})
    covariance = np.diag(YIELDS) + np.outer(0.01 * YIELDS, 0.01 * YIELDS)
    information = (YIELDS * SLOPES.T) @ np.linalg.solve(covariance, YIELDS[:, None] * SLOPES)
    assert np.array(found["information"]) == pytest.approx(information, rel=1e-4)
    inverse = np.linalg.inv(information)
    assert found["correlations"][0][1] == pytest.approx(
        inverse[0, 1] / np.sqrt(np.diag(inverse).prod()), rel=1e-4
    )
    assert (found["flat"], found["linear"]) == ([], [])
    assert [each["name"] for each in found["directions"]] == ["eigen 1", "eigen 2", "mine"]
    sizes = [each["information"] for each in found["directions"][:2]]
    assert sizes == pytest.approx(np.linalg.eigvalsh(information)[::-1], rel=1e-4)
    for each in found["directions"]:
        axis, (piece,) = np.array(list(each["components"].values())), each["intervals"][95]
        error = (axis @ information @ axis) ** -0.5
        assert piece["high"] - piece["low"] == pytest.approx(2 * 1.96 * error, rel=0.005)
        t, q = np.transpose(each["profile"])
        assert q == pytest.approx((t / error) ** 2, rel=0.04, abs=1e-3)  # Poisson's skew


@pytest.mark.parametrize("difference", [0.0, 0.02])
def test_a_flat_direction_is_named_by_its_own_pois_in_their_own_units(difference):
    one, other = SLOPES.T
    found = measured(of_amplitudes(one, other, -40 * (one + difference * one[::-1])))
    (flat,) = found["flat"]
    assert set(flat) == {"a", "c"}
    assert flat["a"] / flat["c"] == pytest.approx(40, rel=0.02)
    assert found["correlations"][0][2] > 0.99
    assert found["quadratic"] == []
    (piece,) = found["directions"][-1]["intervals"][95]
    assert (found["directions"][-1]["name"], piece["high"] is None) == ("flat 1", not difference)


def test_the_quadratic_terms_can_limit_a_direction_that_the_linear_ones_miss():
    one, other = SLOPES.T
    found = measured(of_amplitudes(one, one + 10j * other))
    (axis,) = found["quadratic"]
    assert (found["flat"], set(axis), found["directions"][-1]["name"]) == (
        [axis],
        {"a", "b"},
        "quadratic 1",
    )
    (along_it,), (alone,) = (
        each["intervals"][95] for each in (found["directions"][-1], found["own_scans"][0])
    )
    assert along_it["high"] < 3 * alone["high"]


def test_three_pois_can_be_flat_together_and_no_two_of_them():
    slopes = np.column_stack([SLOPES, SLOPES @ [1, -1], [1, -1, -1, 1]])
    (flat,) = measured(binned(list("abcd"), 1, YIELDS, slopes))["flat"]
    assert {poi: size / flat["a"] for poi, size in flat.items()} == pytest.approx(
        {"a": 1, "b": -1, "c": -1}
    )


def test_a_coefficient_that_only_its_square_measures_is_flat_and_has_no_linear_limit():
    found = measured(of_amplitudes(SLOPES[:, 0], 1j * SLOPES[:, 1]))
    assert found["flat"] == found["quadratic"] == [{"b": 1.0}]
    linear = {entry["poi"]: entry for entry in found["linear"] if entry["other_pois"] == "fixed"}
    assert linear["b"]["gaussian"] == np.inf
    assert (linear["b"]["pieces"][0]["low"], linear["b"]["pieces"][0]["high"]) == (None, None)
    alone = binned(["a"], 1, YIELDS, 2 * SLOPES[:, :1])
    (expected,), (piece,) = (
        intervals(alone.data, "a", convention="quantile")[95],
        linear["a"]["pieces"],
    )
    assert (piece["low"], piece["high"]) == pytest.approx((expected.low, expected.high), rel=2e-3)
    assert linear["a"]["gaussian"] == pytest.approx(
        1.96 / np.sqrt(YIELDS @ (2 * SLOPES[:, 0]) ** 2), rel=1e-3
    )
    assert not linear["a"]["negative_rates"]


def test_a_linear_limit_that_a_negative_rate_makes_says_so():
    likelihood = binned(["c"], 2, [100.0, 1e-3], [[0.01, 1e-4], [1.0, 0.25]])
    assert measured(likelihood)["linear"][0]["negative_rates"]


@pytest.mark.parametrize("kind", ["asimov", "injected", "observed"])
def test_a_likelihood_in_other_coefficients_is_the_same_function(kind):
    rng = np.random.default_rng(0)
    model = models.model(rng, strength="mu", regions=models.MIXED)[0]
    data = {"injected": {"c": 0.3, "d": -0.2, "mu": 1.2}, "observed": models.data(rng)}
    likelihood = model.with_data(**{key: value for key, value in data.items() if key == kind})
    rotated = along(likelihood, {"u": {"c": 2, "d": 1}, "v": {"d": -1}})
    assert rotated.pois == ["u", "v", "mu"]
    rest = {"mu": 0.9, "tilt": 0.5}
    assert rotated.data({"u": 0.2, "v": 0.7} | rest) == pytest.approx(
        likelihood.data({"c": 0.4, "d": -0.5} | rest), rel=1e-5
    )


def test_the_simulations_noise_follows_a_substitution():
    likelihood = noisy()
    assert likelihood.channels[0].statistics.smeft["signal"].any()
    scaled = along(likelihood, {"u": {"c": -3}})
    assert scaled.asimov({"u": 0.5}) == pytest.approx(likelihood.asimov({"c": -1.5}), rel=1e-5)
    assert linear_only(likelihood).asimov({"c": 1e-2}) == pytest.approx(
        likelihood.asimov({"c": 1e-2}), rel=0.01
    )


def test_directions_that_make_no_basis_are_refused():
    likelihood = binned(["a", "b"], 1, YIELDS, SLOPES)
    with pytest.raises(RefinableError, match="not independent"):
        along(likelihood, {"u": {"a": 1}, "v": {"a": -2}})
    with pytest.raises(RefinableError, match="not z"):
        along(likelihood, {"u": {"z": 1}})


def test_the_reach_is_set_by_the_farthest_end():
    def entry(poi, *pieces):
        pieces = [{"low": low, "high": high} for low, high in pieces]
        return {"poi": poi, "level": 95, "other_pois": "fixed", "pieces": pieces}

    entries = [entry("a", (-0.25, 0.1)), entry("b", (-1, 1), (3, 4)), entry("c", (None, 1))]
    found = scale_reach(entries, {"a": 0, "b": 0, "c": 0, "mu": 1}, 2.0)
    assert [own["fixed"] for own in found.values()] == [4.0, 1.0, None]


def test_a_linear_model_has_nothing_that_quadratic_terms_limit(monkeypatch):
    # As where one heavy event gives the curvature at the SM no say in the limit.
    monkeypatch.setattr("refinable.inference.directions._ONLY_QUADRATIC", 10.0)
    likelihood = binned(["a", "b"], 1, YIELDS, SLOPES)
    found = what_is_measured(likelihood, interval_entries(likelihood, "wilks"), "wilks", {})
    assert found["quadratic"] == found["flat"] == []
