"""Data against the model, and where each POI's information lies, from stored histograms."""

from collections.abc import Mapping, Sequence
from typing import Any

import mplhep
import numpy as np
from matplotlib.ticker import LogLocator, NullLocator

from refinable.labels import Labels
from refinable.plots.style import COLOURS, GREY, legend_below, paper_figure, paper_page
from refinable.storage import PathLike

Histogram = Mapping[str, Any]
"""A stored `validation.data.distributions.Histogram`."""

_LOGARITHMIC = 60  # between the fullest bin and a thin one
_MOST_LINES = 3
_LINE_COLOURS = ["#c51b8a", "#006d2c", "#08306b", "#00b5c9", "#7f2704"]  # none of the stack's
_BAND = {"fill": True, "facecolor": "none", "edgecolor": "#555555", "hatch": "/////", "lw": 0}


def plot_distributions(
    histograms: Sequence[Histogram],
    when: str,
    title: str,
    labels: Labels,
    path: PathLike,
    limits: Mapping[str, float] | None = None,
) -> None:
    """Draw the stacks `before` or `after` the fit, each over its ratio panel.

    Lines show the prediction at the coefficients' ``limits``: a score has its own coefficient's,
    and the other histograms those that change this page most.
    """
    limits = limits or {}
    strongest = sorted(limits, key=lambda poi: -sum(_effect(h[when], poi) for h in histograms))
    shown = [
        [poi for poi in limits if poi == each["name"]]
        if each["kind"] == "score"
        else strongest[:_MOST_LINES]
        for each in histograms
    ]
    drawn = [poi for poi in limits if any(poi in own for own in shown)]
    lines = {
        poi: _line(number, _LINE_COLOURS) | {"label": f"{labels.of(poi)} = {limits[poi]:.2g}"}
        for number, poi in enumerate(drawn)
    }
    columns, size = _grid(len(histograms))
    with paper_page(path, labels, len(histograms), columns, size, 0.4, title, is_regular=True) as (
        page,
        cells,
    ):
        tops, names = [], dict.fromkeys(name for each in histograms for name in each[when]["stack"])
        for cell, histogram, pois in zip(cells, histograms, shown, strict=True):
            rows = cell.subgridspec(2, 1, height_ratios=(3, 1), hspace=0)
            top, bottom = page.add_subplot(rows[0]), page.add_subplot(rows[1])
            own = {poi: lines[poi] for poi in pois}
            _stack(top, bottom, histogram, histogram[when], labels, list(names), own)
            tops.append(top)
        legend_below(page, tops)


def plot_information(
    histograms: Sequence[Histogram], title: str, labels: Labels, path: PathLike
) -> None:
    """Draw each bin's share of what the analysis knows about each POI."""
    columns, (width, height) = _grid(len(histograms))
    size = width, 0.75 * height
    with paper_figure(
        path,
        labels,
        len(histograms),
        columns,
        size=size,
        margin=0.4,
        caption=title,
        is_regular=True,
    ) as (
        page,
        panels,
    ):
        for panel, histogram in zip(panels, histograms, strict=True):
            edges = _edges(histogram)
            events = np.sum(list(histogram["before"]["stack"].values()), axis=0)
            panel.stairs(100 * events / events.sum(), edges, fill=True, color=GREY, label="events")
            for number, (poi, shares) in enumerate(histogram["information"].items()):
                style = _line(number, COLOURS)
                panel.stairs(100 * np.array(shares), edges, label=labels.of(poi), **style)
            panel.set(xlim=edges[[0, -1]], ylim=(0, None), ylabel="share [%]")
            _label_x(panel, histogram, labels)
            panel.locator_params(axis="y", nbins=4)
        legend_below(page, panels)


def _grid(panels: int) -> tuple[int, tuple[float, float]]:
    columns = 4 if panels > 6 and panels != 9 else 2 if panels == 4 else 3
    return columns, (3.3, 3.2) if panels > 2 else (5.0, 4.6)


