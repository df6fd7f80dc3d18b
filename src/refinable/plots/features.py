"""Features under variations of the weights."""

from collections.abc import Mapping

import hist
import numpy as np
from numpy.typing import NDArray

from refinable.plots.style import COLOURS, figure, note
from refinable.storage import PathLike

Array = NDArray[np.floating]

_BINS = 16
_MOST_VARIATIONS = len(COLOURS)


def plot_features(
    columns: Mapping[str, Array], nominal: Array, varied: Mapping[str, Array], path: PathLike
) -> None:
    """Draw each feature's ratio to the SM for the ``varied`` weights, and save it at ``path``."""
    with figure(path, len(columns), 4, (3.4, 2.7) if len(columns) > 2 else (6, 4)) as (
        page,
        panels,
    ):
        for panel, (name, values) in zip(panels, columns.items(), strict=True):
            finite = values[np.isfinite(values)]
            if not len(finite) or np.ptp(finite) == 0:
                note(panel, f"{name} is constant or missing.")
                continue
            low, high = np.quantile(finite, [0.003, 0.997]) + np.ptp(finite) * np.array([0, 1e-6])
            axis = hist.axis.Regular(_BINS, low, high)
            sm = hist.Hist(axis).fill(values, weight=nominal).values()
            panel.fill_between(
                axis.edges,
                0.9 * np.append(sm, 0) / sm.max(),
                step="post",
                color="#e8e8e8",
                label="SM distribution",
                transform=panel.get_xaxis_transform(),
            )
            for label, weight in list(varied.items())[:_MOST_VARIATIONS]:
                counts = hist.Hist(axis).fill(values, weight=weight).values()
                ratio = np.divide(counts, sm, out=np.full(_BINS, np.nan), where=sm > 0)
                panel.stairs(ratio, axis.edges, baseline=None, label=label, linewidth=1.5)
            panel.set(xlabel=name, ylabel="ratio to the SM", xlim=(low, high))
        page.legend(
            *panels[0].get_legend_handles_labels(),
            loc="outside upper center",
            ncols=min(6, 2 * len(columns)),
        )
