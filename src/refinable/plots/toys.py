"""The distribution of q in toys, against Wilks and Wald."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import chndtr

from refinable.inference.toys import ToyPoint
from refinable.plots.style import COLOURS, figure
from refinable.storage import PathLike

_MOST_PANELS = 12


def plot_toys(
    points: Sequence[ToyPoint],
    at_point: NDArray[np.float64],
    at_sm: NDArray[np.float64],
    path: PathLike,
) -> None:
    """Draw the toys' q against Wilks' and Wald's formulae, and save the figure at ``path``."""
    with figure(path, min(len(points), _MOST_PANELS), 4, (3.6, 3.0)) as (page, panels):
        for panel, entry, *samples in zip(panels, points, at_point, at_sm, strict=False):
            edges = np.linspace(0, max(8.0, np.nanquantile(samples[1], 0.99)), 21)
            cases = (("at the point", "Wilks", 0.0), ("at the SM", "Wald", entry.noncentrality))
            for q, colour, (drawn, name, shift) in zip(samples, COLOURS, cases, strict=False):
                shares = np.histogram(q[~np.isnan(q)], edges)[0] / np.sum(~np.isnan(q))
                centres = (edges[1:] + edges[:-1]) / 2
                panel.plot(centres, shares, "o", ms=4, color=colour, label=f"toys {drawn}")
                expected = np.diff(chndtr(edges, len(entry.point), shift))
                panel.stairs(expected, edges, color=colour, label=name)
            place = ", ".join(f"{name} = {value:.3g}" for name, value in entry.point.items())
            panel.set_title(place + ": Wilks fails" * (not entry.wilks_holds))
            panel.set(xlabel="q", ylabel="share of toys", ylim=(0, None))
        page.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
