"""What the figures hold: labels, layout, and ranges."""

import numpy as np
import pytest

from refinable.errors import RefinableError
from refinable.labels import Labels
from refinable.plots import style
from refinable.plots.distributions import plot_distributions
from refinable.plots.features import plot_features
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
