"""The workflow's default, against closed forms."""

import re
import threading
import warnings

import numpy as np
import pytest

from refinable import BIT, BPT, Classifier, RefinableError, Sample, jit, load
from refinable.config.learners import learner_settings
from refinable.config.schema import ConfigError
from refinable.events.folds import fold_of
from refinable.learn import cross_fit, make_learner
from refinable.learn.trees.adaptive import boosting, losses
from refinable.learn.trees.adaptive.basis import Basis
from refinable.learn.trees.adaptive.scatter import noise_weights
from refinable.storage import read_arrays

ADAPTIVE = {"algorithm": "adaptive"}
FRESH = np.random.default_rng(99).normal(size=(20_000, 6))


def normal(events, features=6, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(events, features)), rng


def reweighted(log_ratio, noise, rng):
    terms = log_ratio + rng.normal(0, noise, len(log_ratio))
    return {(nu,): np.exp(nu * terms - noise**2 / 2) for nu in (-1.0, 1.0)}


def missed(found, true):
    """The share of the true shape's variance."""
    return np.var(found - true) / np.var(true)


def boxes(x):
    return 0.2 * np.sign(x[:, 0] - 0.3) * np.sign(x[:, 1] + 0.4) + 0.4 * (abs(x[:, 2] - 0.8) < 0.15)


@pytest.mark.parametrize("paired", [True, False])
def test_a_faint_shift_is_found_where_the_papers_algorithm_misses_it(paired):
    x, rng = normal(20_000)
    shift = np.array([0.01 if paired else 0.08, 0, 0, 0, 0, 0])
    moved = (
        Sample(x + shift)
        if paired
        else Sample(rng.normal(size=x.shape) + shift, None, 10**6 + np.arange(len(x)))
    )
    errors = [
        missed(
            BPT(["a"], **settings).fit(Sample(x), {(1,): moved}).predict(FRESH)[:, 0], FRESH @ shift
        )
        for settings in (ADAPTIVE, {"early_stopping": True, "min_leaf": 500})
    ]
    assert errors[0] < min(0.15, errors[1] / 2)


def test_sharp_steps_are_learned_without_the_smooth_stage():
    x, rng = normal(15_000)
    bpt = BPT(["a"], **ADAPTIVE).fit(Sample(x), reweighted(boxes(x), 0.2, rng))
    assert missed(bpt.predict(FRESH)[:, 0], boxes(FRESH)) < 0.04
    assert not bpt.arrays["coefficients"].any()
    assert sum(bpt.feature_importances[:3]) > 0.85


def test_trees_add_what_the_smooth_stage_cannot_hold():
    def true(x):
        return 0.2 * x[:, 0] * (1 + 0.4 * np.sign(x[:, 1] * x[:, 2]) * (x[:, 1] > 0))

    x, rng = normal(15_000, 3)
    data = Sample(x), reweighted(true(x), 0.05, rng)
    one, all_ = (BPT(["a"], n_trees=n, **ADAPTIVE).fit(*data) for n in (1, 300))
    errors = [missed(bpt.predict(FRESH[:, :3])[:, 0], true(FRESH)) for bpt in (one, all_)]
    assert errors[1] < errors[0] / 4
    assert all_.arrays["coefficients"].any()
    assert min(all_.history["validation"]) < all_.history["validation"][0] < 0


def test_every_term_of_a_large_variation_is_right():
    def terms(x):
        return np.column_stack([0.8 * np.tanh(x[:, 0]) + 0.3, 0.3 * np.cos(x[:, 1])])

    x, _ = normal(8000, 2)
    points = (-1.0, 0.5, 1.0, 2.0)
    weights = {(nu,): np.exp(terms(x) @ [nu, nu**2]) for nu in points}
    bpt = BPT(["a"], degree=2, **ADAPTIVE).fit(Sample(x), weights)
    assert np.sqrt(np.mean((bpt.predict(FRESH[:, :2]) - terms(FRESH)) ** 2)) < 0.01


def test_well_separated_processes_with_their_rates():
    x, rng = normal(10_000, 2)
    rare = Sample(rng.normal([2.5, 0], 1, (3000, 2)), np.full(3000, 2.0), 10**6 + np.arange(3000))
    classifier = Classifier(**ADAPTIVE).fit(Sample(x), rare)
    between = FRESH[:, :2] / 2 + [1.25, 0]
    true = np.log(6000 / 10_000) + 2.5 * between[:, 0] - 2.5**2 / 2
    assert np.sqrt(np.mean((classifier.log_ratio(between) - true) ** 2)) < 0.15


