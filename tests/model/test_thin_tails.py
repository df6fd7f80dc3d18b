"""A few events far out, or far too few in all, must not give a wrong model or a wrong limit."""

import warnings

import numpy as np
import pytest
from exact_likelihoods import Known, squared_amplitude
from matched_models import EXPECTED, amplitude, independent, one_process, squared
from random_analyses import random_analysis
from small_models import FEATURES, draw
from validity_trials import CHI2, at_the_truth

from refinable.inference import intervals
from refinable.inference.critical_values import threshold_factors, toy_intervals
from refinable.inference.interval_table import interval_entries
from refinable.inference.intervals import checked_intervals
from refinable.inference.minimiser.profiler import Profiler
from refinable.model import Process, Region, Simulation, build_likelihood
from refinable.seeds import seed_from


def with_a_far_event(energy, share, events=2000):
    """The features and the weights. The far event has this share of another's."""
    x = np.vstack([draw(0, events), [[energy, 0.0]]])
    return x, np.append(np.ones(events), share) * EXPECTED / 1000 / events


def test_an_event_of_a_smeft_sample_beyond_the_nominal_ones_counts_as_if_at_their_edge():
    def limit(energy):
        x, weight = with_a_far_event(energy, 0.0)
        terms = (weight * amplitude(x))[:, None]
        terms[-1] = 0.02 * terms.sum()
        likelihood = build_likelihood(
            [Process("signal", {"smeft": Known(["c"], 1, lambda x: amplitude(x)[:, None])})],
            {"signal": Simulation(x, weight, np.ones(len(x), bool), terms)},
            features=FEATURES,
            pois=["c"],
            luminosity=1.0,
            simulation_statistics=True,
        )
        return intervals(likelihood.data, "c")[95][0].high

    assert limit(300) == pytest.approx(limit(15), rel=0.02)


@pytest.mark.parametrize(("share", "mean_energy"), [(0.1, 1.3), (1e-3, 1.5)])
def test_a_nuisance_is_matched_beside_a_light_event_far_in_a_tail(share, mean_energy):
    x, weight = with_a_far_event(25, share)
    varied = independent(0, 20_000, mean_energy)
    slope = Known(["other"], 1, lambda x: 0.1 * np.tanh(x[:, :1]))
    likelihood = one_process(x, weight=weight, groups={"other": (slope, varied)})
    (expected,) = likelihood.expected_rows({"other": 1.0})
    assert expected.sum() == pytest.approx(EXPECTED, rel=0.01)
    mean = np.average(x[:, 0], weights=expected)
    assert mean - np.average(x[:, 0], weights=weight) == pytest.approx(mean_energy - 1, abs=0.06)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_a_false_minimum_of_the_simulations_noise_does_not_exclude_the_truth(monkeypatch):
    # With all directions this sample has such a minimum, as thinner ones do with a few.
    monkeypatch.setattr("refinable.model.matching.directions._EVENTS_EACH", 1)
    analysis, rng = random_analysis(4101, True), np.random.default_rng(seed_from("4101+", 0, 2))
    likelihood, truth = analysis.merged(*analysis.simulate(rng)), analysis.truth["c0"]
    x, auxiliary = analysis.observe(rng)
    data = likelihood.event_data(x, auxiliary=auxiliary)
    profiler, held, best = at_the_truth(data, "c0", truth, analysis.fixed)
    unaware = CHI2[95] * threshold_factors(profiler, "c0", held.values, None)[95]
    assert best.values[0] > 10 * truth
    assert held.value - best.value > unaware
    curve, pieces, _ = checked_intervals(profiler, "c0", {95: CHI2[95]}, [best], precision=0.01)
    quoted = toy_intervals(curve, {95: CHI2[95]}, pieces)[0][95]
    assert any(piece.low < truth < piece.high for piece in quoted)


@pytest.mark.filterwarnings("ignore:.*Use wider bins")
def test_a_bin_whose_weights_cancel_but_for_rounding_is_empty():
    x, weight = with_a_far_event(50, 0.0)
    x, weight = np.vstack([x, x[-1], x[-1]]), np.append(weight[:-1], [0.001, 0.002, -0.003 + 1e-17])
    bins = [Region("all", bins={"energy": [0, 1, 40, 99]})]
    assert weight[-3:].sum() > 0
    likelihood = build_likelihood(
        [Process("signal")],
        {"signal": Simulation(x, weight, np.ones(len(x), bool))},
        features=FEATURES,
        pois=[],
        luminosity=1.0,
        regions=bins,
    )
    assert (likelihood.channels[0].expected > 0).tolist() == [True, True, False]


def test_a_thin_sample_has_fewer_directions_than_a_rich_one():
    pois = ["a", "b", "c"]

    def terms(x):
        amplitudes = 0.05 * np.column_stack([np.tanh(x[:, 0]), x[:, 1], np.sin(3 * x[:, 1])])
        return squared_amplitude(pois, amplitudes)

    def directions(events):
        likelihood = one_process(x := draw(0, events), Known(pois, 2, terms), terms(x))
        return likelihood.channels[0].matching.directions.matrices.shape[1]

    assert [directions(events) for events in (150, 350, 2000)] == [4 + 2, 4 + 4, 4 + 6]


@pytest.mark.filterwarnings("ignore")
def test_a_fit_does_not_stay_in_the_false_minimum_of_a_lopsided_nuisance():
    lopsided, rng = random_analysis(5110, True), np.random.default_rng(1)
    likelihood = lopsided.merged(*lopsided.simulate(rng))
    x, auxiliary = lopsided.observe(rng)
    profiler = Profiler(likelihood.event_data(x, auxiliary=auxiliary), lopsided.truth)
    first, (lowest, *_) = profiler.explore(profiler.centre, {}), profiler.minima({})
    assert first.value > lowest.value + 10
    assert profiler.objective.named(lowest.values)["shift0"] == pytest.approx(-2, abs=1.5)


@pytest.mark.parametrize(("simulated", "warns"), [(400, True), (20_000, False)])
def test_a_best_fit_where_the_simulations_noise_rules_is_warned_of(simulated, warns):
    x, rng = draw(0, simulated), np.random.default_rng(0)
    likelihood = one_process(x, terms=squared(amplitude(x) + rng.normal(0, 0.3, simulated)))
    observed = likelihood.with_data(observed=draw(1, 2 * EXPECTED))
    with warnings.catch_warnings(record=True, action="always") as caught:
        interval_entries(observed, "wilks")
    assert any("false minimum" in str(each.message) for each in caught) == warns


@pytest.mark.filterwarnings("ignore::refinable.RefinableWarning")
def test_a_steep_surrogate_on_a_sidebands_negative_weights_cannot_cancel_its_rate():
    analysis = random_analysis(5214, True)
    processes, simulations = analysis.simulate(np.random.default_rng(6342980343546008689))
    likelihood, fakes = analysis.merged(processes, simulations), simulations["fakes"]
    for (nu,), events in fakes.varied("fake_factor").items():
        change = np.subtract(*(likelihood.expected_rows({"fake_factor": v})[0] for v in (nu, 0)))
        assert change.sum() == pytest.approx(events.weight.sum() - fakes.weight.sum(), rel=0.05)
