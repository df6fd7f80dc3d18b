"""The p-value over many repetitions of data and simulation, and what it sees."""

from dataclasses import asdict

import fitted_models as models
import numpy as np
import pytest
from exact_likelihoods import binned
from scipy.stats import chi2, kstest, poisson, rankdata

from refinable.model import Likelihood, Simulation
from refinable.report.findings import bad_fit
from refinable.validation.data.distributions import distributions
from refinable.validation.data.goodness_of_fit import BAD_FIT, goodness_of_fit
from refinable.validation.data.placement import opened, place

pytestmark = pytest.mark.filterwarnings("ignore::refinable.errors.RefinableWarning")


def judged(rng, x, toys=199, only=None, **options):
    *_, fit = models.unblinded(*models.model(rng, **options), x, only, start={"d": 0.1})
    return goodness_of_fit(fit, toys, int(rng.integers(10**9)))


@pytest.mark.parametrize(
    "options",
    [{"events": 300}, {"regions": models.MIXED, "negative": 0.1}],
    ids=["a thin simulation", "bins, events and negative weights"],
)
def test_the_p_value_is_uniform_under_the_model(options):
    rng = np.random.default_rng(1)
    draws = (models.data(rng, nuisances=rng.normal(size=3)) for _ in range(60))
    found = [judged(rng, x, 49, **options) for x in draws]
    p = np.array([each.p_value for each in found])
    assert kstest(p - 0.01, "uniform").pvalue > 0.01
    assert np.mean(p <= 0.1) < 0.2
    assert 0 < np.mean([each.parts["total"].p_value <= 0.1 for each in found]) < 0.2


@pytest.mark.parametrize("counts", [(1045, 830, 560, 420), (1060, 760, 640, 370)])
def test_bins_have_the_p_value_of_chi_squared_when_they_are_full(counts):
    yields, slopes = np.array([1000.0, 800, 600, 400]), np.array([[0.0], [0.1], [0.2], [0.3]])
    likelihood = binned(["c"], 1, yields, slopes)
    x = np.repeat(np.arange(4), 20)[:, None] + 0.5
    simulations = {"signal": Simulation(x, np.ones(80), np.ones(80, bool))}
    observed = np.repeat(np.arange(4), counts)[:, None] + 0.5
    found = goodness_of_fit(models.unblinded(likelihood, simulations, observed)[2], 999)
    means = yields[:, None] * (1 + slopes * np.linspace(-1, 1, 2001))
    n = np.array(counts)[:, None]
    expected = chi2.sf(2 * (means - n + n * np.log(n / means)).sum(axis=0).min(), 3)
    error = 3 * np.sqrt(expected / found.toys)
    assert found.parts["saturated"].p_value == pytest.approx(expected, abs=error)
    assert set(found.parts) == {"saturated", "total"}


@pytest.mark.parametrize("events", [930, 1050])
def test_a_total_that_no_parameter_moves_has_its_poisson_p_value(events):
    bins = np.arange(40)
    likelihood = binned(["c"], 1, np.full(40, 25.0), 0.1 * (-1.0) ** bins[:, None])
    simulations = {
        "signal": Simulation(np.c_[bins.repeat(20) + 0.5], np.ones(800), np.ones(800, bool))
    }
    observed = np.c_[np.arange(events) % 40 + 0.5]
    found = goodness_of_fit(models.unblinded(likelihood, simulations, observed)[2], 499)
    off = abs(events - 1000)
    expected = poisson.cdf(1000 - off, 1000) + poisson.sf(999 + off, 1000)
    assert found.parts["total"].p_value == pytest.approx(expected, abs=3 * np.sqrt(expected / 499))
    assert found.parts["saturated"].p_value > 0.9


