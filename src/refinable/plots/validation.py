"""One page of diagnostics for a surrogate."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from refinable.labels import Labels
from refinable.plots.style import COLOURS, check_labels, figure, plot_note
from refinable.storage import PathLike
from refinable.validation.surrogates.residuals import Calibration, Projection
from refinable.validation.surrogates.two_sample import TwoSampleTest
from refinable.validation.surrogates.verdict import Diagnostics

_FEATURES = 3


def plot_diagnostics(
    found: Diagnostics,
    loss: Mapping[str, Sequence[float]],
    title: str,
    path: PathLike,
    labels: Labels | None = None,
) -> None:
    """Draw what was ``found`` and the ``loss`` curves on one page, and store it at ``path``."""
    if found.two_sample is None or found.worst is None:
        return plot_note(f"{title}. {found.checks[0].finding}", path)
    check_labels(labels := labels or Labels())
    by_effect = sorted(found.projections, key=lambda entry: -entry.effect)
    worst = found.worst
    features = list(dict.fromkeys(e.feature for e in (by_effect[0], worst, *by_effect)))[:_FEATURES]
    points = list(dict.fromkeys(entry.point for entry in found.projections))
    colours = {point: COLOURS[index % len(COLOURS)] for index, point in enumerate(points)}
    if len(points) > len(COLOURS):  # every other one: for SMEFT, each coefficient's positive step
        shown = dict.fromkeys([worst.point, *points[::2]])
        colours = dict(zip(shown, COLOURS, strict=False))
    with figure(path, 2 + bool(loss) + len(features)) as (page, panels):
        # Finding the margins would double the time, and there is a page for every nuisance.
        page.set_layout_engine(None)
        page.subplots_adjust(0.075, 0.165, 0.985, 0.905, wspace=0.3, hspace=0.38)
        page.suptitle(f"{title}. Lines: the surrogate. Bands: held-out simulation, ±1σ.", y=0.99)
        for panel, feature in zip(panels, features, strict=False):
            drawn = [e for e in found.projections if e.feature == feature and e.point in colours]
            quoted = worst if feature == worst.feature else min(drawn, key=lambda e: e.p_value)
            _projections(panel, drawn, quoted, colours)
            panel.set_xlabel(labels.axis(feature), parse_math=True)
        _calibration(panels[len(features)], found.calibrations, colours)
        if loss:
            _loss(panels[-2], loss)
        _two_sample(panels[-1], found.two_sample)
        page.legend(*panels[0].get_legend_handles_labels(), loc="lower center", ncols=4)


def _projections(
    panel: Any, entries: Sequence[Projection], quoted: Projection, colours: Mapping[str, str]
) -> None:
    for entry in entries:
        edges = np.array(entry.edges)
        if len(edges) > 3:  # the outer bins reach to the most extreme event
            edges[0] = max(edges[0], edges[1] - 3 * (edges[2] - edges[1]))
            edges[-1] = min(edges[-1], edges[-2] + 3 * (edges[-2] - edges[-3]))
        observed, error, colour = np.array(entry.observed), entry.error, colours[entry.point]
        band = {"baseline": observed - error, "fill": True, "alpha": 0.35, "color": colour}
        panel.stairs(observed + error, edges, linewidth=1, edgecolor=colour, **band)
        label = _short(entry.point)
        panel.stairs(
            entry.predicted, edges, baseline=None, color=colour, label=label, linewidth=1.5
        )
    panel.set_title(f"χ²/dof = {quoted.chi2:.1f}/{quoted.freedom} at {_short(quoted.point)}")
    panel.set_ylabel("ratio to the reference")
    panel.use_sticky_edges = False
    panel.margins(x=0, y=0.08)


def _short(point: str) -> str:
    return point if len(point) < 45 else "all POIs together"


def _calibration(panel: Any, entries: Sequence[Calibration], colours: Mapping[str, str]) -> None:
    for curve in (entry.curve for entry in entries if entry.curve.point in colours):
        colour = colours[curve.point]
        panel.errorbar(curve.predicted, curve.observed, curve.error, fmt="o", ms=3, color=colour)
    panel.axline((1, 1), slope=1, color="grey", linewidth=0.8)
    panel.set(xlabel="predicted ratio", ylabel="observed ratio", title="slope")


def _loss(panel: Any, loss: Mapping[str, Sequence[float]]) -> None:
    for name, curve in loss.items():
        panel.plot(np.arange(len(curve) + 1), [0.0, *curve], label=name)
    panel.set(xlabel="trees or epochs", ylabel="loss, less a flat surrogate's", title="training")
    panel.legend()


def _two_sample(panel: Any, test: TwoSampleTest) -> None:
    panel.stairs(*np.histogram(test.after.null, 25), color="grey", fill=True, label="permuted")
    for name, result, style in (("before", test.before, "--"), ("after", test.after, "-")):
        label = f"{name}: p = {result.p_value:.3f}"
        panel.axvline(result.accuracy, color=COLOURS[1], linestyle=style, label=label, ymax=0.7)
    panel.set(xlabel="classifier accuracy", ylabel="permutations", title="two-sample test")
    panel.set_ylim(top=1.4 * panel.get_ylim()[1])  # room for the legend
    panel.locator_params(axis="x", nbins=4)
    panel.legend(loc="upper center")