def test_each_fold_of_the_smeft_polynomial_is_accurate_positive_and_has_all_events_rates():
    x, rng = normal(8000, 3)
    amplitude = 0.1 + 0.2 * np.tanh(x[:, 0]) + rng.normal(0, 0.1, len(x))
    coefficients = np.column_stack([2 * amplitude, amplitude**2])
    for member in cross_fit(BIT(["c"], **ADAPTIVE), Sample(x), coefficients).members:
        np.testing.assert_allclose(member.predict(x).mean(0), coefficients.mean(0), rtol=1e-5)
        assert missed(member.predict(FRESH[:, :3])[:, 0], 0.4 * np.tanh(FRESH[:, 0])) < 0.005
        linear, quadratic = member.predict(10 * x).T
        assert np.all(4 * quadratic >= linear**2)


def test_one_huge_weight_keeps_its_rate_and_does_not_bend_the_shape():
    x, rng = normal(5000, 3)
    linear = 0.1 * x[:, 0] + rng.normal(0, 0.1, len(x))
    linear[np.argmax(x[:, 1])] = 60
    bit = BIT(["c"], degree=1, **ADAPTIVE).fit(Sample(x), linear[:, None])
    assert bit.predict(x).mean() == pytest.approx(linear.mean())
    assert missed(bit.predict(FRESH[:, :3])[:, 0], 0.1 * FRESH[:, 0]) < 0.15


def test_noise_alone_gives_next_to_no_shape():
    """In units of the noise, where one free coefficient would add 1 and the basis has 178."""
    sizes = []
    for seed in range(8):
        x, rng = normal(2000, seed=seed)
        bpt = cross_fit(BPT(["a"], **ADAPTIVE), Sample(x), reweighted(np.zeros(2000), 0.1, rng))
        sizes.append(np.mean([np.var(each.predict(x)) for each in bpt.members]) * 2000 / 0.1**2)
    assert np.mean(sizes) < 2


def test_a_folds_own_targets_reach_its_scores_through_shared_numbers_only():
    x, rng = normal(6000, 3)
    own, scores = fold_of(np.arange(len(x), dtype=np.uint64)) == 2, []
    linear = 0.3 * x[:, 0] + 0.1 * (x[:, 1] * x[:, 2] > 0) + rng.normal(0, 0.1, len(x))
    planted = np.where(own, 0.1 * np.sin(3 * x[:, 2]), 0)
    for target in (linear, linear + planted):
        fitted = cross_fit(BIT(["c"], degree=1, **ADAPTIVE), Sample(x), target[:, None])
        scores.append([member.predict(x)[:, 0] for member in fitted.members])
    learned = (np.subtract(*scores[::-1]) @ np.sin(3 * x[:, 2])) / (0.05 * len(x))
    assert abs(learned[2]) < 0.01 < 0.1 < np.delete(learned, 2).min()


def awkward_events(case, rng, events):
    x, w = rng.normal(size=(events, 3)), np.ones(events)
    match case:
        case "negative":
            w[::4] = -1
        case "long-tailed":
            w = rng.lognormal(0, 1.5, events)
        case "zero":
            w[::2] = 0
        case "missing":
            x[::3, 1], x[:, 2] = np.nan, np.nan
        case "infinite":
            x[::7, 1], x[1::7, 1], x[:, 2] = np.inf, -1e300, 1e-42 * x[:, 2]
        case "constant":
            x[:, 1:] = 7
        case "discrete":
            x = np.column_stack([np.sign(x[:, 0]), rng.integers(0, 3, events), x[:, 2] > 2.5])
        case "repeated":
            x[:, 1], x[:, 2] = x[:, 0], rng.standard_cauchy(events) ** 3
    return x, w


