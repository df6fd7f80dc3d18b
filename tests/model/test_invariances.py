"""What must not change a result, on seeded random analyses, and Barlow and Beeston in bins."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from exact_likelihoods import Known, assert_derivatives_match_differences
from known_analyses import Analysis, Coefficient, Source, Variation
from scipy.optimize import minimize

from refinable import Likelihood
from refinable.inference import fit, intervals
from refinable.inference.interval_table import interval_entries
from refinable.inference.signal_strengths import search_for
from refinable.model import Process, Region, Simulation, build_likelihood

BINS = (Region("all", bins={"log_energy": [0, 0.2, 0.5, 0.8, 1, 1.2, 9], "cosine": [-1, 0, 1]}),)


@cache
def trained(seed, signal):
    rng = np.random.default_rng(seed)
    sources = {"main": Source(1000, 6000), "other": Source(300, 600, 2.5, rng.uniform(-0.5, 0.5))}
    variations = {
        "norm": Variation("rate", ("other",), 0.2),
        "jes": Variation("shift", ("main",), 0.02),
    }
    coefficients = {
        name: Coefficient(0.1, tuple(rng.normal(size=4)), 0.5, rng.uniform(0, 1), 0.3)
        for name in ([] if signal else ["a", "b"])
    }
    if signal:
        sources["signal"] = Source(30, 1500, peak=(rng.uniform(0.8, 1.1), 0.1), strength=True)
    truth = {"mu": 1.0} if signal else {"a": 0.0, "b": 0.0}
    analysis = Analysis(sources, truth, coefficients, 2, variations)
    return analysis, *analysis.simulate(rng), analysis.observe(rng)[0]


def ends(data, poi, fixed=None):
    pieces = intervals(data, poi, fixed)[95]
    return np.array([pieces[0].low, pieces[-1].high])


@pytest.mark.parametrize(("seed", "regions"), [(0, ()), (1, BINS)], ids=["unbinned", "bins"])
def test_a_signals_cross_section_changes_no_result(seed, regions, monkeypatch):
    # The two fits draw different toys. With the default number, that alone makes 3% of 1.2σ.
    monkeypatch.setattr("refinable.inference.critical_values.TOYS", 30_000)
    analysis, processes, simulations, x = trained(seed, signal=True)

    def results(factor):
        scaled = simulations | {"signal": simulations["signal"].scaled(factor)}
        likelihood = analysis.merged(processes, scaled, regions=regions).with_data(observed=x)
        found = search_for(likelihood, "mu")
        limits = factor * np.array([found.limit, *ends(likelihood.data, "mu")])
        return [found.significance, *limits], [found.toys.significance, factor * found.toys.limit]

    (asymptotic, toys), (rescaled, rescaled_toys) = results(1), results(300)
    assert rescaled == pytest.approx(asymptotic, rel=2e-3, abs=2e-3)
    assert rescaled_toys == pytest.approx(toys, rel=0.04)


@pytest.mark.parametrize("regions", [(), BINS], ids=["unbinned", "bins"])
def test_neither_a_pois_unit_nor_the_order_of_the_processes_changes_a_result(regions):
    analysis, processes, simulations, x = trained(0, signal=False)
    expected = ends(analysis.merged(processes, simulations, regions=regions).event_data(x), "a")
    main, other = processes
    units, learned = 1000.0 ** np.array([1, 0, 2, 1, 0]), main.surrogates["smeft"]
    rescaled = Known(["a", "b"], 2, None)
    rescaled.folds = learned.folds
    rescaled.predict_by_fold = lambda x, folds: units * learned.predict_by_fold(x, folds)
    # The likelihood sorts its processes by name.
    processes = [
        replace(other, name="first"),
        replace(main, surrogates=main.surrogates | {"smeft": rescaled}),
    ]
    own = replace(simulations["main"], smeft=units * simulations["main"].smeft)
    changed = analysis.merged(
        processes, {"first": simulations["other"], "main": own}, regions=regions
    )
    assert 1000 * ends(changed.event_data(x), "a") == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize("seed", range(2))
def test_profiling_a_further_parameter_never_narrows_an_expected_interval(seed):
    analysis, processes, simulations, _ = trained(seed, signal=False)
    likelihood = analysis.merged(processes, simulations)
    held = [{"b": 0, "jes": 0, "norm": 0}, {"b": 0, "jes": 0}, {"b": 0}, {}]
    found = np.abs([ends(likelihood.data, "a", fixed) for fixed in held])
    assert (np.diff(found, axis=0) > -1e-3 * found[1:]).all()
    assert (found[-1] > found[0]).all()
    entries = interval_entries(likelihood, "median", toys=True)
    for fixed, profiled in zip(entries[:4], entries[4:], strict=True):
        assert profiled["toy_pieces"][0]["low"] <= fixed["toy_pieces"][0]["low"]
        assert profiled["toy_pieces"][-1]["high"] >= fixed["toy_pieces"][-1]["high"]


@pytest.mark.parametrize("regions", [(), BINS], ids=["unbinned", "bins"])
@pytest.mark.parametrize("seed", range(2))
def test_leaving_out_a_few_simulated_events_moves_a_limit_a_little(seed, regions):
    analysis, processes, simulations, _ = trained(seed, signal=False)

    def thinned(own, lot):
        def kept(ids):
            return ids % 50 != lot

        def variations(group):
            chosen = {point: (v, kept(v.ids)) for point, v in own.varied(group).items()}
            return {p: (v.x[k], v.weight[k] / 0.98, v.ids[k]) for p, (v, k) in chosen.items()}

        k, smeft = kept(own.ids), None if own.smeft is None else own.smeft[kept(own.ids)] / 0.98
        return Simulation(own.x[k], own.weight[k] / 0.98, k[k], smeft, variations, ids=own.ids[k])

    def limit(simulations):
        return ends(analysis.merged(processes, simulations, regions=regions).data, "a", {"b": 0})

    whole = limit(simulations)
    for lot in range(2):
        fewer = {name: thinned(own, lot) for name, own in simulations.items()}
        assert limit(fewer) == pytest.approx(whole, rel=0.05)


def counting(simulated, yields):
    """A background and a signal, with (2, bins) simulated and expected events."""
    simulations = {}
    for number, name in enumerate("bs"):
        x = np.repeat(np.arange(len(yields[0])), simulated[number])[:, None] + 0.5
        weight = np.repeat(np.divide(yields[number], simulated[number]), simulated[number])
        simulations[name] = Simulation(x, weight / 1000, np.ones(len(x), bool))
    return build_likelihood(
        [Process("b"), Process("s", signal_strength="mu")],
        simulations,
        features=["x"],
        pois=["mu"],
        luminosity=1.0,
        regions=[Region("all", bins={"x": list(range(len(yields[0]) + 1))})],
        simulation_statistics=True,
    )


@pytest.mark.filterwarnings("ignore:fewer than 10 effective")
@pytest.mark.parametrize("seed", range(6))
def test_bins_are_barlow_and_beestons_at_every_signal_strength(seed):
    rng, bins = np.random.default_rng(seed), 1 + seed % 3
    simulated = rng.integers(3, [[60], [600]], (2, bins))
    yields = np.exp(rng.uniform([[0], [-2]], [[5], [7]], (2, bins)))
    counts = rng.poisson(1.3 * yields[0]) * (seed != 3)
    data = counting(simulated, yields).event_data(np.repeat(np.arange(bins), counts)[:, None] + 0.5)

    def profiled(mu):
        def both(logs):
            factors = np.exp(logs.reshape(2, bins))
            means = [1, mu] @ (factors * yields)
            of_simulation = np.sum(simulated * (factors - np.log(factors)))
            return 2 * (np.sum(means - counts * np.log(means)) + of_simulation)

        return minimize(both, np.zeros(2 * bins), method="BFGS", options={"gtol": 1e-7}).fun

    for mu in np.array([0.03, 0.3, 1, 10]) * yields[0].sum() / yields[1].sum():
        expected = profiled(mu) - profiled(0)
        assert data({"mu": mu}) - data({"mu": 0}) == pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_the_significance_of_a_count_is_that_of_the_two_poisson_numbers():
    data = counting([[100], [20_000]], [[100], [1000]]).event_data(np.full((140, 1), 0.5))
    both = 2 * (140 * np.log(140 / 120) + 100 * np.log(100 / 120))
    assert fit(data, {"mu": 0}).value - fit(data).value == pytest.approx(both, rel=1e-4)


@pytest.mark.parametrize("signal", [False, True])
def test_derivatives_match_differences_and_the_stored_model_gives_the_same(signal, tmp_path):
    analysis, processes, simulations, x = trained(0, signal)
    regions = [
        Region("low", {"log_energy": [None, 0.5]}, {"cosine": [-1, 0, 1]}),
        Region("high", {"log_energy": [0.5, None]}),
    ]
    likelihood = analysis.merged(processes, simulations, regions=regions)
    data = likelihood.event_data(x, auxiliary={"jes": 1.0}).joint
    values = np.random.default_rng(0).normal(0.3, 0.1, len(data.names))
    free = np.r_[: len(likelihood.parameters), len(values) - 1, len(likelihood.parameters)]
    assert_derivatives_match_differences(data, values, free, 1e-5, 1e-4)
    likelihood.save(tmp_path)
    point, loaded = data.named(values), Likelihood.load(tmp_path)
    assert loaded.event_data(x)(point) == likelihood.event_data(x)(point)
    plain = loaded.with_data(observed=x).without_simulation_statistics()
    assert plain.data(point) == pytest.approx(plain.event_data(x)(point))
