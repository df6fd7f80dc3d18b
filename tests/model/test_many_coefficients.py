"""Over eight coefficients, where other methods take over. The truth is a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from many_coefficients import exact_surrogates, merged, observed, simulated
from many_coefficients_problem import Problem
from scipy.optimize import minimize

from refinable import BIT, Likelihood, RefinableError, Sample, load
from refinable.inference.intervals import ProfileCurve, checked_intervals
from refinable.inference.local_toys import LocalToys
from refinable.inference.minimiser.profiler import Profiler
from refinable.inference.substitution import along, linear_only
from refinable.learn import cross_fit
from refinable.model import Varied
from refinable.model.matching import shapes, smeft
from refinable.polynomial import design_matrix
from refinable.storage import read_arrays, write_arrays

PROBLEM = Problem(9, nuisances=1)
POINT = dict(zip(PROBLEM.pois, np.linspace(-2, 2.5, 9), strict=True)) | {"nu00": 0.7}


def learner():
    return BIT(PROBLEM.pois, algorithm="adaptive", n_trees=8)


@pytest.fixture(scope="module")
def simulation():
    return simulated(PROBLEM, np.random.default_rng(0), 4000, 1000)


@pytest.fixture(scope="module")
def surrogate(simulation):
    events = Sample(simulation.x, simulation.weight, simulation.event_ids())
    return cross_fit(learner(), events, simulation.smeft, folds=5)


def with_statistics(simulation):
    return merged(PROBLEM, exact_surrogates(PROBLEM), simulation, simulation_statistics=True)


@pytest.fixture(scope="module")
def likelihood(simulation):
    """Its nuisance shifts the events, and its hidden shapes share four forms."""
    x, weight = simulation.x, simulation.weight
    shifted = {(nu,): Varied(x + nu * 0.1 * np.eye(10)[0], weight) for nu in (-1.0, 1.0)}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(shapes, "_SHARED_NUMBERS", 0)
        return with_statistics(replace(simulation, variations={"nu00": shifted}.get))


def test_the_cross_terms_that_were_never_learned_follow_the_truth(surrogate, simulation):
    assert surrogate.members[0].arrays["to_terms"].shape == (18, 18)
    x = PROBLEM.events(4000, np.random.default_rng(1))[0]
    found, truth = surrogate.predict(x), PROBLEM.terms(x)
    missed = np.mean((found - truth) ** 2, axis=0) / truth.var(axis=0)
    is_cross = np.array([len(set(term)) == 2 for term in surrogate.terms])
    assert missed[:9].max() < 0.2 and np.median(missed[is_cross]) < 0.3
    points = 30 * np.random.default_rng(2).normal(size=(200, 9))
    terms = design_matrix(
        surrogate.terms, [dict(zip(PROBLEM.pois, p, strict=True)) for p in points]
    )
    assert (1 + found @ terms.T).min() > 0
    rates = simulation.smeft.sum(axis=0) / simulation.weight.sum()
    own = surrogate.members[0].predict(simulation.x).mean(axis=0)
    assert own == pytest.approx(rates, rel=1e-3, abs=1e-6)


def test_missing_features_negative_weights_and_an_idle_coefficient(simulation):
    x, terms = simulation.x[:1500].copy(), simulation.smeft[:1500].copy()
    signs = np.where(np.arange(1500) % 8, 1, -1)
    x[::7, 3], model = np.nan, learner()
    idle = np.array(["c04" in term for term in model.terms])
    terms[:, idle] = 0
    found = model.fit(Sample(x, signs * simulation.weight[:1500]), signs[:, None] * terms).predict(
        x
    )
    assert not found[:, idle].any()
    assert np.corrcoef(found[:, 0], PROBLEM.terms(simulation.x[:1500])[:, 0])[0, 1] > 0.7


@pytest.mark.parametrize("name", ["slopes", "correlations", "to_rates", "growth", "links"])
def test_the_stored_surrogate_predicts_alike_and_is_checked(surrogate, simulation, tmp_path, name):
    surrogate.save(path := tmp_path / "smeft.npz")
    x = simulation.x[:50]
    assert np.array_equal(load(path).predict(x), surrogate.predict(x))
    description, arrays = read_arrays(path, "surrogate")
    arrays[f"fold_1.{name}"] = arrays[f"fold_1.{name}"][1:]
    write_arrays(path, "surrogate", description, arrays)
    with pytest.raises(RefinableError, match=r"smeft\.npz"):
        load(path)


def test_shared_forms_keep_the_whole_variance_and_nearly_each_shapes(simulation, monkeypatch):
    def variances():
        data = with_statistics(simulation).data.joint
        return data.noise[0].widths(data.vector(POINT)) ** 2

    each = variances()
    monkeypatch.setattr(shapes, "_SHARED_NUMBERS", 0)
    shared = variances()
    assert shared.sum() == pytest.approx(each.sum(), rel=0.01)
    assert 0 < np.median(abs(np.log(shared / each))) < 0.4


def test_positivity_leaves_the_responses_nearer_to_the_simulations(simulation, monkeypatch):
    def missed():
        (channel,) = with_statistics(simulation).channels
        terms = design_matrix(channel.smeft_terms, [{n: 4 * v for n, v in POINT.items()}])[0]
        ours = design_matrix(
            channel.terms["signal"]["smeft"], [{n: 4 * v for n, v in POINT.items()}]
        )
        left = channel.expected * (ours[0] @ channel.columns[1:55]) - terms @ channel.generator
        damping = 1 + np.abs(channel.columns[10:55]).sum(axis=0)
        return np.linalg.norm(channel.columns[1:10] / damping @ left)

    aimed = missed()
    monkeypatch.setattr(smeft, "_AIMS", 0)
    assert aimed < 0.7 * missed()


def test_derivatives_match_differences(likelihood):
    statistics, data = likelihood.channels[0].statistics, likelihood.data.joint
    assert statistics.shares.shape[1] == 4 < statistics.shapes and statistics.means.any()
    values, free = data.vector(POINT), np.arange(len(data.names))
    values[data.visible :] = np.random.default_rng(3).normal(size=statistics.shapes)
    _, gradient, hessian = data.derivatives(values, free)
    for index in (0, 8, 9, data.visible, -1):
        step = 1e-5 * np.eye(len(free))[index]
        up, down = (data.derivatives(values + sign * step, free) for sign in (1, -1))
        assert gradient[index] == pytest.approx((up[0] - down[0]) / 2e-5, rel=1e-5, abs=1e-5)
        assert hessian[index] == pytest.approx((up[1] - down[1]) / 2e-5, rel=1e-4, abs=1e-4)
    assert data.value(values) == pytest.approx(data.derivatives(values, free)[0])


def test_leaving_out_the_held_coefficients_changes_no_number(likelihood):
    events = observed(PROBLEM, np.zeros(9), np.random.default_rng(4), 1000)
    held = {poi: 0.0 for poi in PROBLEM.pois if poi != "c02"}
    for whole in (likelihood.data.joint, likelihood.event_data(events).joint):
        fewer, free = whole.without(held), np.arange(9, len(whole.names))
        assert len(fewer.blocks[0].columns) == len(whole.blocks[0].columns) - 52
        values = whole.vector({"c02": 1.5, "nu00": -0.6, "noise 0.1": 0.8})
        found = (data.derivatives(values, np.append(2, free)) for data in (fewer, whole))
        for ours, theirs in zip(*found, strict=True):
            assert ours == pytest.approx(theirs, rel=1e-9, abs=1e-9)
    injected = likelihood.asimov_data({"c00": 1.0}).joint
    assert "c00" not in injected.without(held).absent


def test_substitutions_take_the_shared_forms_along(likelihood):
    axis = {"c00": 0.6, "c05": -0.8}
    expected = likelihood.asimov({"c00": 1.8, "c05": -2.4, "nu00": 1.0})
    for alone in (False, True):
        rotated = along(likelihood, {"u": axis}, alone)
        assert rotated.asimov({"u": 3.0, "nu00": 1.0}) == pytest.approx(expected, rel=1e-4)
    near = {"c03": 1e-2}
    assert linear_only(likelihood).asimov(near) == pytest.approx(likelihood.asimov(near), rel=0.01)


@pytest.mark.filterwarnings("ignore:Each held-out")
def test_the_search_finds_what_another_minimiser_does_from_many_starts():
    problem, rng = Problem(9, nuisances=1, twin=True), np.random.default_rng(5)
    model = merged(problem, exact_surrogates(problem), simulated(problem, rng, 500, 100))
    profiler = Profiler(model.event_data(observed(problem, np.zeros(9), rng, 100)))
    curve, pieces, _ = checked_intervals(profiler, "c03", {95: 3.84})
    data, widths = profiler.objective, profiler.scales.width

    def lowest(start, free):
        def height(scaled):
            start[free] = widths[free] * scaled
            value, gradient, _ = data.derivatives(start, free, order=1)
            return value, gradient * widths[free]

        starts = 8 * rng.normal(size=(20, len(free))) * (free < 9)
        return min(minimize(height, each, jac=True, method="L-BFGS-B").fun for each in starts)

    assert curve.best.value < lowest(profiler.centre.copy(), profiler.free()) + 0.01
    for end in (pieces[95][0].low, pieces[95][-1].high):
        theirs = lowest(data.vector({"c03": end}), profiler.free(["c03"]))
        assert theirs - curve.best.value == pytest.approx(3.84, abs=0.03)


def test_a_branch_that_was_followed_too_high_does_not_end_the_interval(monkeypatch):
    rng = np.random.default_rng(7)
    model = merged(PROBLEM, exact_surrogates(PROBLEM), simulated(PROBLEM, rng, 500, 100))

    def ends():
        (piece,) = checked_intervals(Profiler(model.data), "c03", {95: 3.84})[1][95]
        return piece.low, piece.high

    def too_high(curve, value, starts):
        found = followed(curve, value, starts)
        return replace(found, value=found.value * (8 if curve._follows else 1))

    right, followed = ends(), ProfileCurve._followed
    monkeypatch.setattr(ProfileCurve, "_followed", too_high)
    assert ends() == pytest.approx(right, rel=2e-3)


def test_toys_are_chi2_where_the_linear_terms_rule():
    plenty = simulated(PROBLEM, np.random.default_rng(6), 3000, 10**8)
    profiler = Profiler(merged(PROBLEM, exact_surrogates(PROBLEM), plenty).data)
    local = LocalToys(profiler, "c00", profiler.centre)
    q = local.q(local.draw(400)[0])[0]
    assert np.quantile(q, [0.68, 0.95]) == pytest.approx([0.99, 3.84], rel=0.15)


def test_the_stored_rows_are_packed_and_give_the_same_numbers(surrogate, simulation, tmp_path):
    alone = replace(PROBLEM, nuisances=0)
    whole = merged(alone, {"smeft": surrogate}, simulation, simulation_statistics=True)
    whole.save(tmp_path / "model")
    (old,), (new,) = whole.channels, Likelihood.load(tmp_path / "model").channels
    rows = tmp_path / "model/channel_0/rows.npz"
    assert rows.stat().st_size < (old.columns.nbytes + old.generator.nbytes) / 3
    assert np.allclose(new.columns, old.columns, rtol=1e-3, atol=1e-5)
    sizes = np.abs(old.generator).sum(axis=1)
    assert (np.abs(new.generator - old.generator).sum(axis=1) < 0.02 * sizes).all()
    assert (np.abs((new.generator - old.generator).sum(axis=1)) < 1e-3 * sizes).all()
    changed = replace(old, columns=old.columns * np.float32(1.1))
    whole.replaced(channels=[changed]).save(tmp_path / "changed")
    assert np.array_equal(
        Likelihood.load(tmp_path / "changed").channels[0].columns, changed.columns
    )
    description, arrays = read_arrays(rows, "rows")
    write_arrays(rows, "rows", description, arrays | {"ids": arrays["ids"][1:]})
    with pytest.raises(RefinableError, match=r"rows\.npz"):
        Likelihood.load(tmp_path / "model")
