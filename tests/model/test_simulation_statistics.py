"""The simulation's statistical error inside the likelihood."""

from dataclasses import asdict

import numpy as np
import pytest
from coverage_cases import CASES, trial
from exact_likelihoods import Known, assert_derivatives_match_differences
from matched_models import EXPECTED, amplitude, flat, independent, noisy, one_process
from scipy.optimize import minimize_scalar
from small_models import draw

from refinable import Likelihood
from refinable.inference import fit, intervals, thresholds
from refinable.inference.impacts import SIMULATION, STATISTICAL, study_nuisances
from refinable.inference.interval_table import interval_entries
from refinable.inference.pseudo_data import ToyMaker
from refinable.inference.toys import summarise, toy_statistics
from refinable.report import findings


def width(likelihood):
    (piece,) = intervals(likelihood.data, "c", convention="quantile")[68]
    return piece.high - piece.low


@pytest.mark.parametrize("c", [-0.6, 0.1, 2.0])
def test_one_bin_is_barlow_and_beestons_fit_of_both_counts(c):
    simulated, weight, observed = 25, 4.0, 130
    rate = Known(["c"], 1, lambda x: np.full((len(x), 1), 0.5))
    x = np.ones((simulated, 2))
    model = one_process(x, rate, rate.predict(x), bins=1, weight=np.full(simulated, weight / 1000))

    def profiled(ratio):
        def both(mean):
            means = np.array([mean / weight, mean * ratio])
            return 2 * np.sum(means - [simulated, observed] * np.log(means))

        return minimize_scalar(both, bounds=(1, 1000), options={"xatol": 1e-9}).fun

    found = model.event_data(np.ones((observed, 2)))({"c": c})
    assert found == pytest.approx(profiled(1 + 0.5 * c) - profiled(1), rel=1e-6)


@pytest.mark.parametrize("bins", [0, 6])
@pytest.mark.parametrize("kind", ["uniform", "negative", "tail"])
def test_an_interval_widens_by_the_variance_of_the_simulated_sum(kind, bins):
    rng, x = np.random.default_rng(0), draw(0, 20_000)
    weight = np.where(rng.random(len(x)) < 0.25 * (kind == "negative"), -1.0, 1.0)
    if kind == "tail":
        kept = (x[:, 0] < 1.8) | (rng.random(len(x)) < 0.25)
        x, weight = x[kept], np.where(x[kept, 0] < 1.8, 1.0, 4.0)
    weight *= 20_000 / weight.sum()
    model = one_process(x, weight=weight / 1000, bins=bins)
    # The best estimate weighs a place by 1/(1 + a), and its variance is the sum of both sides'.
    a = {"uniform": 1.0, "negative": 4.0, "tail": np.where(x[:, 0] < 1.8, 1.0, 4.0)}[kind]
    score = 2 * amplitude(x)
    if bins:
        cells = model.channels[0].partition.cells(x)
        score = (np.bincount(cells, weight * score) / np.bincount(cells, weight))[cells]
    assert width(model) == pytest.approx(2 / np.sqrt(weight @ (score**2 / (1 + a))), rel=0.06)


@pytest.mark.parametrize("kind", ["asimov", "events"])
@pytest.mark.parametrize("form", ["profiled", "joint"])
def test_derivatives_match_finite_differences(kind, form):
    model = noisy(overflow={"energy": 4})
    data = model.asimov_data({"c": 0.3}) if kind == "asimov" else model.event_data(draw(9, 4100))
    assert len(data.joint.names) > len(data.names) + 2
    data = data.joint if form == "joint" else data
    values = np.random.default_rng(0).normal(0.4, 0.3, len(data.names))
    for free in (np.arange(len(values)), np.array([2, 0])):
        assert_derivatives_match_differences(data, values, free, 1e-4, 1e-4)


def test_the_hidden_parameters_show_nowhere_and_the_intervals_use_lambda():
    model = noisy()
    best, piece = fit(model.data, minos=["c"]), intervals(model.data, "c")[95][-1]
    assert list(best.parameters) == list(best.errors) == model.parameters
    assert np.shape(best.correlations) == (3, 3)
    edge = model.profile({"c": piece.high})
    assert edge.value == pytest.approx(thresholds(1)[95], abs=5e-3)
    assert model.asimov(edge.parameters) == pytest.approx(edge.value, abs=1e-3)


@pytest.mark.parametrize("bins", [0, 5])
def test_switched_off_it_is_the_papers_likelihood(bins):
    point = {"c": 0.4, "other": 0.2}

    def papers(likelihood):
        (sm,), (moved,) = likelihood.expected_rows({}), likelihood.expected_rows(point)
        return 2 * sm @ (moved / sm - 1 - np.log(moved / sm)) + 0.2**2

    off, model = noisy(bins=bins, simulation_statistics=False, matching=True), noisy(bins=bins)
    assert off.asimov(point) == pytest.approx(papers(off), rel=1e-6)
    # Bins go back to the simulation's own. Unbinned rows keep the matching that they have.
    plain = model.without_simulation_statistics().asimov(point)
    assert plain == pytest.approx(papers(off if bins else model), rel=1e-5)
    assert model.asimov(point) < 0.6 * plain