@pytest.mark.parametrize(
    ("regions", "events"),
    [((), 0), (models.BINS, 20), (models.MIXED, 20)],
    ids=["events", "bins", "both"],
)
def test_a_negative_signal_does_not_explain_missing_data(regions, events):
    rng = np.random.default_rng(9)
    x = models.draw(rng, events, 1.0)
    found = judged(rng, x, regions=regions, strength="mu")
    assert found.p_value < BAD_FIT
    (warning,) = bad_fit(asdict(found) | {"data": "observed data"})
    assert f"the number of events: {events} observed" in warning


def test_an_absent_signal_is_no_misfit():
    rng = np.random.default_rng(10)
    draws = (models.draw(rng, rng.poisson(models.BACKGROUND), 1.0) for _ in range(12))
    p = [judged(rng, x, 49, strength="mu").p_value for x in draws]
    assert kstest(p, "uniform", alternative="greater").pvalue > 0.01


def test_it_sees_a_correlation_that_leaves_every_projection_as_it_is():
    rng = np.random.default_rng(2)
    x = models.data(rng)
    follows = rankdata(x[:, 1] + rng.normal(0, 2.2, len(x)), "ordinal") - 1
    x[:, 0] = np.sort(x[:, 0])[follows]
    found = judged(rng, x, events=4000)
    assert found.p_value < BAD_FIT
    name, part = next(iter(found.parts.items()))
    assert (name, part.worst) == ("pairs", ["energy", "cosine"])
    assert found.parts["features"].p_value > 0.05


def test_it_sees_three_features_that_are_independent_in_pairs():
    rng = np.random.default_rng(3)
    x = models.data(rng)
    parity = np.sign((x[:, 0] - np.log(2)) * (x[:, 2] - 0.2))
    x[::2, 1] = (np.abs(x[:, 1]) * parity)[::2]
    found = judged(rng, x, events=4000)
    assert (found.p_value < BAD_FIT, next(iter(found.parts))) == (True, "triples")
    assert found.parts["pairs"].p_value > 0.05


@pytest.mark.parametrize("regions", [(), models.BINS, models.MIXED], ids=["events", "bins", "both"])
def test_absurd_data_has_the_smallest_p_value(regions):
    rng = np.random.default_rng(4)
    x = models.data(rng) * np.float32([5, 0.05, 1])
    assert judged(rng, x, 49, regions=regions).p_value == 1 / 50


def test_a_signal_that_the_model_has_is_no_misfit_and_a_deficit_that_it_lacks_is():
    rng = np.random.default_rng(5)
    assert judged(rng, models.data(rng, c=1.5), events=4000).p_value > 0.05
    x = models.data(rng)
    # `d` can only add events, and this takes them away in its shape.
    kept = rng.random(len(x)) > 0.2 * (1 + x[:, 1]) ** 2
    assert judged(rng, x[kept], events=4000).p_value < BAD_FIT


def test_while_blind_only_the_control_regions_are_judged():
    rng = np.random.default_rng(6)
    x = models.data(rng)
    spoiled = x.copy()
    spoiled[x[:, 0] >= 0.6, 1] = 0.0

    def p_value(events, region):
        return judged(np.random.default_rng(7), events, 99, [region], regions=models.MIXED).p_value

    assert p_value(spoiled, "low") == p_value(x, "low") > 0.05
    assert p_value(spoiled, "high") == 0.01 < p_value(x, "high")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # of the closed channel, which has no rows
def test_a_channel_can_be_a_control_region_of_one_that_stays_closed():
    rng = np.random.default_rng(8)
    (first, own), (second, others) = models.model(rng), models.model(rng)
    both, x = Likelihood.combine(first, second), models.data(rng)
    placed = [place(both.channels[0], own, x, ["all"]), place(both.channels[1], others)]
    fit = opened(both, placed)
    alone = models.unblinded(first, own, x, ["all"])[2]
    assert fit.fit.values[:5] == pytest.approx(alone.fit.values[:5], abs=1e-3)
    assert goodness_of_fit(fit, 99).p_value > BAD_FIT
    yields = [each for each in distributions(both, placed, fit) if each.kind == "yield"]
    assert [each.data for each in yields] == [[len(x)], None]
