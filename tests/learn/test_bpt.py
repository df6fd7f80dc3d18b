import itertools

import numpy as np
import pytest

from refinable import BPT, RefinableError, RefinableWarning, Sample, jit, load
from refinable.polynomial import design_matrix

C5_POINTS = [(0.5, 0), (0, 0.5), (1, 0), (0, 1), (0.5, 0.5)]


def c5_log_ratio(x, nu):
    return 0.25 * (nu[0] * np.sin(x) + nu[1] * np.cos(x / 2)) ** 2


def rms(difference):
    return np.sqrt(np.mean(np.square(difference)))


def c5_errors(bpt):
    fresh = np.linspace(-np.pi, np.pi, 5001)
    return [rms(bpt.log_ratio(fresh, nu) - c5_log_ratio(fresh, nu)) for nu in ((1, 0), (1, 1))]


def test_appendix_c5_from_weights_is_as_accurate_as_the_papers_code():
    x = np.random.default_rng(0).uniform(-np.pi, np.pi, 50_000)
    bpt = BPT(["a", "b"], degree=2, n_trees=100)
    assert bpt.fit(Sample(x), {nu: np.exp(c5_log_ratio(x, nu)) for nu in C5_POINTS}) is bpt
    assert np.all(np.array(c5_errors(bpt)) <= [0.0024, 0.0055])


def test_appendix_c5_from_independent_samples():
    rng = np.random.default_rng(1)
    grid = np.linspace(-np.pi, np.pi, 20_001)

    def sample(nu):
        density = np.exp(c5_log_ratio(grid, nu))
        x = np.interp(rng.random(500_000), np.cumsum(density) / density.sum(), grid)
        return Sample(x, np.full(len(x), density.mean()))

    bpt = BPT(["a", "b"], degree=2, n_trees=100)
    bpt.fit(sample((0, 0)), {nu: sample(nu) for nu in C5_POINTS})
    # With every one of the 255 bins fitted alone, the noise at a base point would be 0.032;
    # (1, 1) is an extrapolation that multiplies it about fivefold. The effects are 0.15 and 0.35.
    assert np.all(np.array(c5_errors(bpt)) < [0.032, 0.16])


def naive_bpt(nominal, samples, design, trees, rate, depth, min_leaf):
    """Algorithm 1 as printed, started from the inclusive rates. Returns a function of x."""
    solver = np.linalg.pinv(design)
    start = solver @ np.log([w.sum() / nominal[1].sum() for _, w in samples])
    data = [
        nominal,
        *((x, w * np.exp(-row @ start)) for (x, w), row in zip(samples, design, strict=True)),
    ]

    def inside(x, cuts):
        return np.all(
            [np.ones(len(x), bool), *((x[:, f] > c) == side for f, c, side in cuts)], axis=0
        )

    def leaf(cuts):
        zero, *sums = (w[inside(x, cuts)].sum() for x, w in data)
        delta = solver @ np.log(np.array(sums) / zero)
        t = design @ delta
        return delta, np.sum(zero * np.logaddexp(0, t) + np.array(sums) * np.logaddexp(0, -t))

    def grow(cuts):
        options = [
            [[*cuts, (f, c, side)] for side in (False, True)]
            for f in range(nominal[0].shape[1])
            for c in np.unique(nominal[0][:, f])[:-1]
        ]
        options = [o for o in options if min(inside(nominal[0], c).sum() for c in o) >= min_leaf]
        if len(cuts) == depth or not options:
            return [(cuts, rate * leaf(cuts)[0])]
        best = min(options, key=lambda option: sum(leaf(child)[1] for child in option))
        return [found for child in best for found in grow(child)]

    def predict(x, leaves):
        return sum(np.outer(inside(x, cuts), delta) for cuts, delta in leaves)

    forest = []
    for _ in range(trees):
        forest += (tree := grow([]))
        data[1:] = [
            (x, w * np.exp(-predict(x, tree) @ row))
            for (x, w), row in zip(data[1:], design, strict=True)
        ]
    rates = nominal[1] @ np.exp(predict(nominal[0], forest) @ design.T)
    return lambda x: predict(x, forest) + solver @ np.log([w.sum() for _, w in samples] / rates)


