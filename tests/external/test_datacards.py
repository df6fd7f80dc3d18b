"""Imported datacards against closed forms, and against Combine's answers for its own cards."""

import re

import numpy as np
import pytest
from exact_likelihoods import assert_derivatives_match_differences
from foreign_models import counting_card, write_histograms, written
from scipy.stats import poisson

from refinable import RefinableError, RefinableWarning
from refinable.external import read_datacard
from refinable.inference import intervals
from refinable.inference.fits import fit
from refinable.inference.signal_strengths import search_for

SIGNAL, BACKGROUND, DATA = np.array([[1.0, 4, 9], [30, 20, 6], [33, 21, 18]])
UP, DOWN = np.array([[36.0, 21, 5], [27, 20, 8]])
VARIANCES = np.array([[0.01, 0.04, 0.1], [9, 10, 12]])


def template_card(folder, *lines):
    templates = {"s": (SIGNAL, VARIANCES[0]), "b": (BACKGROUND, VARIANCES[1]), "data_obs": DATA}
    write_histograms(folder / "t125.root", b_jesUp=UP, b_jesDown=DOWN, **templates)
    shapes = "shapes * * t$MASS.root $PROCESS $PROCESS_$SYSTEMATIC\n"
    return written(folder / "card.txt", shapes + counting_card(72, -1, 56, *lines))


def means(model, **point):
    return model.expected_external(point)[0].counted


def step(x):
    return (3 * x**5 - 10 * x**3 + 15 * x) / 8 if abs(x) < 1 else np.sign(x)


def asymmetric(nu, down, up):
    return np.exp(nu * (np.log(up / down) + step(2 * nu) * np.log(up * down)) / 2)


@pytest.mark.parametrize("nu", [-1.7, -0.3, 0.2, 0.8])
def test_a_counting_card_is_its_closed_form(tmp_path, nu):
    lines = (
        "lumi lnN 1.1 -",
        "eff lnN 0.8/1.1 1.05",
        "side gmN 8 - 0.5",
        "k rateParam a s 1",
        "k param 1 0.2",
    )
    model = read_datacard(written(tmp_path / "c.txt", counting_card(9, 3, 4, *lines)))

    def exact(r=1.0, lumi=0.0, eff=0.0, side=8.0, k=1.0):
        mean = 3 * r * k * 1.1**lumi * asymmetric(eff, 0.8, 1.1) + 0.5 * side * 1.05**eff
        priors = lumi**2 + eff**2 + ((k - 1) / 0.2) ** 2
        return priors - 2 * poisson.logpmf(9, mean) - 2 * poisson.logpmf(8, side)

    point = {"r": 1.4, "lumi": -0.6, "eff": nu, "side": 6.5, "k": 1.15}
    assert model.data(point) == pytest.approx(exact(**point) - exact(), abs=1e-10)


@pytest.mark.parametrize("nu", [-2.5, -0.4, 0.7])
@pytest.mark.parametrize("size", [1, 0.5])
@pytest.mark.parametrize("kind", ["shape", "shapeN"])
def test_a_template_morphs_at_equal_area_and_its_rate_as_a_log_normal(tmp_path, kind, size, nu):
    model = read_datacard(template_card(tmp_path, f"jes {kind} - {size}"))
    there, back = (np.log, np.exp) if kind == "shapeN" else (np.array, np.array)
    nominal, up, down = (there(each / each.sum()) for each in (BACKGROUND, UP, DOWN))
    shape = back(nominal + size * nu / 2 * (up - down + step(nu) * (up + down - 2 * nominal)))
    shape = shape.clip(1e-9) / shape.clip(1e-9).sum()
    rate = 56 * asymmetric(nu, (DOWN.sum() / 56) ** size, (UP.sum() / 56) ** size)
    assert means(model, r=2, jes=nu) == pytest.approx(2 * SIGNAL + rate * shape)


def test_auto_mc_stats_pools_a_bin_above_its_threshold_and_splits_one_below(tmp_path):
    model = read_datacard(template_card(tmp_path, "jes shape - 1", "* autoMCStats 10"))
    pulls = {"prop_bina_bin0": 0.5, "prop_bina_bin2_b": 4.0, "prop_bina_bin2_s": -1.0}
    assert set(model.nuisances) == {*pulls, "prop_bina_bin1", "jes"}
    first = 2 + 30 + 0.5 * np.sqrt(4 * 0.01 + 9)
    last = 2 * (9 - np.sqrt(0.1)) + 6 * 4 / 3  # the background has 6²/12 = 3 effective events
    assert means(model, r=2, **pulls) == pytest.approx([first, 28, last, 4])
    values = model.data.vector(pulls | {"r": 1.3, "jes": 0.3})
    assert_derivatives_match_differences(model.data, values, np.arange(len(values)))


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("@0*@1/2", 3),
        ("TMath::Power(@0,2)+exp(-@1)-log(x[0])", 4 + np.exp(-3) - np.log(2)),
        ("@1^@0-sqrt(abs(@0-@1*2))+max(@0,@1)*min(u,1.5)", 9 - 2 + 4.5),
    ],
)
def test_formulas_are_evaluated_with_their_derivatives(tmp_path, text, value):
    lines = f"f rateParam a b {text} u,v", "u extArg 2 [0,9]", "v param 3 0.5"
    model = read_datacard(written(tmp_path / "c.txt", counting_card(9, 1, 1, *lines)))
    assert means(model, r=0) == pytest.approx([value])
    assert_derivatives_match_differences(model.data, model.data.origin + 0.1, np.arange(3))


