import numpy as np
import pytest
from exact_likelihoods import Known
from matched_models import amplitude, one_process, squared
from small_models import coefficients, draw, trained_model

from refinable.inference.pseudo_data import ToyMaker
from refinable.inference.toys import calibrated_interval, summarise, toy_statistics
from refinable.model import Nuisance


def study(model, point, toys, source="model"):
    at_point, at_sm = (
        toy_statistics(ToyMaker(model, truth, source), [point], {"c2": 0}, range(toys))[:, 0]
        for truth in (point, {})
    )
    return summarise(point, at_point, at_sm, model.profile(point | {"c2": 0}).value)


@pytest.mark.parametrize("source", ["model", "generator"])
def test_wilks_and_wald_hold_in_a_linear_case_with_negative_weights(source):
    signs = np.random.default_rng(0).choice([1, -1], 4000, p=[0.7, 0.3])
    found = study(trained_model(events=4000, signs=signs), {"c1": 0.5}, 300, source)
    assert found.failed == 0
    assert found.wilks_holds
    assert found.coverage[68] == pytest.approx(0.68, abs=3 * found.coverage_error[68])
    assert found.wald_p_value > 0.002


def test_a_quadratic_dominated_case_is_flagged():
    found = study(trained_model(events=2000, linear=0), {"c1": 0.0}, 200)
    assert not found.wilks_holds
    # Half of the toys fluctuate down, where c1² cannot follow: q is ½δ(0) + ½χ².
    assert found.coverage[68] == pytest.approx(0.84, abs=0.08)
    assert found.critical[68] < 0.6


def test_toys_fluctuate_counts_and_auxiliary_measurements_as_they_should():
    priors = [Nuisance("lumi", "lumi", correlated_with={"scale": 0.5}), Nuisance("scale", "scale")]
    maker = ToyMaker(
        trained_model(events=2000, nuisances=priors), {"c1": 1, "lumi": 1}, "generator"
    )
    toys = [maker.draw(seed) for seed in range(2000)]
    totals = [toy.blocks[0].counted.sum() for toy in toys]
    expected = 2000 * 1.02 * (1 + (coefficients(draw(0, 2000)[::2]) @ [1, 0, 1, 0, 0]).mean())
    assert np.mean(totals) == pytest.approx(expected, abs=4)
    assert np.var(totals) == pytest.approx(expected, rel=0.1)
    measured = np.array([toy.auxiliary[2:] for toy in toys])
    np.testing.assert_allclose(measured.mean(axis=0), [1, 0], atol=0.08)
    np.testing.assert_allclose(np.cov(measured.T), [[1, 0.5], [0.5, 1]], atol=0.1)
    np.testing.assert_array_equal(maker.draw(7).blocks[0].counted, toys[7].blocks[0].counted)


def test_one_failed_toy_is_counted_and_stops_nothing(monkeypatch):
    maker = ToyMaker(trained_model(events=2000), {}, "model")
    draws, real = iter(range(30)), maker.draw
    monkeypatch.setattr(maker, "draw", lambda seed: real(seed) if next(draws) != 3 else 1 / 0)
    q = toy_statistics(maker, [{"c1": 0}], {}, range(30))[:, 0]
    assert np.flatnonzero(np.isnan(q)).tolist() == [3]
    assert summarise({"c1": 0}, q, q[4:], 0.0).failed == 1


def test_the_calibrated_interval_of_a_parabola():
    values = np.linspace(-3, 3, 7)
    (piece,) = calibrated_interval(values, values**2, np.where(values < 0, 2.25, 6.25))
    assert (piece.low, piece.high) == pytest.approx((-1.5, 2.5))
    (piece,) = calibrated_interval(values, values**2, np.where(values < 0, 2.25, 16))
    assert piece.high is None


def test_the_generators_toys_follow_its_weights_and_not_the_surrogate():
    x = draw(0, 2000)
    halved = Known(["c"], 2, lambda x: squared(amplitude(x) / 2))
    model = one_process(x, halved, simulation_statistics=False)
    for source, share in (("model", 0.5), ("generator", 1)):
        (means,) = ToyMaker(model, {"c": 2}, source).means
        np.testing.assert_allclose(means, 2 * (1 + 2 * share * amplitude(x)) ** 2, rtol=1e-5)


def test_toys_keep_the_shape_that_negative_weights_give():
    rng, x = np.random.default_rng(0), draw(0, 40_000)
    weight = np.where(rng.random(len(x)) < 0.4 * (x[:, 0] > 1), -1e-4, 1e-4)
    model = one_process(x, weight=weight, simulation_statistics=False)
    (means,) = ToyMaker(model, {}, "model").means
    assert means.min() >= 0
    # By |weight| alone it would be half as much again.
    assert means @ amplitude(x) == pytest.approx(1000 * weight @ amplitude(x), rel=0.01)
