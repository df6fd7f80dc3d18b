"""The Fisher eigen-directions, the POIs' correlations, and scans along directions."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from refinable.labels import TEST_STATISTIC, Labels
from refinable.plots.style import name_rows, paper_figure
from refinable.storage import PathLike

Stored = Mapping[str, Any]

_MOST_NUMBERED = 10


def plot_directions(measured: Stored, labels: Labels, path: PathLike) -> None:
    """Draw the POIs' correlations, and the components of the eigen-directions if there are any."""
    pois = list(map(labels.of, measured["pois"]))
    tables = [("linear correlation, others fixed", pois, pois, measured["correlations"])]
    if eigen := [each for each in measured["directions"] if "information" in each]:
        rows = [f"{each['name']}: σ = {_error(each['information'])}" for each in eigen]
        columns = list(map(labels.of, eigen[0]["components"]))
        components = [list(each["components"].values()) for each in eigen]
        tables.append(("Fisher eigen-directions", rows, columns, components))
    side = 2.0 + min(0.5 * len(pois), 3 + 0.2 * len(pois))
    with paper_figure(path, labels, len(tables), size=(side + 0.9, side - 0.3)) as (page, panels):
        for panel, (title, rows, columns, values) in zip(panels, tables, strict=True):
            image = panel.imshow(values, vmin=-1, vmax=1, cmap="RdBu_r", aspect="auto")
            panel.set_xticks(range(len(columns)), columns, rotation=90 * (len(columns) > 6))
            panel.tick_params(axis="x", length=0)
            name_rows(panel, rows)
            panel.set_title(title)
            for (row, column), value in (
                np.ndenumerate(values) if len(pois) <= _MOST_NUMBERED else ()
            ):
                colour, text = (
                    "white" if abs(value) > 0.6 else "black",
                    f"{round(value, 2) + 0:.2f}",
                )
                panel.text(column, row, text, ha="center", va="center", color=colour, size=9)
        page.colorbar(image, ax=panels)


def plot_direction_scans(
    scans: Sequence[Stored], labels: Labels, path: PathLike, caption: str = ""
) -> None:
    """Draw the test statistic along each of these directions."""
    size = (3.3, 2.6) if scans[2:] else (4.4, 3.4)
    with paper_figure(
        path, labels, len(scans), 3 + (len(scans) > 6), size=size, caption=caption
    ) as (_, panels):
        for panel, scan in zip(panels, scans, strict=True):
            panel.plot(*np.transpose(scan["profile"]), color="black", linewidth=1.5)
            for (level, height), style in zip(scan["thresholds"].items(), ("--", "-"), strict=True):
                panel.axhline(height, color="grey", linestyle=style, linewidth=0.8)
                place = panel.get_yaxis_transform()
                panel.text(
                    0.5, height, f"{level}% CL", va="bottom", ha="center", size=9, transform=place
                )
            panel.set(xlabel=labels.of(scan["name"]), ylabel=TEST_STATISTIC, ylim=(0, 1.6 * height))
            panel.locator_params(nbins=5)


def _error(information: float) -> str:
    return f"{information**-0.5:.2g}" if information > 0 else "∞"