def test_a_range_confines_its_parameter_and_two_widths_make_one_pull(tmp_path):
    card = counting_card(
        30, 2, 10, "k rateParam * b 1 [0,1.5]", "e rateParam a s 1", "e param 1 -0.1/+0.3"
    )
    model = read_datacard(written(tmp_path / "c.txt", card))
    assert model.profile({"r": 0}, model.data).parameters["k"] == 1.5
    assert [means(model, e=pull)[0] for pull in (-1, 1)] == pytest.approx([11.8, 12.6])


def test_the_toys_of_few_events_give_the_poisson_answer(tmp_path):
    search = search_for(read_datacard(written(tmp_path / "c.txt", counting_card(0, 1, 0.2))), "r")
    assert search.toys.limit == pytest.approx(-np.log(0.05), rel=0.06)
    assert search.limit < 2.4


def test_a_negative_rate_in_a_bin_without_data_is_warned_of(tmp_path):
    path = template_card(tmp_path)
    write_histograms(tmp_path / "t125.root", s=[5.0, 5, 4], b=[30.0, 25, 1], data_obs=[20.0, 12, 0])
    written(path, path.read_text().replace("72", "32"))
    with pytest.warns(RefinableWarning, match="fewer than no events in `a: bin 2`"):
        fit(read_datacard(path).data)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("f rateParam a b __import__('os').mkdir('made') r", "line 8: the formula"),
        ("f rateParam a b @0.real r", "line 8: the formula"),
        ("f rateParam a b 1/2*@0 r", "divides whole numbers"),
        ("f rateParam a b @0 f", "depends on itself"),
        ("f rateParam a b @0 g", "uses g, which no line declares"),
        ("f rateParam a c 1", "which no column is"),
        ("f rateParam a b ws.root:w", "is a RooFit model"),
        ("f rateParam a b 3 [0,2]", "outside its range"),
        ("x lnN 1.1", "an entry for each of 2 columns"),
        ("x lnN 1.1 nan", "`nan` should be a number"),
        ("x lnN -1.1 -", "cannot have the entry"),
        ("x trG 0.1 -", "`x trG 0.1 -` cannot be imported"),
        ("nuisance edit drop * * x", "cannot be imported"),
        ("jer shape - 1", "no histogram b_jerDown. Did you mean `b_jesDown`"),
        ("x gmN 3 - 2", "is not the rate"),
    ],
)
def test_a_wrong_line_is_refused_with_its_place(tmp_path, monkeypatch, line, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(RefinableError, match=rf"card\.txt: .*{re.escape(message)}"):
        read_datacard(template_card(tmp_path, line))
    assert not (tmp_path / "made").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("-1 56", "-1 50", "its histogram holds 56"),
        ("72", "70", "its histogram holds 72"),
        ("t$MASS.root", "card.txt", "no ROOT file"),
        ("t$MASS.root", "other.root", "there is no file"),
        (".root $PROCESS", ".root w:$PROCESS", "is a RooFit model"),
        ("bin a\n", "kmax 2\nbin a\n", "kmax should be 0"),
        ("rate", "rates", "no `rate` line"),
    ],
)
def test_a_wrong_header_is_refused(tmp_path, old, new, message):
    path = template_card(tmp_path)
    with pytest.raises(RefinableError, match=message):
        read_datacard(written(path, path.read_text().replace(old, new)))


@pytest.mark.filterwarnings("ignore:The fit expects fewer")
@pytest.mark.parametrize(
    ("card", "r", "down", "up", "significance"),
    [
        ("datacard-1-counting-experiment", None, None, None, 0),
        ("datacard-2-template-analysis", -0.526, 0.369, 0.343, 0),
        ("datacard-4-abcd", 1.999, 1.375, 1.545, 1.4806),
        ("datacard-5-multi-signal", 1.482, 0.597, 0.660, 2.6213),
        ("template-analysis_shape_autoMCStats", -3.017, 1.983, 2.076, 0),
        ("htt_multiple_regions", 1.305, 0.662, 0.775, 2.0910),
    ],
)
def test_combines_own_cards_give_its_answers(reference_data, card, r, down, up, significance):
    model = read_datacard(reference_data / f"public/combine/{card}.txt").with_bounds(
        {"r": [-5, 15]}
    )
    best = fit(model.data)
    q = model.profile({"r": 0}, model.data).value - best.value
    assert np.sqrt(q * (best.parameters["r"] > 0)) == pytest.approx(significance, abs=0.02)
    if r is not None:
        (piece,) = intervals(model.data, "r")[68]
        assert best.parameters["r"] == pytest.approx(r, abs=0.01 * min(down, up))
        assert (r - piece.low, piece.high - r) == pytest.approx((down, up), rel=0.03)


def test_combines_parametric_card_is_refused_by_name(reference_data):
    with pytest.raises(RefinableError, match=r"`w:data_obs` in parametric.* is a RooFit model"):
        read_datacard(reference_data / "public/combine/datacard-3-parametric-analysis.txt")