@pytest.mark.parametrize("own_samples", [0, 2, 5])
def test_the_engine_equals_a_naive_algorithm_1(own_samples):
    rng = np.random.default_rng(own_samples)
    points = [(-1, 0), (0, -1), (0, 1), (1, 0), (1, 1)]
    bpt = BPT(["a", "b"], 2, exclude=["b*b"], n_trees=6, learning_rate=0.3, max_depth=3, min_leaf=5)
    x = rng.integers(0, 5, (4000, 3)).astype(float)
    samples = []
    for index, (a, b) in enumerate(points):
        own = rng.integers(0, 5, x.shape).astype(float) if index < own_samples else x
        log_ratio = (
            0.2 * a * np.sin(own[:, 0] * own[:, 1]) + 0.1 * b * own[:, 2] + 0.05 * a * b * own[:, 0]
        )
        samples.append((own, np.exp(log_ratio + rng.normal(0, 0.1, len(x)))))
    bpt.fit(
        Sample(x),
        {p: w if own is x else Sample(own, w) for p, (own, w) in zip(points, samples, strict=True)},
    )
    design = design_matrix(bpt.terms, [{"a": a, "b": b} for a, b in points])
    naive = naive_bpt((x, np.ones(len(x))), samples, design, 6, 0.3, 3, 5)
    assert bpt.terms == [("a",), ("b",), ("a", "a"), ("a", "b")]
    np.testing.assert_allclose(bpt.predict(x), naive(x), atol=2e-5)


def test_a_shifted_feature_gives_the_gaussian_closed_form():
    x = np.random.default_rng(2).normal(size=(100_000, 2))
    shifted = {(nu,): Sample(x + np.array([0.1 * nu, 0])) for nu in (-1, -0.5, 0.5, 1)}
    bpt = BPT(["jes"], min_leaf=500, early_stopping=True).fit(Sample(x), shifted)
    core = x[np.abs(x[:, 0]) < 2]
    assert rms(bpt.predict(core)[:, 0] - 0.1 * core[:, 0]) < 0.02


def test_a_cubic_is_learned_term_by_term():
    x = np.random.default_rng(3).uniform(-1, 1, 20_000)
    truth = np.column_stack([0.1 * x, 0.05 * x**2, 0.02 * np.sign(x)])
    weights = {(nu,): np.exp(truth @ [nu, nu**2, nu**3]) for nu in (-2, -1, 1, 2)}
    assert rms(BPT(["a"], degree=3, n_trees=60).fit(Sample(x), weights).predict(x) - truth) < 2e-3


def test_base_points_without_full_rank_are_refused_with_the_terms_named():
    axes = {point: np.ones(100) for point in [(1, 0), (-1, 0), (0, 1), (0, -1)]}
    with pytest.raises(RefinableError, match=r"do not determine the terms a\*b\."):
        BPT(["a", "b"], degree=2).fit(Sample(np.arange(100)), axes)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones(99), "shape"),
        (np.r_[np.nan, np.inf, np.ones(98)], "2 NaN"),
        (-np.ones(100), "sum to"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(RefinableError, match=message):
        BPT(["a"]).fit(Sample(np.arange(100)), {(1,): weights})


def reweighted(seed, events=40_000, features=4, slope=0.2):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(events, features))
    latent = slope * np.tanh(x[:, 0]) + 0.1 * rng.normal(size=events)
    return rng, x, {(nu,): np.exp(nu * latent) for nu in (-1.0, 1.0)}


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
def test_negative_and_zero_weights_of_any_scale(unit):
    rng, x, ratios = reweighted(4)
    w = unit * rng.choice([1.0, -1.0, 0.0], len(x), p=[0.63, 0.27, 0.1])
    bpt = BPT(["a"], early_stopping=True).fit(Sample(x, w), {p: w * r for p, r in ratios.items()})
    assert rms(bpt.predict(x)[:, 0] - 0.2 * np.tanh(x[:, 0])) < 0.02


def test_negative_weights_in_independent_samples_stay_finite():
    rng = np.random.default_rng(5)
    first, second = (
        Sample(rng.normal(mean, 1, (20_000, 3)), rng.choice([1, -1], 20_000, p=[0.7, 0.3]))
        for mean in (0, 0.1)
    )
    fresh = rng.normal(size=(5000, 3))
    assert np.abs(BPT(["a"]).fit(first, {(1,): second}).predict(fresh)).max() < 10
    stopped = BPT(["a"], min_leaf=500, early_stopping=True).fit(first, {(1,): second})
    assert rms(stopped.predict(fresh)[:, 0] - 0.1 * fresh.sum(axis=1)) < 0.19


def test_leaves_are_limited_by_effective_size():
    rng, x, ratios = reweighted(6, events=5000)
    w = rng.choice([1.0, -1.0], len(x), p=[0.7, 0.3])
    bpt = BPT(["a"], n_trees=1, min_leaf=60).fit(
        Sample(x, w), {p: w * r for p, r in ratios.items()}
    )
    leaves = np.unique(bpt.predict(x), return_inverse=True)[1].ravel()
    assert leaves.max() > 3
    assert (np.bincount(leaves, w) ** 2 / np.bincount(leaves, w**2)).min() >= 60


