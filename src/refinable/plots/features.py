"""Features under variations of the weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from refinable.labels import Labels
from refinable.plots.style import COLOURS, GREY, legend_below, paper_figure, plot_note
from refinable.storage import PathLike
from refinable.validation.feature_ratios import FeatureRatios


def plot_features(found: Mapping[str, FeatureRatios], labels: Labels, path: PathLike) -> None:
    """Draw each feature's ratios to the SM, which are named as `poi = value`."""
    if not found:
        return plot_note("These features are constant, or no POI changes this process.", path)
    size = (3.4, 2.7) if len(found) > 2 else (6, 4)
    with paper_figure(path, labels, len(found), 4, size=size, margin=0.4, is_regular=True) as (
        page,
        panels,
    ):
        for panel, (name, entry) in zip(panels, found.items(), strict=True):
            edges = entry.edges
            shape = 0.9 * entry.nominal / entry.nominal.max()
            behind = {"color": GREY, "transform": panel.get_xaxis_transform(), "step": "post"}
            panel.fill_between(edges, [*shape, 0], label="SM distribution", **behind)
            shown = list(zip(entry.ratios.items(), COLOURS, strict=False))
            for number, ((point, (ratio, error)), colour) in enumerate(shown):
                label = " ".join(labels.of(word) for word in point.split(" "))
                panel.stairs(ratio, edges, baseline=None, color=colour, label=label, linewidth=1.5)
                x = edges[:-1] + np.diff(edges) * (number + 1) / (len(shown) + 1)
                panel.vlines(x, ratio - error, ratio + error, color=colour, linewidth=0.8)
            panel.set(xlabel=labels.axis(name), ylabel="ratio to the SM", xlim=edges[[0, -1]])
            _fit_range(panel, *np.transpose([pair for (_, pair), _ in shown], (1, 0, 2)))
            panel.locator_params(nbins=5)
        legend_below(page, panels)


def _fit_range(panel: Any, ratios: np.ndarray, errors: np.ndarray) -> None:
    """A bin that one heavy event makes has an error as large as its excess, and is let go."""
    excess = ratios - 1
    sure = 1 + np.sign(excess) * (np.abs(excess) - 2 * errors).clip(0)
    low, high = min(np.nanmin(sure), 1), max(np.nanmax(sure), 1)
    margin = 0.1 * (high - low) + 3 * np.nanmax(np.nanmedian(errors, axis=1)) or 0.1
    panel.set_ylim(low - margin, high + margin)