@pytest.mark.parametrize("events", [3, 40, 4000])
@pytest.mark.parametrize(
    "case",
    ["negative", "long-tailed", "zero", "missing", "infinite", "constant", "discrete", "repeated"],
)
def test_awkward_events_give_finite_scores_and_enough_of_them_the_right_ones(case, events):
    rng = np.random.default_rng(events)
    x, w = awkward_events(case, rng, events)
    true = 0.2 * np.tanh(x[:, 0])
    noisy, nominal = true + rng.normal(0, 0.1, events), Sample(x, w)
    for learner, target in (
        (BPT(["a"], **ADAPTIVE), {(1,): w * np.exp(noisy)}),
        (BIT(["a"], **ADAPTIVE), w[:, None] * np.column_stack([noisy, noisy**2])),
        (Classifier(**ADAPTIVE), Sample(x, w * np.exp(noisy))),
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            warnings.filterwarnings("ignore", "To keep the ratio positive")
            scores = cross_fit(learner, nominal, target).predict_unseen(x, nominal.ids)
        assert np.isfinite(scores).all() and np.ptp(scores) < 2
        assert events < 4000 or missed(scores[:, 0], true) < 0.05


def test_many_dependent_features_without_noise():
    x, _ = normal(6000, 2)
    x = np.column_stack([x, *(x[:, 0] + k * x[:, 1] for k in range(5)), *[x[:, 1] > -2] * 38])
    true = 0.1 * x[:, 0] + 0.05 * x[:, 1]
    bit = cross_fit(BIT(["c"], degree=1, n_trees=1, **ADAPTIVE), Sample(x), true[:, None], folds=2)
    assert missed(bit.predict(x)[:, 0], true) < 1e-3


def test_missing_values_carry_information():
    x, rng = normal(4000, 2)
    x[rng.random(len(x)) < 0.3, 1] = np.nan
    true = np.where(np.isnan(x[:, 1]), 0.3 * np.sign(x[:, 0]), 0.1 * x[:, 0])
    bpt = BPT(["a"], **ADAPTIVE).fit(Sample(x), reweighted(true, 0.05, rng))
    assert missed(bpt.predict(x)[:, 0], true) < 0.02


def test_a_variation_of_the_rate_alone_is_flat():
    x, rng = normal(2000)
    w = rng.uniform(0.5, 2, len(x))
    scores = (
        BPT(["a"], **ADAPTIVE).fit(Sample(x, w), {(1,): 1.1 * w, (-1,): w / 1.1}).predict(FRESH)
    )
    np.testing.assert_allclose(scores, np.log(1.1), rtol=1e-7)


def stored_bytes(path, events=5000, checkpoint=None, **settings):
    x, rng = normal(events, 3)
    weights = reweighted(boxes(x), 0.1, rng)
    weights[1.0,] *= np.exp(0.2 * x[:, 0])
    bpt = BPT(["a"], degree=2, **ADAPTIVE, **settings)
    cross_fit(bpt, Sample(x), weights, checkpoint=checkpoint).save(path)
    return path.read_bytes()


def test_the_thread_count_changes_no_digit(tmp_path, monkeypatch):
    files = []
    for threads in (1, 3):
        monkeypatch.setattr(jit, "_threads", threads)
        files.append(stored_bytes(tmp_path / "model.npz", 12_000, n_trees=16))
    assert files[0] == files[1]


def test_trees_alone_are_given_up_where_they_would_have_lost(tmp_path, monkeypatch):
    x, _ = normal(15_000)
    true = 0.05 * x.sum(axis=1) + 0.2 * np.tanh(x[:, 0] * x[:, 1] * x[:, 2])

    def trained(checkpoint):
        weights = reweighted(true, 0.02, np.random.default_rng(1))
        bpt = BPT(["a"], **ADAPTIVE).fit(Sample(x), weights, checkpoint=checkpoint)
        stored = read_arrays(checkpoint, "checkpoint")[1]
        (alone,) = (cuts for name, cuts in stored.items() if re.match("alone.*cuts", name))
        return bpt.predict(FRESH), alone.shape[1]

    early, few = trained(tmp_path / "early.npz")
    monkeypatch.setattr(boosting.Boosting, "_is_beaten", lambda self, column: False)
    late, many = trained(tmp_path / "late.npz")
    assert few < many / 2
    assert np.array_equal(early, late)


def test_the_last_tasks_take_turns(monkeypatch):
    monkeypatch.setattr(jit, "_threads", 2)
    both_at_work, done = threading.Barrier(2, timeout=20), []

    def task(name):
        for step in range(2):
            both_at_work.wait()  # which fails if one thread is left alone with the last task
            done.append((name, step))
            yield

    jit.in_turns(map(task, "abcde"))
    assert sorted(done) == [(name, step) for name in "abcde" for step in range(2)]


def test_a_checkpoint_resumes_to_the_same_file_and_grows_no_tree_twice(tmp_path, monkeypatch):
    grown, boost = [], boosting.boost

    def counting(trees, known, *rest):
        grown.append(len(trees.cuts) - known)
        boost(trees, known, *rest)

    def trained(count, checkpoint=None):
        grown.clear()
        return stored_bytes(tmp_path / "model.npz", checkpoint=checkpoint, n_trees=count), sum(
            grown
        )

    monkeypatch.setattr(boosting, "boost", counting)
    (short, few), (long, many) = trained(13), trained(20)
    assert trained(13, tmp_path / "c.npz") == (short, few)
    assert trained(20, tmp_path / "c.npz") == (long, many - few)
    assert trained(13, tmp_path / "c.npz") == (short, 0)
    other = stored_bytes(tmp_path / "other.npz", 4000, tmp_path / "c.npz", n_trees=13)
    assert other == stored_bytes(tmp_path / "other.npz", 4000, n_trees=13)


def test_cuts_chosen_on_a_window_of_the_events_serve_as_well(monkeypatch):
    monkeypatch.setattr(boosting, "_LARGEST_WINDOW", 5000)
    test_sharp_steps_are_learned_without_the_smooth_stage()


def test_min_leaf_and_n_trees_bound_the_trees(tmp_path):
    x, rng = normal(3000, 3)
    data = Sample(x), reweighted(boxes(x), 0.05, rng)
    assert cross_fit(BPT(["a"], n_trees=5, **ADAPTIVE), *data).trees_kept == 5
    bpt = BPT(["a"], min_leaf=1300, **ADAPTIVE).fit(*data)
    assert np.all(bpt.arrays["cuts"][..., 2] == 255)
    bpt.save(tmp_path / "bpt.npz")
    np.testing.assert_array_equal(load(tmp_path / "bpt.npz").predict(x), bpt.predict(x))


@pytest.mark.parametrize(
    ("given", "adaptive"),
    [
        ({}, True),
        ({"min_leaf": 300, "n_trees": 5}, True),
        ({"algorithm": "paper"}, False),
        ({"early_stopping": False}, False),
        ({"splits": "oblique"}, False),
    ],
)
def test_the_config_chooses_the_algorithm(given, adaptive):
    settings = learner_settings({}, given, ["learner"], None)
    assert make_learner("ratio", settings.pop("type"), **settings).is_adaptive == adaptive


def test_settings_of_the_papers_algorithm_alone_are_refused():
    with pytest.raises(ConfigError, match=r"learner\.algorithm.*need `algorithm: paper`"):
        learner_settings(ADAPTIVE, {"early_stopping": False}, ["learner"], None)
    with pytest.raises(RefinableError, match="need algorithm: paper"):
        Classifier(splits="oblique", **ADAPTIVE)


def test_a_noisy_tail_does_not_hide_a_faint_shape_in_the_bulk(monkeypatch):
    def error():
        squares = []
        for seed in range(6):
            rng = np.random.default_rng(seed)
            x, fresh = rng.normal(size=(2, 5000, 4))
            noise = 0.1 * np.exp(1.2 * x[:, 0]) * rng.normal(size=len(x))
            learner = BIT(["c"], degree=1, algorithm="adaptive")
            found = learner.fit(Sample(x), (0.02 * x[:, 1] + noise)[:, None]).predict(fresh)
            squares.append(np.var(found[:, 0] - 0.02 * fresh[:, 1]))
        return np.mean(squares)

    weighted = error()
    monkeypatch.setattr(losses, "noise_weights", lambda x, *_: np.ones(len(x), np.float32))
    assert weighted < 0.6 * error()


def test_an_oversampled_tail_counts_for_more_than_a_thin_one():
    rng = np.random.default_rng(0)
    x = rng.exponential(size=(20_000, 1)).astype(np.float32)
    ratios, basis = rng.normal(size=len(x)) * np.exp(x[:, 0] / 2), Basis.suited_to(x)

    def in_the_tail(weights):
        return noise_weights(x, weights, (weights * ratios)[None], basis)[x[:, 0] > 4].mean()

    # Weights of exp(-x) make the noise per unit of weight the same everywhere.
    assert in_the_tail(np.ones(len(x))) < 0.2
    assert in_the_tail(np.exp(-x[:, 0])) > 0.9