def test_one_huge_weight_is_warned_about():
    _, x, ratios = reweighted(7, events=5000)
    w = np.r_[3000.0, np.ones(4999)]
    with pytest.warns(RefinableWarning, match="count as only 7"):
        BPT(["a"], n_trees=1).fit(Sample(x, w), {p: w * r for p, r in ratios.items()})


@pytest.mark.parametrize("splits", ["axis", "oblique"])
def test_missing_constant_discrete_and_heavy_tailed_features(splits):
    rng = np.random.default_rng(8)
    count = 30_000
    heavy = rng.pareto(0.5, count)
    x = np.column_stack([rng.normal(size=count), np.full(count, 7), rng.poisson(2, count), heavy])
    x[rng.random(count) < 0.2, 0] = np.nan
    x[:3, 3] = np.inf
    truth = 0.2 * np.isnan(x[:, 0]) + 0.1 * (x[:, 2] == 3) + 0.1 * (x[:, 3] > 100)
    bpt = BPT(["a"], n_trees=50, splits=splits).fit(Sample(x), {(1,): np.exp(truth)})
    assert rms(bpt.predict(x)[:, 0] - truth) < 0.006
    assert bpt.feature_importances[1] == 0
    assert np.argmax(bpt.feature_importances) == 0


@pytest.mark.parametrize("settings", [{"n_trees": 1}, {"n_trees": 30}, {"early_stopping": True}])
def test_inclusive_rates_are_exact(settings):
    _, x, ratios = reweighted(9, events=10_000)
    weights = {point: ratio * np.exp(0.3 * point[0]) for point, ratio in ratios.items()}
    bpt = BPT(["a"], degree=2, **settings).fit(Sample(x), weights)
    for point, varied in weights.items():
        assert bpt.ratio(x, point).sum() == pytest.approx(varied.sum(), rel=1e-9)


@pytest.mark.parametrize("seed", range(6))
def test_early_stopping_leaves_a_variation_without_shape_flat(seed):
    _, x, ratios = reweighted(seed, events=10_000, slope=0)
    bpt = BPT(["a"], early_stopping=True, seed=seed).fit(Sample(x), ratios)
    assert bpt.trees_kept == 0
    assert np.ptp(bpt.predict(x)) == 0


def test_all_trees_are_grown_unless_early_stopping_is_asked_for(tmp_path):
    _, x, ratios = reweighted(10, events=10_000)
    assert BPT(["a"]).fit(Sample(x), ratios).trees_kept == 300
    bpt = BPT(["a"], early_stopping=True).fit(Sample(x), ratios, features=list("pqrs"))
    assert bpt.trees_kept == np.argmin(bpt.history["validation"]) + 1 < 100
    assert np.all(np.diff(bpt.history["train"]) < 0)
    bpt.save(tmp_path / "bpt.npz")
    stored = load(tmp_path / "bpt.npz")
    assert (stored.history, stored.features, stored.terms) == (bpt.history, list("pqrs"), bpt.terms)
    assert stored.feature_importances[0] > 0.9
    np.testing.assert_array_equal(stored.predict(x), bpt.predict(x))


def test_depth_four_gives_sixteen_leaves():
    x = np.random.default_rng(11).uniform(size=20_000)
    bpt = BPT(["a"], n_trees=1, max_depth=4).fit(Sample(x), {(1,): np.exp(x)})
    assert len(np.unique(bpt.predict(x))) == 16


@pytest.mark.parametrize("splits", ["axis", "oblique"])
def test_the_model_does_not_depend_on_the_thread_count(tmp_path, monkeypatch, splits):
    _, x, ratios = reweighted(12, events=300_000, features=7)
    for threads in (1, 3):
        monkeypatch.setattr(jit, "_threads", threads)
        bpt = BPT(["a"], n_trees=3, early_stopping=True, splits=splits).fit(Sample(x), ratios)
        bpt.save(tmp_path / f"{threads}.npz")
    assert (tmp_path / "1.npz").read_bytes() == (tmp_path / "3.npz").read_bytes()


def test_oblique_splits_need_far_fewer_trees_along_a_rotated_axis():
    x, fresh = np.random.default_rng(13).normal(size=(2, 20_000, 5))

    def truth(x):
        return 0.3 * np.tanh(x @ [1, -1, 1, 1, 0])

    errors = {}
    for splits, trees in itertools.product(("axis", "oblique"), (20, 100)):
        if (splits, trees) != ("oblique", 100):
            bpt = BPT(["a"], n_trees=trees, splits=splits).fit(Sample(x), {(1,): np.exp(truth(x))})
            errors[splits, trees] = rms(bpt.predict(fresh)[:, 0] - truth(fresh))
    assert errors["oblique", 20] < errors["axis", 100] < errors["axis", 20]