def _line(number: int, colours: Sequence[str]) -> dict[str, Any]:
    dashes = ("-", "--", ":")[number // len(colours) % 3]
    return {"color": colours[number % len(colours)], "ls": dashes, "lw": 1.5}


def _effect(model: Histogram, poi: str) -> float:
    """The χ² between the model and the prediction at a limit."""
    total = np.sum(list(model["stack"].values()), axis=0)
    return float(np.sum((model["at_limit"][poi] - total) ** 2 / total.clip(1.0)))


def _binned_feature(histogram: Histogram) -> str | None:
    """The feature of a region's own bins, if they have only one."""
    is_single = histogram["kind"] == "bins" and len(histogram["binning"]) == 1
    return next(iter(histogram["binning"])) if is_single else None


def _edges(histogram: Histogram) -> np.ndarray:
    if feature := _binned_feature(histogram):
        edges = np.array(histogram["binning"][feature], dtype=float)
        # An open bin is drawn as wide as the widest of the others.
        closed = edges[np.isfinite(edges)] if np.isfinite(edges).any() else np.zeros(1)
        width = np.diff(closed).max(initial=0.0) or 1.0
        edges[0] = edges[0] if np.isfinite(edges[0]) else closed[0] - width
        edges[-1] = edges[-1] if np.isfinite(edges[-1]) else closed[-1] + width
        return edges
    edges = np.array(histogram["edges"])
    return edges - edges[0] + 0.5 if histogram["kind"] == "bins" else edges


def _label_x(panel: Any, histogram: Histogram, labels: Labels) -> None:
    kind, name, edges = histogram["kind"], histogram["name"], _edges(histogram)
    panel.set_xlabel(f"score of {labels.of(name)}" if kind == "score" else labels.axis(name))
    panel.locator_params(axis="x", nbins=5, integer=bool(np.all(np.diff(edges) % 1 == 0)))
    if feature := _binned_feature(histogram):
        panel.set_xlabel(f"{labels.axis(feature)}, as fitted")
    elif kind == "bins" and not histogram["binning"]:  # an imported one
        panel.set_xlabel(f"bin of {labels.of(name)}")
    elif kind == "bins":
        panel.set_xlabel("bin in " + " × ".join(map(labels.of, histogram["binning"])))


def _stack(
    top: Any,
    bottom: Any,
    histogram: Histogram,
    model: Histogram,
    labels: Labels,
    names: list[str],
    lines: Mapping[str, Mapping[str, Any]],
) -> None:
    edges, per = _edges(histogram), "bin"
    widths = np.ones(len(edges) - 1)
    if not np.allclose(np.diff(edges) / (edges[1] - edges[0]), 1):  # then areas count events
        widths, per = np.diff(edges), labels.units.get(_binned_feature(histogram) or "", "unit")
    error = model["error"] / widths
    colours = {name: COLOURS[names.index(name) % len(COLOURS)] for name in model["stack"]}
    total = np.zeros(len(error))
    for name in sorted(colours, key=lambda name: sum(histogram["before"]["stack"][name])):
        below, total = total, total + model["stack"][name] / widths
        top.stairs(
            total, edges, baseline=below, fill=True, color=colours[name], label=labels.of(name)
        )
    top.stairs(total + error, edges, baseline=total - error, label="uncertainty", **_BAND)
    filled = np.where(total > 0, total, np.nan)
    relative = np.nan_to_num(error / filled)
    bottom.stairs(1 + relative, edges, baseline=1 - relative, **_BAND)
    bottom.axhline(1, color="black", linewidth=0.6)
    spread, highest = relative[total > 0], (total + error).max()
    excess = 0.0
    for poi, line in lines.items():
        moved = model["at_limit"][poi] / widths
        top.stairs(moved, edges, baseline=None, **line)
        bottom.stairs(moved / filled, edges, baseline=None, **line)
        highest = max(highest, moved.max())
        excess = max(excess, np.abs(moved / filled - 1)[total > 0].max(initial=0.0))
    if histogram["data"] is not None:
        from hist.intervals import poisson_interval  # it loads scipy.stats, which takes a second

        seen = np.array(histogram["data"])
        counts, bars = seen / widths, np.abs(np.nan_to_num(poisson_interval(seen)) - seen) / widths
        points = {
            "histtype": "errorbar",
            "color": "black",
            "markersize": 5,
            "elinewidth": 1,
            "flow": "none",
        }
        mplhep.histplot(counts, edges, yerr=bars, ax=top, label="data", **points)
        mplhep.histplot(counts / filled, edges, yerr=bars / filled, ax=bottom, **points)
        spread = (np.abs(counts / filled - 1) + bars.mean(axis=0) / filled)[total > 0]
        highest = max(highest, (counts + bars[1]).max())
    usual = np.quantile([0.0, *spread], 0.85, method="higher")
    reach = float(np.clip(max(1.3 * usual, 1.1 * excess), 0.01, 1.0))
    bottom.set(xlim=edges[[0, -1]], ylim=(1 - reach, 1 + reach))
    if histogram["data"] is not None:
        _mark_beyond(bottom, (edges[1:] + edges[:-1]) / 2, counts / filled - 1, reach)
    bottom.set_ylabel("ratio" if histogram["data"] is None else "data/model", size=10, loc="center")
    step = float(f"{0.6 * reach:.1g}")
    bottom.set_yticks([1 - step, 1, 1 + step])
    _label_x(bottom, histogram, labels)
    thin = np.quantile(total[total > 0], 0.1, method="lower") if (total > 0).any() else highest
    if highest > _LOGARITHMIC * thin:
        top.set(yscale="log", ylim=(thin / 5, 2.5 * highest))
        top.yaxis.set(major_locator=LogLocator(numticks=6), minor_locator=NullLocator())
    else:
        top.set_ylim(0, 1.1 * highest or 1.0)
        top.locator_params(axis="y", nbins=5, prune="lower")
    top.set(xlim=edges[[0, -1]], ylabel=f"events / {per}")
    top.xaxis.set_major_locator(bottom.xaxis.get_major_locator())
    top.tick_params(labelbottom=False)


def _mark_beyond(panel: Any, centres: np.ndarray, excess: np.ndarray, reach: float) -> None:
    for sign, marker in ((1, "^"), (-1, "v")):
        if (beyond := sign * excess > reach).any():
            edge = np.full(beyond.sum(), 1 + 0.85 * sign * reach)
            panel.plot(centres[beyond], edge, marker, color=COLOURS[2], markersize=4)
