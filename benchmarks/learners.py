"""The tree learners against LightGBM and XGBoost.

10⁶ events, 27 features, 300 trees of depth 4, 2 threads. Binning is timed and compilation is not.
The default learner is timed with all its five folds, and stops when it sees fit.
"""

import itertools
import multiprocessing
import resource
import subprocess
import sys

import appendix_c5
import harness
import numpy as np
from harness import report

from refinable import BIT, BPT, Sample, jit
from refinable.learn import cross_fit
from refinable.polynomial import design_matrix

EVENTS, FRESH_EVENTS, FEATURES, THREADS = 1_000_000, 50_000, 27, 2
NOISE = 0.03
SCALE_POINTS = [point for point in itertools.product((-1.0, 0.0, 1.0), repeat=2) if any(point)]
LINEAR_POINTS = [(-1.0,), (1.0,)]
PEER = {"max_depth": 4, "learning_rate": 0.2}


def features(events, seed):
    x = np.random.default_rng(seed).standard_normal((events, FEATURES), dtype=np.float32)
    np.exp(x[:, :3] / 2, out=x[:, :3])  # like momenta
    return x


def true_terms(x, count=5):
    shapes = [
        lambda: 0.1 * np.log(x[:, 0]) + 0.05 * np.tanh(x[:, 3]) * np.tanh(x[:, 4]) - 0.1,
        lambda: 0.04 * np.log(x[:, 0] * x[:, 1]) + 0.03 * np.sin(x[:, 5]),
        lambda: 0.02 * np.sqrt(x[:, 0]),
        lambda: 0.02 * np.tanh(x[:, 3] + x[:, 6]),
        lambda: 0.02 * np.log(x[:, 2]) * np.tanh(x[:, 7]),
    ]
    return np.column_stack([shape() for shape in shapes[:count]])


def reweighted(bpt, points, events=EVENTS):
    """Events, their weights at the points, and each event's own noisy terms for a regression."""
    x = features(events, 0)
    terms = true_terms(x, len(bpt.terms))
    terms += NOISE * np.random.default_rng(1).standard_normal(terms.shape, dtype=np.float32)
    design = design_matrix(bpt.terms, [dict(zip(bpt.parameters, p, strict=True)) for p in points])
    weights = {
        point: np.exp(terms @ row - NOISE**2 * (row @ row) / 2)
        for point, row in zip(points, design.astype(np.float32), strict=True)
    }
    return Sample(x, np.ones(events, dtype=np.float32)), weights, terms


def smeft_terms(x, noise_seed=None):
    """Of |1 + θ·a|², for one draw of the amplitudes a or, with no seed, on average."""
    amplitudes, (first, second) = true_terms(x).astype(np.float64), np.triu_indices(5)
    if noise_seed is not None:
        amplitudes += np.random.default_rng(noise_seed).normal(0, NOISE, amplitudes.shape)
    quadratic = amplitudes[:, first] * amplitudes[:, second] * np.where(first == second, 1, 2)
    return np.hstack(
        [2 * amplitudes, quadratic + (noise_seed is None) * (first == second) * NOISE**2]
    )


def time_fit(learner, *data):
    type(learner)(**learner.settings | {"n_trees": 1}).fit(*data)  # compiles
    return harness.timed(lambda: learner.fit(*data))[0]


def first_events(sample, target, count=5000):
    few = {k: v[:count] for k, v in target.items()} if isinstance(target, dict) else target[:count]
    return Sample(sample.x[:count]), few


def against_lightgbm(name, learner, data, targets, truth, limit, fold_limit=None):
    import lightgbm

    ours = time_fit(learner, *data)
    settings = PEER | {"num_leaves": 16, "min_data_in_leaf": 50, "num_threads": THREADS}
    settings["verbose"] = -1
    # Binned once for all its regressions.
    peers, table = harness.timed(lambda: lightgbm.Dataset(data[0].x, params=settings).construct())
    fresh, predictions = features(FRESH_EVENTS, 2), []
    for target in targets.T:
        table.set_label(np.ascontiguousarray(target))
        seconds, model = harness.timed(lambda: lightgbm.train(settings, table, 300))
        peers += seconds
        predictions.append(model.predict(fresh, num_threads=1))
    report(f"{name}: seconds, against {len(predictions)} × LightGBM", ours, peers, limit)
    default = type(learner)(**learner.settings | {"algorithm": "adaptive", "early_stopping": True})
    cross_fit(default, *first_events(*data))  # compiles
    seconds, fitted = harness.timed(lambda: cross_fit(default, *data))
    report(f"{name}, default: seconds for one fold", seconds / fitted.folds, peers, fold_limit)
    report(f"{name}, default: seconds for all folds", seconds, peers, fold_limit and 1.0)
    paper, adaptive, peer = (
        np.sqrt(np.mean((found - truth(fresh)) ** 2))
        for found in (learner.predict(fresh), fitted.predict(fresh), np.column_stack(predictions))
    )
    report(f"{name}: RMS error on fresh events, against LightGBM", paper, peer)
    report(f"{name}, default: RMS error on fresh events", adaptive, peer, 1.0)
    return ours


