"""A poor surrogate costs sensitivity and no validity, and noise is not taken for information."""

from dataclasses import replace

import numpy as np
import pytest
from exact_likelihoods import Known, squared_amplitude
from matched_models import (
    EXPECTED,
    amplitude,
    flat,
    independent,
    noisy,
    one_process,
    squared,
    wiggle,
)
from small_models import FEATURES, draw

from refinable import Likelihood
from refinable.errors import RefinableWarning
from refinable.inference import fit, intervals
from refinable.inference.minimiser.profiler import Profiler
from refinable.model import Nuisance, Process, Simulation, Varied, build_likelihood

pytestmark = pytest.mark.filterwarnings("ignore:Each held-out simulated event")

X, FRESH = draw(0, 60_000), draw(1, 400_000)
WEIGHT = np.full(len(X), EXPECTED / 1000 / len(X))


def pull(likelihood, x, ratio, truth):
    """How many errors the fit of c is off, on events that are reweighted to the truth."""
    nuisances = {name: value for name, value in truth.items() if name != "c"}
    profiler = Profiler(likelihood.event_data(x, EXPECTED * ratio / len(x), nuisances))
    data = profiler.objective
    best = profiler.descend(data.vector(truth), {}).values
    variance = 2 * np.linalg.inv(data.derivatives(best, profiler.free())[2])[0, 0]
    return (best[0] - truth.get("c", 0)) / np.sqrt(variance)


@pytest.mark.parametrize(
    "wrong",
    [
        lambda x: squared(0.3 * amplitude(x)),
        lambda x: squared(amplitude(x) + 0.08 * np.sin(19 * x[:, 1])),
    ],
    ids=["weak", "noisy"],
)
def test_a_wrong_smeft_surrogate_gives_the_right_poi(wrong):
    truth = (1 + amplitude(FRESH)) ** 2
    raw, matched = (
        one_process(X, Known(["c"], 2, wrong), rates={"lumi": 0.3}, simulation_statistics=on)
        for on in (False, True)
    )
    assert abs(pull(raw, FRESH, truth, {"c": 1})) > 1.5
    assert abs(pull(matched, FRESH, truth, {"c": 1})) < 0.5


@pytest.mark.parametrize("surrogate", [flat("jes"), wiggle("jes")], ids=["flat", "noise"])
@pytest.mark.parametrize("statistics", [False, True])
def test_a_nuisance_whose_surrogate_learned_nothing_does_not_bias_the_poi(surrogate, statistics):
    def shifted(x, nu):
        return x * [np.exp(0.04 * nu), 1]

    groups = {"jes": (surrogate, {(nu,): Varied(shifted(X, nu), WEIGHT) for nu in (-1.0, 1.0)})}
    raw, matched = (
        one_process(X, groups=groups, rates={"lumi": 0.3}, matching=on, simulation_statistics=stats)
        for on, stats in ((False, False), (True, statistics))
    )
    assert abs(pull(raw, shifted(X, 1), np.ones(len(X)), {"jes": 1})) > 1.5
    assert abs(pull(matched, shifted(X, 1), np.ones(len(X)), {"jes": 1})) < 0.1


def test_a_classifier_that_learned_nothing_does_not_bias_the_poi():
    other = draw(2, 60_000, 1.5)
    processes = [
        Process("signal", {"smeft": Known(["c"], 2, lambda x: squared(amplitude(x)))}),
        Process("background", {"ratio": flat("ratio")}, ["signal"], {"norm": np.log(1.5)}),
    ]
    simulations = {
        "signal": Simulation(X, WEIGHT, WEIGHT > 0, WEIGHT[:, None] * squared(amplitude(X))),
        "background": Simulation(other, WEIGHT / 2, WEIGHT > 0),
    }
    settings = {"features": FEATURES, "pois": ["c"], "luminosity": 1}
    x, ratio = np.vstack([X, other]), np.repeat([2, 1.5], len(X))
    raw, matched = (
        build_likelihood(
            processes, simulations, nuisances=[Nuisance("norm", "")], matching=on, **settings
        )
        for on in (False, True)
    )
    assert abs(pull(raw, x, ratio, {"norm": 1})) > 1.5
    assert abs(pull(matched, x, ratio, {"norm": 1})) < 0.2


def test_exact_surrogates_stay_as_they_are():
    slope = Known(["s"], 1, lambda x: 0.1 + 0.2 * x[:, 1:])
    varied = {(nu,): (X, WEIGHT * np.exp(nu * slope.predict(X)[:, 0])) for nu in (-1.0, 1.0)}
    ratio = one_process(X, groups={"s": (slope, varied)}).ratio(FRESH, {"c": 0.7, "s": -1.5})
    exact = (1 + 0.7 * amplitude(FRESH)) ** 2 * np.exp(-1.5 * slope.predict(FRESH)[:, 0])
    np.testing.assert_allclose(ratio, exact, rtol=1e-4)


