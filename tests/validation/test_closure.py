import numpy as np
import pytest
from small_models import coefficients, draw, scale_weights, trained_model

from refinable.inference import intervals
from refinable.report import findings
from refinable.validation.closure import Injector, Target, Truth, closure_tests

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


@pytest.mark.parametrize(
    ("error", "ending"),
    [({"error": 0.2}, "simulate more."), ({"error": 0.1}, "surrogates too."), ({}, "tolerated.")],
)
def test_a_failed_closure_says_whether_chance_explains_it(error, ending):
    test = {"kind": "nuisance", "poi": "c1", "bias": -0.5, "passed": False}
    (warning,) = findings.closure_failures([test | error])
    assert warning.endswith(ending)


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
