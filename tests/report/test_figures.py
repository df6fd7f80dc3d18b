"""What the figures hold: labels, layout, and ranges."""

import numpy as np
import pytest

from refinable.errors import RefinableError
from refinable.labels import Labels
from refinable.plots import style
from refinable.plots.distributions import plot_distributions
from refinable.plots.features import plot_features
from refinable.plots.limits import plot_ends, plot_summary
from refinable.plots.nuisances import plot_ranking
from refinable.plots.scans import plot_all_scans
from refinable.validation.feature_ratios import feature_ratios

LABELS = Labels({"a": r"$c_{tG}$", "x": r"$p_T$"}, {"x": "GeV"}, "LHC", "138", 13)


@pytest.fixture
def pages(monkeypatch):
    """The figures, in place of their files."""
    drawn = []
    monkeypatch.setattr(style, "_save", lambda page, *paths: drawn.append(page))
    return drawn


def scan(first, second):
    line = [["abc".index(first) + step, 10 * "abc".index(second) + step] for step in (0, 1)]
    contour = {"level": 95, "lines": [line], "open": False}
    curve = {
        "best_fit": dict.fromkeys("abc", 0),
        "contours": [contour],
        "profiles": [],
        "failed_points": [],
    }
    about = {"other_pois": "fixed", "data": "data", "convention": "wilks"}
    return about | {"pois": [first, second], "curves": {"profiled": curve}}


def test_all_pairs_make_a_corner_in_which_a_scan_is_turned_to_fit(pages):
    plot_all_scans([scan("a", "b"), scan("c", "b"), scan("a", "c")], LABELS, "corner.png")
    panels = {
        (p.get_subplotspec().rowspan[0], p.get_subplotspec().colspan[0]): p for p in pages[0].axes
    }
    names = {cell: (p.get_xlabel(), p.get_ylabel()) for cell, p in panels.items()}
    assert names == {(0, 0): ("", "b"), (1, 0): ("$c_{tG}$", "c"), (1, 1): ("b", "")}
    assert panels[1, 1].lines[0].get_xydata().tolist() == [[10, 2], [11, 3]]
    assert panels[0, 0].get_xlim() == panels[1, 0].get_xlim()
    assert {"LHC", "138 fb$^{-1}$ (13 TeV)"} <= {text.get_text() for text in pages[0].texts}
    plot_all_scans([scan("a", "b"), scan("a", "c")], LABELS, "row.png")
    assert [panel.get_subplotspec().rowspan[0] for panel in pages[1].axes] == [0, 0]


def test_one_heavy_event_stretches_no_ratio(pages):
    x = np.random.default_rng(0).uniform(size=5000)
    varied = 1 + 0.2 * x
    varied[7] = 1e5
    plot_features({"x": feature_ratios(x, np.ones(5000), {"a = 1": varied})}, LABELS, "x.png")
    (panel,) = pages[0].axes
    assert 1.19 < panel.get_ylim()[1] < 1.3
    assert panel.get_xlabel() == "$p_T$ [GeV]"


def histogram(name, data):
    model = {"stack": {"p": [100.0] * 9 + [0.5]}, "error": [3.0] * 10}
    return {
        "kind": "feature",
        "name": name,
        "edges": list(range(11)),
        "before": model,
        "data": data,
    }


def test_a_ratio_panel_marks_a_point_that_it_leaves_out(pages):
    plot_distributions([histogram("x", [0] + [100] * 8 + [30])], "before", "", LABELS, "x.png")
    ratio = pages[0].axes[1]
    assert ratio.get_ylim()[1] <= 2
    assert [list(line.get_xdata()) for line in ratio.lines if line.get_marker() == "^"] == [[9.5]]


def test_a_name_is_never_latex_and_a_label_with_bad_latex_names_its_key(tmp_path):
    page = [histogram(r"$\nonsense$", None)]
    plot_distributions(page, "before", "", LABELS, tmp_path / "x.png")
    assert (tmp_path / "x.pdf").exists()
    with pytest.raises(RefinableError, match=r"figures\.labels\.x in the config.*nonsense"):
        plot_distributions(page, "before", "", Labels({"x": r"$\nonsense$"}), tmp_path / "y.png")


def legend_of(page):
    return [text.get_text() for text in page.legends[0].get_texts()]