@pytest.mark.parametrize("share", [1.0, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_rates_are_those_of_all_events_whatever_the_weights(seed, share):
    rng, x = np.random.default_rng(seed), draw(seed, 5000)
    weight = rng.choice([-1, 1, 3], len(x), p=[0.15, 0.7, 0.15]) * (1 + x[:, 0]) / 2000
    terms = squared(amplitude(x) + rng.normal(0, 0.1, len(x)))
    varied = weight * rng.lognormal(0.1 * x[:, 1], 0.3)
    model = one_process(
        x,
        terms=terms,
        weight=weight,
        held_out=rng.random(len(x)) < share,
        groups={"s": (wiggle("s"), {(1.0,): (x, varied)})},
    )
    for point, total in (({"c": -2}, weight @ (1 + terms @ [-2, 4])), ({"s": 1}, varied.sum())):
        assert model.expected_rows(point)[0].sum() == pytest.approx(1000 * total, rel=1e-5)
    assert min(model.ratio(FRESH[:5000], {"c": c}).min() for c in np.linspace(-60, 60, 61)) > 0


@pytest.mark.parametrize("bins", [0, 40])
def test_a_sample_that_differs_by_noise_alone_does_not_constrain_its_nuisance(bins):
    def error(seed, statistics):
        groups = {"other": (wiggle("other"), independent(seed, EXPECTED))}
        model = one_process(
            draw(seed, EXPECTED), groups=groups, bins=bins, simulation_statistics=statistics
        )
        return fit(model.data).errors["other"]

    assert error(0, False) < 0.45
    assert np.mean([error(seed, True) for seed in range(12)]) > 0.97


def three_pois(seed, noise, degree, bins=0):
    """The truth depends on a + 2b and on c. Each term's surrogate has errors of its own."""
    x, rng, pois = draw(seed, 20_000), np.random.default_rng(seed), ["a", "b", "c"]

    def terms(x):
        first = 0.05 * x[:, 0]
        return squared_amplitude(pois, np.column_stack([first, 2 * first, 0.1 * x[:, 1]]))

    count = 3 if degree == 1 else 9
    learned = Known(
        pois,
        degree,
        lambda x: (terms(x) * (1 + 0.2 * np.sin(np.outer(x[:, 0], range(3, 12)))))[:, :count],
    )
    simulated = terms(x) + noise * rng.normal(size=(len(x), 9)) * np.repeat([1, 0.02], [3, 6])
    return lambda **options: one_process(x, learned, simulated[:, :count], bins=bins, **options)


@pytest.mark.parametrize(("noise", "degree"), [(0, 1), (0, 2), (0.3, 1)])
@pytest.mark.parametrize("seed", range(2))
def test_a_direction_that_the_truth_leaves_flat_gets_no_limit(seed, noise, degree):
    build = three_pois(seed, noise, degree)
    assert intervals(build(simulation_statistics=False).data, "a")[95][-1].high is not None
    data = build().data
    for level, (piece,) in intervals(data, "a").items():
        assert (piece.low, piece.high) == (None, None), level
    for poi in ("a", "c"):
        assert 0 < intervals(data, poi, {"b": 0})[95][-1].high < 1
    # Noise along the flat direction could be a real effect that imitates c.
    high = intervals(data, "c")[95][-1].high
    assert high is None if noise else 0 < high < 1


def test_linear_noise_that_no_square_goes_with_is_warned_about():
    with pytest.warns(RefinableWarning, match="the linear terms are noisy"):
        three_pois(0, 0.3, 2)()


def test_noise_in_bins_gives_no_limit_along_a_flat_direction():
    build = three_pois(0, 0.6, 1, bins=40)
    assert intervals(build(simulation_statistics=False).data, "a", {"c": 0})[95][-1].high < 5
    assert intervals(build().data, "a", {"c": 0})[95][-1].high is None


def test_the_published_model_gives_a_simulated_event_the_columns_of_its_row(tmp_path, monkeypatch):
    monkeypatch.setattr(Known, "save", lambda self, path: path.touch(), raising=False)
    model = noisy(overflow={"energy": 4})
    model.save(tmp_path)
    (built,), (loaded,) = model.channels, Likelihood.load(tmp_path).channels
    x = draw(0, 4000)
    predicted = built.predictions_on(x[x[:, 0] <= 4])
    columns = replace(built, matching=loaded.matching).columns_on(x[x[:, 0] <= 4])
    np.testing.assert_allclose(columns, built.columns[:, :-1], rtol=1e-6, atol=1e-9)
    assert not np.allclose(columns[: built.width], predicted, atol=1e-3)
    assert Likelihood.load(tmp_path).asimov({"c": 1}) == model.asimov({"c": 1})