def linear():
    bpt = BPT(["a"])
    *data, terms = reweighted(bpt, LINEAR_POINTS)
    both = against_lightgbm("linear BPT", bpt, data, terms, lambda x: true_terms(x, 1), 1.5)
    jit.set_threads(1)
    report("linear BPT: seconds on 1 thread, against 2", time_fit(bpt, *data), both)
    jit.set_threads(THREADS)


def scale():
    bpt = BPT(["a", "b"], degree=2)
    *data, terms = reweighted(bpt, SCALE_POINTS)
    against_lightgbm("scale BPT", bpt, data, terms, true_terms, 0.6, 0.4)


def prediction():
    import xgboost

    # Its cost does not depend on how many events the 300 full trees were grown on.
    bpt = BPT(["a", "b"], degree=2)
    *data, terms = reweighted(bpt, SCALE_POINTS, 20_000)
    settings = PEER | {"multi_strategy": "multi_output_tree", "nthread": THREADS}
    peer = xgboost.train(settings, xgboost.DMatrix(data[0].x, terms), 300)
    x, predictors = features(EVENTS, 3), (bpt.fit(*data).predict, peer.inplace_predict)
    seconds = [harness.timed(lambda p=p: p(x))[0] for p in predictors]
    report("prediction of 5 terms: seconds, against XGBoost", *seconds, 1.0)


def smeft():
    x = features(EVENTS, 0)
    terms = smeft_terms(x, noise_seed=1)
    against_lightgbm("BIT", BIT(list("abcde")), (Sample(x), terms), terms, smeft_terms, 0.3, 0.4)


def shifted():
    x = features(EVENTS, 0)
    scaled = np.arange(FEATURES) < 3
    samples = {(nu,): Sample(x * np.float32(1 + 0.02 * nu * scaled)) for nu in (-1, -0.5, 0.5, 1)}
    seconds = time_fit(BPT(["jes"], min_leaf=500), Sample(x), samples)
    print(f"shifted-feature BPT, 4 samples beside the nominal: {seconds:.4g} seconds", flush=True)


def _linear_alone(events):
    jit.set_threads(THREADS)
    bpt = BPT(["a"])
    nominal, weights, _ = reweighted(bpt, LINEAR_POINTS, events)
    BPT(["a"], n_trees=1).fit(*reweighted(bpt, LINEAR_POINTS, 1000)[:2])
    seconds = harness.timed(lambda: bpt.fit(nominal, weights))[0]
    inputs = nominal.x.nbytes + nominal.w.nbytes + sum(w.nbytes for w in weights.values())
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**10, inputs / 2**20


def size():
    runs = []
    for events in (EVENTS, 10 * EVENTS):
        with multiprocessing.get_context("spawn").Pool(1) as fresh_process:
            runs.append(harness.timed(lambda e=events: fresh_process.apply(_linear_alone, [e]))[1])
    report("linear BPT: seconds at 10⁷ events, against 10⁶", runs[1][0], runs[0][0], 12)
    report("linear BPT: the process's peak MB at 10⁷, against its input", *runs[1][1:], 2)


def start_up():
    job = "import numpy as np; from refinable import BPT, Sample; x = np.arange(999.0); "
    job += "from refinable import jit; jit.allow_extensions(False); "
    job += "BPT(['a'], n_trees=1).fit(Sample(x), {(1.0,): 1 + x})"
    commands = [[sys.executable, "-c", code] for code in (job, job, "import lightgbm")]
    seconds = [harness.timed(lambda c=c: subprocess.run(c, check=True))[0] for c in commands]
    report("warm start and one tree: seconds, against `import lightgbm`", *seconds[1:])


def analytic_toy():
    x, fresh = np.random.default_rng(0).uniform(-np.pi, np.pi, (2, 50_000))
    bpt = BPT(["a", "b"], degree=2, n_trees=100)
    bpt.fit(Sample(x), appendix_c5.variations(x))
    for nu, papers in (((1, 0), 0.0024), ((1, 1), 0.0055)):
        error = np.sqrt(np.mean((bpt.log_ratio(fresh, nu) - appendix_c5.log_ratio(fresh, nu)) ** 2))
        report(f"appendix C.5 at {nu}: RMS error, against the paper's code", error, papers, 1)


if __name__ == "__main__":
    jit.set_threads(THREADS)
    harness.run_sections(
        __doc__, analytic_toy, start_up, linear, scale, prediction, smeft, shifted, size
    )
