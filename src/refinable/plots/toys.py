"""The distribution of q in toys, against Wilks and Wald."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import chndtr

from refinable.inference.toys import ToyPoint
from refinable.labels import Labels
from refinable.plots.style import COLOURS, legend_below, paper_figure
from refinable.storage import PathLike

_MOST_PANELS = 12


def plot_toys(
    points: Sequence[ToyPoint],
    at_point: NDArray[np.float64],
    at_sm: NDArray[np.float64],
    labels: Labels,
    path: PathLike,
) -> None:
    """Draw the toys' q against Wilks' and Wald's formulae, and save the figure at ``path``."""
    count = min(len(points), _MOST_PANELS)
    with paper_figure(path, labels, count, 4, size=(3.6, 3.0), margin=0.4) as (page, panels):
        for panel, entry, *samples in zip(panels, points, at_point, at_sm, strict=False):
            edges = np.linspace(0, max(8.0, np.nanquantile(samples[1], 0.99)), 21)
            cases = (("at the point", "Wilks", 0.0), ("at the SM", "Wald", entry.noncentrality))
            for q, colour, (drawn, name, shift) in zip(samples, COLOURS, cases, strict=False):
                shares = np.histogram(q[~np.isnan(q)], edges)[0] / np.sum(~np.isnan(q))
                centres = (edges[1:] + edges[:-1]) / 2
                errors = np.sqrt(shares / np.sum(~np.isnan(q)))
                panel.errorbar(
                    centres, shares, errors, fmt="o", ms=3, color=colour, label=f"toys {drawn}"
                )
                expected = np.diff(chndtr(edges, len(entry.point), shift))
                panel.stairs(expected, edges, color=colour, label=name)
            place = ", ".join(
                f"{labels.of(name)} = {value:.3g}" for name, value in entry.point.items()
            )
            panel.set_title(place + ": Wilks fails" * (not entry.wilks_holds))
            panel.set(xlabel="q", ylabel="share of toys", ylim=(0, None))
        legend_below(page, panels)