def test_a_combination_carries_each_analysiss_own_noise():
    one, other, point = noisy(0), noisy(1, bins=5), {"c": 0.5, "other": 0.3}
    both = Likelihood.combine(one, other)
    assert both.asimov(point) == pytest.approx(one.asimov(point) + other.asimov(point) - 0.3**2)


def test_toys_fluctuate_the_simulation_too():
    groups = {"other": (flat("other"), independent(0, 1000))}
    model = one_process(draw(0, 2000), groups=groups)
    q = toy_statistics(ToyMaker(model, {"c": 0.3}, "model"), [{"c": 0.3}], {}, range(300))[:, 0]
    found = summarise({"c": 0.3}, q, q, 0.0)
    assert found.wilks_holds
    assert q.mean() == pytest.approx(1, abs=0.25)


def test_the_breakdown_has_the_simulations_part():
    parts = study_nuisances(one_process(draw(0, EXPECTED // 2))).breakdown["c"].parts
    assert parts[SIMULATION] / parts[STATISTICAL] == pytest.approx(np.sqrt(2), rel=0.02)


def test_the_breakdown_and_the_shares_say_the_same_beside_a_thin_two_point_sample():
    model = one_process(
        draw(0, 40_000), groups={"other": (flat("other"), independent(0, 800))}, bins=20
    )
    breakdown = study_nuisances(model).breakdown["c"]
    (row,) = findings.limiting_samples(interval_entries(model, "quantile"))
    assert row["sample"] == "signal.other"
    assert (breakdown.parts[SIMULATION] / breakdown.total) ** 2 == pytest.approx(
        row["total"], abs=0.01
    )


def test_a_nuisance_that_the_data_constrains_far_below_its_prior_is_named():
    x = draw(0, 20_000)
    weight, groups = np.full(len(x), EXPECTED / 1000 / len(x)), {}
    for name, size in (("tight", 0.3), ("loose", 0.003)):
        shape = Known([name], 1, lambda x, size=size: size * np.cos(np.pi * x[:, 1:]))
        groups[name] = shape, {(1.0,): (x, weight * np.exp(shape.predict(x)[:, 0]))}
    model = one_process(x, groups=groups)
    (sentence,) = findings.constrained_nuisances(asdict(study_nuisances(model)), model.priors)
    assert sentence.startswith("The data constrains tight (to 0.08")
    assert "loose" not in sentence


def test_the_limiting_sample_is_named_and_more_events_give_what_is_promised():
    def limits(nominal, other):
        groups = {"other": (flat("other"), independent(0, other))}
        model = one_process(draw(0, nominal), groups=groups)
        return width(model), *findings.limiting_samples(interval_entries(model, "quantile"))

    assert limits(40_000, 2000)[1]["sample"] == "signal.other"
    before, row = limits(8000, 400_000)
    assert row["sample"] == "signal"
    after, again = limits(round(8000 * row["factor"]), 400_000)
    assert 1 - after / before == pytest.approx(row["gain"], abs=0.04)
    assert again["factor"] < 1.5


@pytest.mark.parametrize("heavy", [0.0, 1.5])
def test_a_limit_that_rests_on_one_event_names_it_and_stays_finite(heavy):
    x = draw(0, 5000)
    terms = np.column_stack([0 * x[:, 0], 0.01 * x[:, 0]])
    terms[1234, 1] += heavy * terms[:, 1].sum()
    learned = Known(["c"], 2, lambda x: np.column_stack([0 * x[:, 0], 0.01 * x[:, 0]]))
    entries = interval_entries(one_process(x, learned, terms), "median")
    warnings = list(findings.few_events(entries, {}))
    assert ["signal, event 1234 (" in text for text in warnings] == [True] * (heavy > 0)
    assert 1.2 < entries[1]["pieces"][-1]["high"] < 2.5


@pytest.mark.parametrize("case", ["unbinned", "4_bins_a_fifth", "negative_weights"])
def test_intervals_cover_when_every_trial_simulates_and_trains_anew(case):
    """A short run of `benchmarks/validity.py hard`. q is χ² if they cover, so its mean is 1."""
    ours, papers = np.transpose([trial(CASES[case], seed) for seed in range(60)])
    assert 0.55 < ours.mean() < 1.5
    assert np.mean(ours < thresholds(1, "wilks")[95]) > 0.86
    assert papers.mean() > 1.35 * ours.mean()
