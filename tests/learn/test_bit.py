import tracemalloc

import numpy as np
import pytest

from refinable import BIT, RefinableWarning, Sample, load

NOISE = 0.1


def amplitudes(x, count):
    return 0.2 * np.tanh(x[:, np.arange(count) % x.shape[1]] + np.arange(count) // x.shape[1])


def squared(a):
    """The coefficients of |1 + θ·a|²."""
    first, second = np.triu_indices(a.shape[1])
    return np.hstack([2 * a, a[:, first] * a[:, second] * np.where(first == second, 1, 2)])


def events(seed, size=30_000, count=3, noise=NOISE):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(size, 3))
    return x, squared(amplitudes(x, count) + noise * rng.normal(size=(size, count)))


def error(bit, noise=NOISE):
    x, count = events(99, 5000)[0], len(bit.parameters)
    first, second = np.triu_indices(count)
    truth = squared(amplitudes(x, count))
    truth[:, count:] += noise**2 * (first == second)
    return np.sqrt(np.mean((bit.predict(x) - truth[:, : len(bit.terms)]) ** 2, axis=0))


def ratio_error(bit, noise):
    x = events(99, 5000)[0]
    errors = [
        bit.ratio(x, theta) - (1 + amplitudes(x, 3) @ theta) ** 2 - noise**2 * (theta @ theta)
        for theta in np.random.default_rng(0).normal(0, 2, (10, 3))
    ]
    return np.sqrt(np.mean(np.square(errors)))


def test_it_learns_the_closed_form_and_the_inclusive_rates(tmp_path):
    x, coefficients = events(0)
    BIT(list("abc"), early_stopping=True).fit(Sample(x), coefficients).save(tmp_path / "bit.npz")
    bit = load(tmp_path / "bit.npz")
    assert error(bit)[:3].max() < 0.025  # of effects of 0.25
    assert error(bit)[3:].max() < 0.01  # of effects of 0.03
    np.testing.assert_allclose(bit.predict(x).mean(axis=0), coefficients.mean(axis=0), atol=1e-7)


@pytest.mark.filterwarnings("ignore:To keep the ratio positive")
@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_the_ratio_is_positive_for_every_theta(noise):
    """By the eigenvalues of each event's form, which plain boosting makes negative here."""
    x, coefficients = events(1, 3000, noise=noise)
    bit = BIT(list("abc"), n_trees=80, min_leaf=10).fit(Sample(x), coefficients)
    fresh = 2 * events(2, 2000)[0]
    first, second = np.triu_indices(4)

    def lowest(columns):
        form = np.zeros((len(columns), 4, 4))
        form[:, first, second] = np.hstack([np.ones((len(columns), 1)), columns]) / 2
        return np.linalg.eigvalsh(form + form.transpose(0, 2, 1))[:, 0].min()

    assert lowest(bit.predict(fresh)) > -1e-14
    for theta in np.random.default_rng(3).standard_cauchy((50, 3)):
        assert bit.ratio(fresh, theta).min() > 0
    constrained = ratio_error(bit, noise)
    del bit.arrays["congruence"]
    assert lowest(bit.predict(fresh)) < -1e-3
    assert constrained <= 1.05 * ratio_error(bit, noise)


def test_the_linear_truncation():
    x, coefficients = events(4)
    bit = BIT(list("abc"), degree=1, early_stopping=True).fit(Sample(x), coefficients[:, :3])
    assert bit.terms == [("a",), ("b",), ("c",)]
    assert error(bit).max() < 0.025


def test_weights_without_quadratic_terms_are_warned_about():
    x, coefficients = events(5, 3000, count=1)
    with pytest.warns(RefinableWarning, match="degree: 1"):
        BIT(["a"], n_trees=20).fit(Sample(x), coefficients * [1, 0])


def test_simulation_away_from_the_sm_with_negative_weights():
    x, coefficients = events(6, 150_000, count=1)
    rng = np.random.default_rng(7)
    at_reference = 1 + coefficients @ [1.5, 1.5**2]
    kept = rng.random(len(x)) < at_reference / at_reference.max()
    sm = rng.choice([1, -1], kept.sum(), p=[0.7, 0.3]) / at_reference[kept]
    bit = BIT(["a"], early_stopping=True).fit(Sample(x[kept], sm), coefficients[kept] * sm[:, None])
    assert np.all(error(bit) < [0.05, 0.01])


def test_a_term_that_is_only_noise_stays_flat_beside_a_strong_one():
    x, coefficients = events(8, count=2)
    coefficients[:, 1] = np.random.default_rng(9).normal(0, 0.2, len(x))
    bit = BIT(["a", "b"], degree=1, early_stopping=True).fit(Sample(x), coefficients[:, :2])
    spread = bit.predict(x).std(axis=0)
    assert spread[0] > 0.2
    assert spread[1] < 1e-12


def test_the_far_tail_is_resolved():
    """By the bins. Only some 60 events lie above 15, so the leaves must be allowed to be small."""
    x = 1 + np.random.default_rng(10).pareto(3, 200_000)
    bit = BIT(["a"], n_trees=60, min_leaf=10).fit(Sample(x), squared(0.01 * x[:, None]))
    for low, high in ((6.5, 8), (11, 15)):
        part = x[(x > low) & (x < high)]
        assert bit.predict(part)[:, 1].mean() == pytest.approx(np.mean(1e-4 * part**2), rel=0.15)


def test_fifteen_coefficients_train_in_bounded_memory():
    x, coefficients = events(11, 40_000, count=15)
    names = [f"c{index}" for index in range(15)]
    BIT(names, n_trees=1).fit(Sample(x[:500]), coefficients[:500])  # compiles
    tracemalloc.start()
    bit = BIT(names, n_trees=25).fit(Sample(x), coefficients)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(bit.terms) == 135
    assert error(bit).max() < 0.04
    assert peak < 5 * coefficients.nbytes
