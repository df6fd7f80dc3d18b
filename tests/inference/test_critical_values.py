"""Thresholds from toys, against closed forms and against toys of the whole likelihood."""

from itertools import pairwise

import numpy as np
import pytest
from exact_likelihoods import binned, squared_amplitude
from scipy.optimize import brentq
from scipy.stats import chi2, norm, poisson

from refinable.inference import intervals, thresholds
from refinable.inference.critical_values import joint_p_value, threshold_factors
from refinable.inference.interval_table import interval_entries
from refinable.inference.intervals import Interval, ProfileCurve, united
from refinable.inference.minimiser.minimisers import Minimum
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.signal_strengths import search_for
from refinable.model import Process, Region, Simulation, build_likelihood
from refinable.report import findings
from refinable.report.quoting import quoted_intervals

CHI2 = thresholds(1, "wilks")


def observed(likelihood, counts):
    return likelihood.with_data(observed=np.repeat(np.arange(len(counts)), counts)[:, None] + 0.5)


def critical(likelihood, counts, poi, value):
    profiler = Profiler(observed(likelihood, counts).data)
    held, best = (profiler.minima(fixed)[0].values for fixed in ({poi: value}, {}))
    factors = threshold_factors(profiler, poi, held, best, 6000)
    return [factors[level] * CHI2[level] for level in CHI2]


def test_where_chi2_holds_the_asymptotic_interval_is_quoted():
    entries = interval_entries(
        binned(["c"], 1, [900, 700], [[0.1], [0.3]], {"lumi": 0.02}), "median", True
    )
    assert all(entry["toy_pieces"] == entry["pieces"] for entry in entries)
    about = {"data": "", "convention": "", "meaning": ""}
    assert quoted_intervals(about | {"intervals": entries}, None, {})["notes"] == []


def test_a_poi_without_interference_has_half_of_its_q_at_zero():
    found = critical(binned(["c"], 2, [9000], [[0, 0.1]]), [9000], "c", 0.0)
    assert found == pytest.approx(chi2.ppf([2 * 0.68 - 1, 2 * 0.95 - 1], 1), abs=0.02)


def test_with_another_poi_profiled_they_are_those_of_toys_on_a_grid():
    yields, pois = np.array([3000, 2000, 1000]), ["a", "b"]
    terms = squared_amplitude(
        pois, np.array([[0.01 + 0.1j, 0.1j], [0.2j, 0.01 - 0.1j], [0.3j, 0.2j]])
    )
    a, b = np.meshgrid(np.linspace(-1.5, 1.5, 121), np.linspace(-2, 2, 121), indexing="ij")
    ratios = 1 + terms @ np.array([a, b, a * a, a * b, b * b]).reshape(5, -1)
    counts = np.random.default_rng(0).poisson(yields, (2500, 3))
    heights = 2 * (yields @ (ratios - 1) - counts @ np.log(ratios)).reshape(-1, 121, 121).min(
        axis=2
    )
    expected = np.quantile(heights[:, 60] - heights.min(axis=1), [0.68, 0.95])
    assert abs(expected[0] / CHI2[68] - 1) > 0.2
    found = critical(binned(pois, 2, yields, terms), yields, "a", 0.0)
    assert found == pytest.approx(expected, rel=0.12, abs=0.04)


def counting(background, signal):
    x, held_out = np.full((20, 1), 0.5), np.ones(20, bool)
    return build_likelihood(
        [Process("b"), Process("s", signal_strength="mu")],
        {
            n: Simulation(x, np.full(20, y / 2e4), held_out)
            for n, y in (("b", background), ("s", signal))
        },
        features=["x"],
        pois=["mu"],
        luminosity=1.0,
        regions=[Region("all", bins={"x": [0, 1]})],
    )


@pytest.mark.parametrize(("background", "count"), [(0.2, 5), (2.0, 0), (3.0, 8), (1.5, 13)])
def test_a_few_events_have_the_poisson_significance_and_cls_limit(background, count):
    found = search_for(observed(counting(background, 4.0), [count]), "mu")

    def cls(mu):
        return poisson.cdf(count, background + 4 * mu) / poisson.cdf(count, background) - 0.05

    assert found.toys.limit == pytest.approx(brentq(cls, 0, 20), rel=0.03)
    exact = max(norm.isf(poisson.sf(count - 1, background)), 0)
    assert found.toys.significance == pytest.approx(exact, rel=0.025)
    assert (found.limit, found.significance) != pytest.approx((found.toys.limit, exact), rel=0.02)
    stored = {"has_data": True, "searches": {"mu": vars(found) | {"toys": vars(found.toys)}}}
    (sentence,) = findings.searches(stored)
    assert f"is {found.toys.significance:.2f}σ" in sentence
    assert f"formulae give {found.limit:.3g} and {found.significance:.2f}σ" in sentence


def test_without_events_the_interval_is_the_poisson_one():
    (piece,) = intervals(observed(counting(2.0, 30.0), [0]).data, "mu")[95]
    assert piece.high == pytest.approx((CHI2[95] / 2 - 2) / 30, abs=2e-4)


def test_the_p_value_of_all_pois_knows_that_squares_are_positive():
    terms = squared_amplitude(["a", "b"], np.array([[0.1j, 0], [0, 0.1j]]))
    profiler = Profiler(observed(binned(["a", "b"], 2, [4000, 4000], terms), [4000, 4000]).data)
    expected = chi2.sf(4, 1) / 2 + chi2.sf(4, 2) / 4
    held, best = (Minimum(height, profiler.centre, True) for height in (4.0, 0.0))
    assert joint_p_value(profiler, held, best) == pytest.approx(expected, rel=0.15)


def test_a_sample_on_a_higher_branch_does_not_split_an_interval():
    profiler = Profiler(binned(["a", "b"], 1, [900, 700], [[0.1, 0.2], [0.3, 0.1]]).data)
    curve = ProfileCurve(profiler, "a", CHI2[95])
    whole = curve.below(CHI2[95])
    for value in (-0.01, 0.01, 0.011):
        curve.q(value)
    curve.samples[0.01] = Minimum(9.0, curve.samples[0.01].values, True)
    (again,) = curve.below(CHI2[95])
    assert (again.low, again.high) == pytest.approx((whole[0].low, whole[0].high), rel=1e-3)


@pytest.mark.parametrize("seed", range(5))
def test_united_pieces_hold_what_either_holds(seed):
    rng = np.random.default_rng(seed)

    def random_pieces():
        ends = [None, *np.sort(rng.normal(size=4)).tolist(), None]
        return [Interval(*pair) for pair in pairwise(ends)][rng.integers(2) :: 2]

    def holds(pieces, x):
        return any((p.low is None or p.low < x) and (p.high is None or x < p.high) for p in pieces)

    one, other = random_pieces(), random_pieces()
    both = united(one, other)
    assert all(holds(both, x) == holds(one + other, x) for x in np.linspace(-4, 4, 200))
    assert all(left.high < right.low for left, right in pairwise(both))


@pytest.mark.parametrize("background", [3.0, 20.0])
def test_the_expected_cls_limits_are_those_of_the_poisson_quantiles(background):
    def limit(count):
        alpha = 0.05 * poisson.cdf(count, background)
        return brentq(lambda mu: poisson.cdf(count, background + 4 * mu) - alpha, 0, 20)

    counts = poisson.ppf(norm.cdf([-2, -1, 0, 1, 2]), background)
    found = search_for(observed(counting(background, 4.0), [3]), "mu").toys.expected_limits
    assert found == pytest.approx(list(map(limit, counts)), rel=0.03)
