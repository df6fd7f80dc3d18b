"""No response is lost: what up and down share, SMEFT under a shift, and a shape that is weak."""

from dataclasses import replace

import numpy as np
import pytest
from exact_likelihoods import Known
from known_analyses import Analysis, Coefficient, Source
from matched_models import EXPECTED, flat, independent, one_process
from small_models import draw

from refinable.inference import fit
from refinable.inference.directions import fisher_information
from refinable.inference.interval_table import interval_entries
from refinable.inference.linear_limits import linear_entries
from refinable.model import Process, Varied
from refinable.model.noise import FIRST_SHAPE_COLUMN
from refinable.report import findings

X = draw(0, 40_000)
WEIGHT = np.full(len(X), EXPECTED / 1000 / len(X))


@pytest.mark.parametrize("bins", [0, 6])
@pytest.mark.parametrize("symmetrised", [False, True])
def test_what_up_and_down_have_in_common_is_kept_unless_it_is_declined(
    bins, symmetrised, monkeypatch
):
    if symmetrised:
        declining = lambda *given, **named: replace(Process(*given, **named), symmetrised=["s"])  # noqa: E731
        monkeypatch.setattr("matched_models.Process", declining)
    varied = {(nu,): (X, WEIGHT * np.exp(0.1 * nu + 0.03 * X[:, 0])) for nu in (-1.0, 1.0)}
    model = one_process(X, groups={"s": (flat("s"), varied)}, bins=bins)
    for (nu,), (_, weight) in varied.items():
        expected = EXPECTED * np.exp(0.1 * nu) if symmetrised else 1000 * weight.sum()
        assert model.expected_rows({"s": nu})[0].sum() == pytest.approx(expected, rel=1e-4)


def test_a_shift_moves_the_smeft_part_as_it_moves_its_events():
    """The square grows with the energy, so under a cut it gains less by a shift than the SM."""

    def terms(x):
        return np.column_stack([0 * x[:, 0], 0.1 * x[:, 0] ** 2])

    def selected(nu):
        x = X * [np.exp(0.05 * nu), 1]
        return x, x[:, 0] > 1

    varied = {
        (nu,): Varied(x[kept], WEIGHT[kept], np.flatnonzero(kept).astype(np.uint64))
        for nu in (-1.0, 1.0)
        for x, kept in [selected(nu)]
    }
    order, count = np.argsort(~selected(0)[1], kind="stable"), selected(0)[1].sum()
    ranks = np.argsort(order).astype(np.uint64)  # the nominal events' ids are their positions
    varied = {point: own._replace(ids=ranks[own.ids]) for point, own in varied.items()}
    x, jes = X[order[:count]], Known(["jes"], 1, lambda x: 0.05 * (x[:, :1] - 1))
    model = one_process(
        x, Known(["c"], 2, terms), terms(x), {"jes": (jes, varied)}, weight=WEIGHT[:count]
    )
    truth = 1000 * WEIGHT @ (selected(1)[1] * (1 + 4 * terms(X)[:, 1]))
    ratios = [model.expected_rows(point)[0] / WEIGHT[0] / 1000 for point in ({"c": 2}, {"jes": 1})]
    factorised = 1000 * WEIGHT[0] * ratios[0] @ ratios[1]
    found = model.expected_rows({"c": 2, "jes": 1})[0].sum()
    assert abs(found - truth) < 0.1 * abs(factorised - truth)
    assert abs(factorised - truth) > 2 * np.sqrt(truth)


@pytest.mark.parametrize("bins", [0, 12])
def test_a_shape_that_is_too_weak_to_learn_still_follows_its_auxiliary_measurement(bins):
    x, other = draw(3, 8000), independent(3, 8000, 1.035)
    model = one_process(x, groups={"other": (flat("other"), other)}, bins=bins, rates={"lumi": 0.3})

    def pull(auxiliary):
        best = fit(model.event_data(other[1.0,].x, np.full(8000, 0.5), {"other": auxiliary}))
        return best.parameters["c"] / best.errors["c"]

    assert abs(pull(1.0)) < 0.15 < 0.5 < abs(pull(0.0))


def test_noise_is_shown_neither_as_a_correlation_nor_as_a_linear_limit():
    rng = np.random.default_rng(1)
    a, hidden = 0.05 * X[:, 0], rng.normal(0, 0.2, len(X))
    terms = np.column_stack([2 * a, 2 * hidden, a**2, 2 * a * hidden, hidden**2])

    def learned(x):
        own = 0.05 * x[:, 0]
        return np.column_stack(
            [2 * own, 0.002 * x[:, 0] + 0.002 * x[:, 1], own**2, 0 * own, 0 * own + 0.04]
        )

    model = one_process(X, Known(["a", "b"], 2, learned), terms)
    information = fisher_information(model)
    assert information[0, 0] > 0 == information[0, 1] == information[1, 1]
    for entry in linear_entries(model, information, "median"):
        assert (entry["pieces"][0]["high"] is None) == (entry["poi"] == "b")
    entries = interval_entries(model, "median")
    assert None not in [entry["pieces"][-1]["high"] for entry in entries]
    assert not list(findings.unidentified_pois(entries))
    linear = one_process(X, Known(["a", "b"], 1, lambda x: learned(x)[:, :2]), terms[:, :2])
    (warning,) = findings.unidentified_pois(interval_entries(linear, "median"))
    assert "the effect of b," in warning


@pytest.mark.parametrize("seed", range(3))
def test_the_hidden_shapes_can_undo_all_noise_of_a_smeft_term_beside_another_process(seed):
    """A surrogate that found no shape is its process's fraction, with a scale for each fold."""
    sources = {"main": Source(400, 3000), "other": Source(300, 3000, tilt=0.6)}
    noisy = {"c": Coefficient(0.01, (0.1, 0.1, 0, 0), noise=30)}
    analysis = Analysis(sources, {"c": 0.0}, noisy, degree=1)
    (channel,) = analysis.merged(*analysis.simulate(np.random.default_rng(seed))).channels
    fraction = channel.fraction_of("main")
    score = channel.columns[fraction] * channel.columns[fraction + 1].astype(float)
    shapes = channel.columns[channel.width + FIRST_SHAPE_COLUMN :].T.astype(float)
    left = score - shapes @ np.linalg.lstsq(shapes, score)[0]
    assert np.linalg.norm(left) < 0.02 * np.linalg.norm(score)
