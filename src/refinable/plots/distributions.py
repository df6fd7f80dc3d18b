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
"""A stored `validation.distributions.Histogram`."""

_LOGARITHMIC = 60  # between the fullest bin and a thin one
_MOST_TICKS = 8
_BAND = {"fill": True, "facecolor": "none", "edgecolor": "#555555", "hatch": "/////", "lw": 0}


def plot_distributions(
    histograms: Sequence[Histogram], when: str, title: str, labels: Labels, path: PathLike
) -> None:
    """Draw the stacks `before` or `after` the fit, each over its ratio panel."""
    columns, size = _grid(len(histograms))
    with paper_page(path, labels, len(histograms), columns, size, 0.4, title, is_regular=True) as (
        page,
        cells,
    ):
        tops, names = [], dict.fromkeys(name for each in histograms for name in each[when]["stack"])
        for cell, histogram in zip(cells, histograms, strict=True):
            rows = cell.subgridspec(2, 1, height_ratios=(3, 1), hspace=0)
            top, bottom = page.add_subplot(rows[0]), page.add_subplot(rows[1])
            _stack(top, bottom, histogram, histogram[when], labels, list(names))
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
                line = ("-", "--", ":")[number // len(COLOURS) % 3]
                style = {"color": COLOURS[number % len(COLOURS)], "ls": line, "lw": 1.5}
                panel.stairs(100 * np.array(shares), edges, label=labels.of(poi), **style)
            panel.set(xlim=edges[[0, -1]], ylim=(0, None), ylabel="share [%]")
            _label_x(panel, histogram, labels)
            panel.locator_params(axis="y", nbins=4)
        legend_below(page, panels)


def _grid(panels: int) -> tuple[int, tuple[float, float]]:
    columns = 4 if panels > 6 and panels != 9 else 2 if panels == 4 else 3
    return columns, (3.3, 3.2) if panels > 2 else (5.0, 4.6)


def _edges(histogram: Histogram) -> np.ndarray:
    edges = np.array(histogram["edges"])
    return edges - edges[0] + 0.5 if histogram["kind"] == "bins" else edges


def _label_x(panel: Any, histogram: Histogram, labels: Labels) -> None:
    kind, name, edges = histogram["kind"], histogram["name"], _edges(histogram)
    panel.set_xlabel(f"score of {labels.of(name)}" if kind == "score" else labels.axis(name))
    panel.locator_params(axis="x", nbins=5, integer=bool(np.all(np.diff(edges) % 1 == 0)))
    if kind == "bins" and not histogram["binning"]:  # an imported one
        panel.set_xlabel(f"bin of {labels.of(name)}")
    elif kind == "bins":
        (first, bounds), *others = histogram["binning"].items()
        panel.set_xlabel("bin in " + " × ".join(map(labels.of, histogram["binning"])))
        if not others:
            step = 1 + len(edges) // _MOST_TICKS
            panel.set_xticks(edges[::step], [f"{bound:g}" for bound in bounds[::step]])
            panel.set_xlabel(f"bins of {labels.axis(first)}")


def _stack(
    top: Any, bottom: Any, histogram: Histogram, model: Histogram, labels: Labels, names: list[str]
) -> None:
    edges, error = _edges(histogram), np.array(model["error"])
    colours = {name: COLOURS[names.index(name) % len(COLOURS)] for name in model["stack"]}
    total = np.zeros(len(error))
    for name in sorted(colours, key=lambda name: sum(histogram["before"]["stack"][name])):
        below, total = total, total + model["stack"][name]
        top.stairs(
            total, edges, baseline=below, fill=True, color=colours[name], label=labels.of(name)
        )
    top.stairs(total + error, edges, baseline=total - error, label="uncertainty", **_BAND)
    filled = np.where(total > 0, total, np.nan)
    relative = np.nan_to_num(error / filled)
    bottom.stairs(1 + relative, edges, baseline=1 - relative, **_BAND)
    bottom.axhline(1, color="black", linewidth=0.6)
    spread, highest = relative[total > 0], (total + error).max()
    if histogram["data"] is not None:
        from hist.intervals import poisson_interval  # it loads scipy.stats, which takes a second

        counts = np.array(histogram["data"])
        bars = np.abs(np.nan_to_num(poisson_interval(counts)) - counts)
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
    reach = float(np.clip(1.3 * np.quantile([0.0, *spread], 0.85, method="higher"), 0.01, 1.0))
    bottom.set(xlim=edges[[0, -1]], ylim=(1 - reach, 1 + reach))
    if histogram["data"] is not None:
        _mark_beyond(bottom, (edges[1:] + edges[:-1]) / 2, counts / filled - 1, reach)
    bottom.set_ylabel(
        "rel. unc." if histogram["data"] is None else "data/model", size=10, loc="center"
    )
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
    top.set(xlim=edges[[0, -1]], ylabel="events / bin")
    top.xaxis.set_major_locator(bottom.xaxis.get_major_locator())
    top.tick_params(labelbottom=False)


def _mark_beyond(panel: Any, centres: np.ndarray, excess: np.ndarray, reach: float) -> None:
    for sign, marker in ((1, "^"), (-1, "v")):
        if (beyond := sign * excess > reach).any():
            edge = np.full(beyond.sum(), 1 + 0.85 * sign * reach)
            panel.plot(centres[beyond], edge, marker, color=COLOURS[2], markersize=4)