def test_an_observed_contour_has_the_expected_one_the_sm_and_its_best_fit(pages):
    seen = scan("a", "b") | {"sm": {"a": 0, "b": 1}}
    own = seen["curves"]["profiled"]
    seen["curves"] = {"profiled": own | {"best_fit": {"a": 0.3, "b": 0.7}}, "expected": own}
    plot_all_scans([seen], LABELS, "scan.png")
    assert {"expected in the SM", "best fit", "SM"} <= set(legend_of(pages[0]))
    marked = [line for line in pages[0].axes[0].lines if line.get_marker() != "None"]
    assert [line.get_xydata().tolist() for line in marked] == [[[0.3, 0.7]], [[0, 1]]]


def test_unequal_bins_keep_their_widths_and_areas_and_the_limit_is_drawn(pages):
    model = {"stack": {"p": [100.0, 80.0]}, "error": [3.0, 3.0], "at_limit": {"a": [100.0, 120.0]}}
    own = {"kind": "bins", "binning": {"x": [0, 10, 50]}, "edges": [4.5, 5.5, 6.5], "before": model}
    plot_distributions([histogram("bin", None) | own], "before", "", LABELS, "x.png", {"a": 0.512})
    top, ratio = pages[0].axes
    stack, _, line = (patch.get_data() for patch in top.patches)
    assert (list(stack.edges), list(stack.values), list(line.values)) == (
        [0, 10, 50],
        [10, 2],
        [10, 3],
    )
    assert (top.get_ylabel(), list(ratio.patches[-1].get_data().values)) == (
        "events / GeV",
        [1, 1.5],
    )
    assert "$c_{tG}$ = 0.51" in legend_of(pages[0])


def limits_of(sizes):
    def entry(poi, level):
        piece = {"low": -sizes[poi], "high": sizes[poi]}
        return {"poi": poi, "other_pois": "fixed", "level": level, "best_fit": 0, "pieces": [piece]}

    entries = [entry(poi, level) for poi in sizes for level in (68, 95)]
    ends = np.array([-0.1, 0.5, 1, 1.5, 2])
    bands = {poi: {"low": -size * ends[::-1], "high": size * ends} for poi, size in sizes.items()}
    return {
        "sm": dict.fromkeys(sizes, 0),
        "data": "observed data",
        "has_data": True,
        "expected": entries,
        "bands": bands,
    }


def test_intervals_of_very_different_sizes_share_one_axis_with_named_factors(pages):
    limits = limits_of({"b": 0.003, "c": 0.3, "d": 40.0})
    plot_summary({"data": "data", "intervals": limits["expected"]}, limits, LABELS, "summary.png")
    (panel,) = pages[0].axes
    assert [text.get_text() for text in panel.get_yticklabels()] == ["b × 100", "c", "d × 0.01"]
    ends = {round(own.get_segments()[0][1, 0], 6) for own in panel.collections}
    assert ends == {0, 0.3, 0.4}


def test_a_far_wider_twin_leaves_the_frame_with_arrows(pages):
    limits = limits_of({"c": 1.0}) | {"binned": limits_of({"c": 50.0})["expected"]}
    plot_summary({"data": "data", "intervals": limits["expected"]}, limits, LABELS, "summary.png")
    (panel,) = pages[0].axes
    arrows = {line.get_xdata()[0] for line in panel.lines if line.get_marker() in (4, 5)}
    assert arrows == set(panel.get_xlim())
    assert 1 < panel.get_xlim()[1] < 3


def test_each_end_has_its_bands_in_a_panel_of_its_own(pages):
    limits = limits_of({"c": 1.0})
    plot_ends(limits["expected"], limits, LABELS, "ends.png")
    for panel, sign in zip(pages[0].axes, (-1, 1), strict=True):
        spans = [sign * own.get_paths()[0].vertices[:, 0] for own in panel.collections[:2]]
        assert [(min(own), max(own)) for own in spans] == [(-0.1, 2), (0.5, 1.5)]
        assert panel.lines[0].get_xdata() == [sign]


def test_the_mc_statistics_are_ranked_and_the_pulls_stand_beside_the_impacts(pages):
    rows = [
        {"nuisance": n, "down": -v, "up": v, "converged": True} for n, v in (("j", 3), ("k", 1))
    ]
    fit = {"parameters": {"j": 0.5, "k": -1}, "errors": {"j": 1, "k": 1}}
    parts = {"c": {"parts": {"simulation statistics": 2}}}
    plot_ranking({"impacts": {"c": rows}, "breakdown": parts, "fit": fit}, LABELS, "ranking.png")
    bars, pulls = pages[0].axes
    assert [text.get_text() for text in bars.get_yticklabels()] == ["j", "MC statistics", "k"]
    assert pulls.lines[0].get_xydata().tolist() == [[0.5, 0], [-1, 2]]
    assert bars.get_position().x1 < pulls.get_position().x0
