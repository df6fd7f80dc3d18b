"""Each check passes a good surrogate and fails one that was spoiled on purpose."""

import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from refinable import BIT, BPT, Classifier, Sample
from refinable.learn import cross_fit
from refinable.polynomial import design_matrix
from refinable.validation.surrogates import advice, base_points, residuals
from refinable.validation.surrogates.comparison import Comparison
from refinable.validation.surrogates.simple_learner import contests
from refinable.validation.surrogates.two_sample import separation, smallest_leaf, two_sample_test
from refinable.validation.surrogates.verdict import SIGNIFICANT_PULL, diagnose

FEATURES = ["a", "b", "c"]


def classifier():
    return BPT(["varied"], n_trees=20, max_depth=3)


def reweighted(seed, events=30_000, quadratic=0.0, noise=0.1):
    """Weights whose mean log ratio is known, with a latent part that no feature shows."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(events, 3))
    latent = noise * rng.normal(size=events)
    linear = 0.05 + 0.1 * x[:, 0] + 0.08 * np.tanh(x[:, 1])
    variations = {
        (nu,): np.exp(nu * linear + nu**2 * quadratic * np.tanh(x[:, 2]))
        * np.exp(nu * latent - (nu * noise) ** 2 / 2)
        for nu in (-1.0, 1.0)
    }
    return Sample(x, np.ones(events), np.arange(events, dtype=np.uint64)), variations


def diagnosed(surrogate, nominal, variations, training_share=1.0):
    pairs = base_points.variation_comparisons(surrogate, nominal, variations)
    design = design_matrix(surrogate.terms, [{"nu": point[0]} for point in variations])
    settings = {"training_share": training_share, "design": design, "surrogate": surrogate}
    return diagnose(pairs, FEATURES, classifier=classifier, seed=1, **settings)


def failed_checks(*arguments, **settings):
    checks = diagnosed(*arguments, **settings).checks
    return {check.name: check.finding for check in checks if not check.passed}


def test_a_good_surrogate_passes_every_check():
    surrogate = BPT(["nu"], early_stopping=True).fit(*reweighted(0))
    assert failed_checks(surrogate, *reweighted(1)) == {}


def test_too_few_trees():
    surrogate = BPT(["nu"], n_trees=2).fit(*reweighted(0))
    failed = failed_checks(surrogate, *reweighted(1))
    assert {"projections", "calibration", "two-sample"} <= set(failed)
    assert "undertrained. Raise n_trees" in failed["calibration"]


def faint_sample(seed, events=8000):
    """A product of two features, which no projection shows."""
    x, other = np.random.default_rng(seed).normal(size=(2, events, 3))
    weights = np.exp(0.15 * np.tanh(2 * other[:, 0]) * np.tanh(2 * other[:, 1]))
    return Sample(x), {(1.0,): Sample(other, weights, events + np.arange(events))}


def test_a_missed_shape_that_a_ridge_finds_fails_and_the_advice_cures_it():
    stopped = BPT(["nu"], early_stopping=True, min_leaf=500).fit(*faint_sample(0))
    assert stopped.trees_kept == 0
    failed = failed_checks(stopped, *faint_sample(1))
    assert "projections" not in failed
    assert "it has 0% of the information" in failed["simple learner"]
    assert "algorithm: adaptive" in failed["simple learner"]
    assert "n_trees" not in failed["simple learner"]
    cured = cross_fit(BPT(["nu"], algorithm="adaptive"), *faint_sample(1))
    assert failed_checks(cured, *faint_sample(1), training_share=0.8) == {}


def test_a_flat_surrogate_passes_where_there_is_no_shape():
    rng = np.random.default_rng(3)
    for kind in ("weights", "shifted", "independent") * 10:
        first, second = same_distribution(kind, rng)
        pair = Comparison("", first, second, np.ones(len(first.w)), np.ones(len(second.w)))
        assert contests([pair])[0].pull < SIGNIFICANT_PULL


@pytest.mark.parametrize(
    ("settings", "more", "less"),
    [
        ({"n_trees": 3}, "Raise n_trees", "Turn early_stopping on"),
        ({"early_stopping": True}, "Use the default", "Use the default"),
        ({"algorithm": "adaptive"}, "Simulate more", "Simulate more"),
        ({"algorithm": "adaptive", "n_trees": 1}, "Raise n_trees", "Simulate more"),
        ({"algorithm": "adaptive", "min_leaf": 900}, "Leave min_leaf", "Simulate more"),
    ],
)
def test_advice_follows_from_how_the_training_went(settings, more, less):
    surrogate = BPT(["nu"], **settings).fit(*reweighted(0, events=2000))
    assert advice.for_a_missed_shape(surrogate).startswith(f" {more}")
    assert advice.for_noise(surrogate).startswith(f" {less}")


def test_the_chi_square_of_the_verdict_is_on_the_plot(tmp_path, monkeypatch):
    from matplotlib.axes import Axes

    from refinable.plots.validation import plot_diagnostics

    found = diagnosed(BPT(["nu"], n_trees=8).fit(*reweighted(0)), *reweighted(1))
    # Another point has the smaller p-value in the same feature.
    rival = next(
        e for e in found.projections if e.feature == found.worst.feature and e != found.worst
    )
    found.projections[found.projections.index(rival)] = replace(rival, p_value=-1.0)
    titles = []
    monkeypatch.setattr(Axes, "set_title", lambda _, title: titles.append(title))
    plot_diagnostics(found, {}, "", tmp_path / "page.png")
    point, chi2, freedom = re.search(
        r"at (.+) \(χ² = (\S+) for (\d+)", found.checks[0].finding
    ).groups()
    assert f"χ²/dof = {chi2}/{freedom} at {point}" in titles


def test_linear_for_a_quadratic_effect():
    training, held_out = (reweighted(seed, quadratic=0.08) for seed in (0, 1))
    linear = BPT(["nu"], early_stopping=True).fit(*training)
    assert "Raise this group's degree" in failed_checks(linear, *held_out)["degree"]
    quadratic = BPT(["nu"], degree=2, early_stopping=True).fit(*training)
    assert failed_checks(quadratic, *held_out) == {}


def test_overtrained():
    surrogate = BPT(["nu"], min_leaf=2, max_depth=6).fit(*reweighted(0, events=3000, noise=0.4))
    failed = failed_checks(surrogate, *reweighted(1, noise=0.4), training_share=0.1)
    assert "learned noise" in failed["calibration"]
    assert "Turn early_stopping on" in failed["simple learner"]


def test_a_missing_feature_dependence():
    nominal, variations = reweighted(0)
    blind = Sample(nominal.x * [1, 0, 1], nominal.w, nominal.ids)
    failed = failed_checks(BPT(["nu"], early_stopping=True).fit(blind, variations), *reweighted(1))
    assert " in b at " in failed["projections"]
    assert "two-sample" in failed


def test_a_wrong_rate():
    nominal, variations = reweighted(0)
    off = {point: weights * np.exp(0.02 * point[0]) for point, weights in variations.items()}
    surrogate = BPT(["nu"], early_stopping=True).fit(nominal, off)
    assert set(failed_checks(surrogate, *reweighted(1))) == {"rate"}


def test_too_few_events_is_said_and_not_passed():
    surrogate = BPT(["nu"], n_trees=2).fit(*reweighted(0))
    assert set(failed_checks(surrogate, *reweighted(1, events=30))) == {"statistics"}


@pytest.mark.parametrize(("n_trees", "passes"), [(150, True), (2, False)])
def test_smeft_surrogates_are_judged_too(n_trees, passes):
    def sample(seed):
        nominal, _ = reweighted(seed)
        amplitude = 0.1 * nominal.x[:, 0] + 0.03 * np.random.default_rng(seed + 9).normal(
            size=30_000
        )
        return nominal, np.column_stack([2 * amplitude, amplitude**2])

    surrogate = BIT(["c"], n_trees=n_trees, early_stopping=True).fit(*sample(0))
    pairs = base_points.smeft_comparisons(surrogate, *sample(1))
    found = diagnose(pairs, FEATURES, training_share=1, design=None, classifier=classifier, seed=1)
    assert all(check.passed for check in found.checks) == passes


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("n_trees", "passes"), [(60, True), (1, False)])
def test_a_small_process_is_told_apart_from_a_large_one(n_trees, passes):
    def shapes(seed):
        rng = np.random.default_rng(seed)
        return [
            Sample(rng.normal(mean, 1, n), np.full(n, 1 / n), first_id + np.arange(n))
            for mean, n, first_id in ((0, 600_000, 0), (1, 1200, 10**6))
        ]

    surrogate = Classifier(n_trees=n_trees, max_depth=2, min_leaf=200).fit(*shapes(0))
    (pair,) = base_points.ratio_comparisons(surrogate, *shapes(1), "small")
    test = two_sample_test(pair, lambda: BPT(["v"], n_trees=5, min_leaf=smallest_leaf(pair)), 1)
    assert test.before.p_value == 0.001
    assert (test.after.p_value > 0.01) == passes


def same_distribution(kind, rng, events=1500):
    """Two weighted samples of one distribution, related as each kind of variation is."""
    x = rng.normal(size=(events, 2))
    weights = rng.lognormal(0, 0.5, events) * np.where(rng.random(events) < 0.1, -1, 1)
    ids = np.arange(events, dtype=np.uint64)
    first = Sample(x, weights, ids)
    if kind == "weights":
        return first, Sample(first.x, weights * rng.lognormal(0, 0.2, events), ids)
    if kind == "shifted":
        jittered = 0.98 * x + np.sqrt(1 - 0.98**2) * rng.normal(size=x.shape)
        kept = rng.random(events) < 0.97
        return first, Sample(jittered[kept], weights[kept], ids[kept])
    return first, Sample(rng.normal(size=(events, 2)), rng.exponential(1, events), ids + events)


@pytest.mark.parametrize("kind", ["weights", "shifted", "independent"])
def test_p_values_are_uniform_under_the_null(kind):
    rng = np.random.default_rng(5)
    two_sample, projected = [], []
    for seed in range(150):
        first, second = same_distribution(kind, rng)
        two_sample.append(separation(first, second, lambda: BPT(["v"], n_trees=3), seed).p_value)
        pair = Comparison("", first, second, np.ones(len(first.w)), np.ones(len(second.w)))
        projected.append(residuals.projection(pair, 0, "a", inflation=1).p_value)
    assert stats.kstest(two_sample, "uniform").pvalue > 0.005
    assert stats.kstest(projected, "uniform").pvalue > 0.005


def test_the_calibration_slope_and_its_error_match_the_truth():
    pulls = []
    for seed in range(200):
        nominal, variations = reweighted(seed, events=2000, noise=0.3)
        true = np.exp(0.05 + 0.1 * nominal.x[:, 0] + 0.08 * np.tanh(nominal.x[:, 1]))
        exaggerated = true.mean() + 2 * (true - true.mean())
        varied = Sample(nominal.x, variations[1.0,], nominal.ids)
        found = residuals.calibration(Comparison("", nominal, varied, exaggerated, exaggerated), 1)
        pulls.append((found.slope - 0.5) / found.slope_error)
    assert np.mean(pulls) == pytest.approx(0, abs=0.25)
    assert np.std(pulls) == pytest.approx(1, abs=0.15)
