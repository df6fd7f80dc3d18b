import numpy as np
import pytest
from matched_models import amplitude, independent, one_process, squared, wiggle
from small_models import coefficients, draw, scale_weights, trained_model

from refinable.inference import intervals
from refinable.inference.interval_table import interval_entries
from refinable.report import findings
from refinable.validation.chain.closure import Injector, Target, Truth, closure_tests, targets_from

EVENTS = 20_000
X, WEIGHT, HELD = draw(0, EVENTS), np.full(EVENTS, 2 / EVENTS), np.arange(EVENTS) % 2 == 0


@pytest.fixture(scope="module")
def model():
    return trained_model(events=EVENTS, overflow={"energy": 4})


def failed(model, smeft=1.0, scale=1.0, joint=1.0):
    """The kinds of test that fail when the truth differs from the surrogates by these factors."""
    (piece,) = intervals(model.data, "c1", {"c2": 0})[68]
    nominal = Truth(X, WEIGHT, HELD, smeft * coefficients(X) * WEIGHT[:, None])
    ratio = scale_weights(X)[1.0,] ** scale
    varied = Truth(X, WEIGHT * ratio, HELD, joint * nominal.smeft * ratio[:, None])
    tests = closure_tests(
        Injector(model, {"signal": nominal}, luminosity=1),
        [Target("c1", "fixed", piece.low, piece.high)],
        [({"scale": 1.0}, {"signal": varied}, True)],
    )
    assert [test.kind for test in tests] == ["poi", "poi", "nuisance", "factorisation"]
    kinds = {test.kind for test in tests if not test.passed}
    assert len(list(findings.closure_failures(list(map(vars, tests))))) == len(kinds)
    return kinds


@pytest.mark.parametrize(
    ("spoiled", "kinds"),
    [
        ({}, set()),
        ({"smeft": 0.4}, {"poi"}),
        ({"scale": 3}, {"nuisance"}),
        ({"joint": 2}, {"factorisation"}),
    ],
)
def test_each_kind_of_closure_fails_for_its_own_fault_alone(model, spoiled, kinds):
    assert failed(model, **spoiled) == kinds


def test_the_error_of_a_bias_is_its_scatter_over_independent_samples():
    """The model's rows are many here, so the scatter is that of the varied sample alone."""
    model = trained_model(events=EVENTS)
    nominal = Truth(X, WEIGHT, HELD, coefficients(X) * WEIGHT[:, None])
    injector, target = Injector(model, {"signal": nominal}, 1), Target("c1", "fixed", -1, 1)

    def fit(varied):
        data = injector.prepared(varied, {})({})
        return injector.fitted_with_error(data, target, {}, varied)

    def independent(seed, count=400):
        ids = np.arange(EVENTS, EVENTS + count, dtype=np.uint64)
        return Truth(draw(seed, count), np.full(count, 2 / count), np.ones(count, bool), None, ids)

    fitted, errors = np.transpose([fit({"signal": independent(seed)}) for seed in range(1, 150)])
    assert np.mean(errors) == pytest.approx(np.std(fitted), rel=0.15)
    assert fit({})[1] < 1e-3 * np.mean(errors)


def shifted_tests(model, sizes, allowed=0.0):
    """Each variation is `size` errors of c1 beyond what the model knows of."""
    (piece,) = intervals(model.data, "c1", {"c2": 0})[68]
    nominal = Truth(X, WEIGHT, HELD, coefficients(X) * WEIGHT[:, None])
    varied = (
        Truth(X, WEIGHT * (1 + size * (piece.high - piece.low) * coefficients(X)[:, 0]), HELD, None)
        for size in sizes
    )
    return closure_tests(
        Injector(model, {"signal": nominal}, luminosity=1),
        [Target("c1", "fixed", piece.low, piece.high, allowed=allowed)],
        [({"scale": 0.0}, {"signal": truth}, False) for truth in varied],
    )


def test_small_biases_fail_together(model):
    *singly, together = shifted_tests(model, [0.1, -0.1] * 5)
    assert all(test.passed for test in singly)
    assert (together.kind, together.passed) == ("sum", False)
    assert together.bias == pytest.approx(0.1 * np.sqrt(10), rel=0.1)
    assert shifted_tests(model, [0.1, -0.1])[-1].passed


def test_a_bias_that_the_interval_allows_for_passes(model):
    assert not shifted_tests(model, [0.3])[-1].passed
    assert shifted_tests(model, [0.3], allowed=0.35)[-1].passed


@pytest.mark.parametrize("bins", [0, 8])
def test_closure_does_not_fire_on_a_sample_that_differs_by_noise_alone(bins):
    tests = []
    for seed in range(12):
        x, other = draw(seed, 2000), independent(seed, 2000)
        model = one_process(x, groups={"other": (wiggle("other"), other)}, bins=bins)
        weight, everything = np.full(2000, 0.002), np.ones(2000, bool)
        nominal = Truth(x, weight, everything, weight[:, None] * squared(amplitude(x)))
        varied = Truth(other[1.0,].x, weight, everything, None, other[1.0,].ids, "other")
        tests += closure_tests(
            Injector(model, {"signal": nominal}, luminosity=1),
            targets_from(interval_entries(model, "quantile")),
            [({"other": 1.0}, {"signal": varied}, False)],
        )
    assert all(test.passed for test in tests)
    # The noise is large, and the model has it in its response.
    assert max(abs(test.bias) for test in tests) < 0.1 < max(test.error for test in tests)


def test_the_other_pois_are_injected_where_the_profile_has_them(model):
    *_, target = targets_from(interval_entries(model, "quantile"))
    high = model.profile({"c2": target.high}).parameters
    assert (target.poi, target.other_pois) == ("c2", "profiled")
    assert abs(high["c1"]) > 0.003
    nominal = Truth(X, WEIGHT, HELD, coefficients(X) * WEIGHT[:, None])
    _, test = closure_tests(Injector(model, {"signal": nominal}, luminosity=1), [target], [])
    assert test.injected == pytest.approx({"c1": high["c1"], "c2": target.high}, abs=2e-3)


@pytest.mark.parametrize(
    ("slope", "error", "events", "warned"),
    [(1.0, 0.1, 1e4, False), (0.2, 0.05, 1e4, True), (0.9, 0.6, 1e4, True), (0.2, 0.05, 10, False)],
)
def test_a_constraint_from_an_unconfirmed_shape_is_warned_about(slope, error, events, warned):
    entry = {"slope": slope, "slope_error": error, "spread": 0.05, "curve": {"point": "jes = 1"}}
    assert bool(findings.training_noise({"calibrations": [entry]}, events)) == warned


def test_a_dominant_two_point_nuisance_is_warned_about():
    breakdown = {
        poi: {"total": 1.0, "parts": {"shower": part}} for poi, part in (("a", 0.8), ("b", 0.2))
    }
    (warning,) = findings.dominant_two_point({"breakdown": breakdown}, ["shower"])
    assert "80% of the uncertainty on a" in warning
