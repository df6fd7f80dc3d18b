"""Contours and profiles, drawn from what a scan stores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from refinable.labels import TEST_STATISTIC, Labels, literal
from refinable.plots.style import (
    COLOURS,
    data_word,
    legend_below,
    paper_figure,
    paper_page,
    plot_note,
)
from refinable.storage import PathLike

Scan = Mapping[str, Any]

_CURVES = {
    "profiled": ("black", "nuisances profiled"),
    "frozen": (COLOURS[0], "nuisances frozen"),
    "binned": (COLOURS[2], "binned"),
    "expected": ("#1b9e77", "expected in the SM"),
    "replica": ("#c8c8c8", "replicas"),
}
_LINE_STYLES: dict[int, Any] = {68: "--", 95: "-"}
_SM: dict[str, Any] = {
    "marker": "*",
    "ms": 11,
    "mfc": COLOURS[1],
    "mec": "black",
    "mew": 0.6,
    "ls": "",
}
_BEST_FIT: dict[str, Any] = {"marker": "P", "ms": 7, "mec": "white", "mew": 0.5, "ls": ""}


def plot_scan(scan: Scan, labels: Labels, path: PathLike) -> None:
    """Draw one scan from the content of its contours.json, and save the figure at ``path``."""
    with paper_figure(path, labels, size=(5.8, 5.4), caption=_about([scan])) as (page, (panel,)):
        _draw(panel, scan, scan["pois"], labels)
        legend_below(page, [], _legend([scan]))


def plot_all_scans(scans: Sequence[Scan], labels: Labels, path: PathLike) -> None:
    """Draw all the scans: as a corner plot if they fill one, and otherwise side by side."""
    if not scans:
        return plot_note("No scans are configured.", path)
    if corner := corner_cells(scans):
        return _plot_corner(corner, labels, path)
    columns, size = 4 if len(scans) > 6 else 3, (3.4, 3.0) if scans[2:] else (5.5, 5)
    with paper_figure(
        path, labels, len(scans), columns, size=size, margin=0.4, caption=_about(scans)
    ) as (page, panels):
        for panel, scan in zip(panels, scans, strict=True):
            _draw(panel, scan, scan["pois"], labels)
            if len({each["other_pois"] for each in scans}) > 1:
                panel.set_title(f"other POIs {scan['other_pois']}")
        legend_below(page, [], _legend(scans))


def corner_cells(scans: Sequence[Scan]) -> dict[tuple[int, int], tuple[Scan, list[str]]]:
    """Return by (row, column) each scan and its axes, if the scans are every pair of their POIs.

    The POIs' own scans form the diagonal, if all of them are there.
    """
    scanned = dict.fromkeys(poi for scan in scans for poi in scan["pois"])
    as_configured = next(iter(scans[0]["curves"].values()))["best_fit"]
    pois = [name for name in as_configured | scanned if name in scanned]
    cells = {}
    for scan in scans:
        places = sorted(map(pois.index, scan["pois"]))
        cells[places[-1], places[0]] = scan, [pois[place] for place in places]
    pairs = len(pois) * (len(pois) - 1) // 2
    diagonal = sum(row == column for row, column in cells)
    alike = len({scan["other_pois"] for scan in scans}) == 1
    if not (
        alike and 3 <= len(scans) == len(cells) == pairs + diagonal and diagonal in (0, len(pois))
    ):
        return {}
    return {(row - (not diagonal), column): cell for (row, column), cell in cells.items()}


def _plot_corner(
    cells: Mapping[tuple[int, int], tuple[Scan, list[str]]], labels: Labels, path: PathLike
) -> None:
    side, scans = 1 + max(row for row, _ in cells), [scan for scan, _ in cells.values()]
    size = (2.5, 2.35) if side > 2 else (3.6, 3.4)
    with paper_page(path, labels, side**2, side, size, 0.3) as (page, grid):
        spans: dict[str, list[float]] = {}
        panels: dict[tuple[int, int], Any] = {
            cell: page.add_subplot(grid[side * cell[0] + cell[1]]) for cell in cells
        }
        for cell, (scan, pois) in cells.items():
            _draw(panels[cell], scan, pois, labels)
            for poi, span in zip(
                pois, (panels[cell].get_xlim(), panels[cell].get_ylim()), strict=False
            ):
                spans.setdefault(poi, []).extend(span)
        for (row, column), (_, pois) in cells.items():
            panel = panels[row, column]
            for poi, limit in zip(pois, (panel.set_xlim, panel.set_ylim), strict=False):
                limit(min(spans[poi]), max(spans[poi]))
            if row < side - 1:
                panel.set_xlabel("")
                panel.tick_params(labelbottom=False)
            if column and len(pois) == 2:
                panel.set_ylabel("")
                panel.tick_params(labelleft=False)
            elif column:
                panel.yaxis.set(label_position="right")
                panel.tick_params(labelleft=False, labelright=True)
        title = _about(scans).replace(", ", "\n")
        legend = page.legend(handles=_legend(scans), title=title, alignment="left")
        legend.set_bbox_to_anchor((0.98, 0.94))


def _about(scans: Sequence[Scan]) -> str:
    modes = {scan["other_pois"] for scan in scans}
    about = f"{literal(scans[0]['data'])}, {scans[0]['convention']} convention"
    return about + f", other POIs {min(modes)}" * (len(modes) == 1)


def _draw(panel: Any, scan: Scan, pois: Sequence[str], labels: Labels) -> None:
    """``pois`` are the scan's, in the order of the panel's axes."""
    order = slice(None, None, 1 if pois == scan["pois"] else -1)
    open_levels = set()
    for name, curve in scan["curves"].items():
        kind = name.partition("_")[0]
        line = {
            "color": _CURVES[kind][0],
            "zorder": 1 if kind == "replica" else 2,
            "linewidth": 1.5,
        }
        for x, q in curve["profiles"]:
            panel.plot(x, np.array(q, dtype=float), **line)
        for contour in curve["contours"]:
            style = _LINE_STYLES[contour["level"]]
            if len(pois) == 1:
                panel.axhline(contour["threshold"], color="grey", linestyle=style, linewidth=0.8)
                panel.set_ylim(0, 1.6 * contour["threshold"])
            else:
                for points in contour["lines"]:
                    panel.plot(*np.transpose(points)[order], linestyle=style, **line)
            if contour["open"]:
                open_levels.add(contour["level"])
        for point in curve["failed_points"]:
            panel.plot(*[*point[order], 0][:2], "x", color="red", clip_on=False)
        if len(pois) == 2 and _has_data(scan) and kind not in ("replica", "expected"):
            best = (curve["best_fit"][poi] for poi in pois)
            panel.plot(*best, color=line["color"], zorder=4 + (kind == "profiled"), **_BEST_FIT)
    if "sm" in scan:
        panel.plot(*[*(scan["sm"][poi] for poi in pois), 0][:2], zorder=3, clip_on=False, **_SM)
    if open_levels:
        text = f"open at {' and '.join(f'{level}%' for level in sorted(open_levels))}"
        panel.text(0.04, 0.95, text, color="red", va="top", transform=panel.transAxes)
    panel.set(
        xlabel=labels.axis(pois[0]), ylabel=labels.axis(pois[1]) if pois[1:] else TEST_STATISTIC
    )
    panel.locator_params(nbins=5)


def _has_data(scan: Scan) -> bool:
    return "expected" in scan["curves"]


def _legend(scans: Sequence[Scan]) -> list[Line2D]:
    curves = [item for scan in scans for item in scan["curves"].items()]
    kinds = {name.partition("_")[0] for name, _ in curves}
    seen = f"{data_word(scans[0])}, " * ("expected" in kinds)
    handles = [
        Line2D([], [], color=colour, label=seen * (kind != "expected") + text)
        for kind, (colour, text) in _CURVES.items()
        if kind in kinds
    ]
    if pairs := [scan for scan in scans if _has_data(scan) and scan["pois"][1:]]:
        colour, _ = next(style for kind, style in _CURVES.items() if kind in pairs[0]["curves"])
        handles.append(Line2D([], [], color=colour, label="best fit", **_BEST_FIT))
    if any("sm" in scan for scan in scans):
        handles.append(Line2D([], [], label="SM", **_SM))
    for level, style in _LINE_STYLES.items():
        handles.append(Line2D([], [], color="grey", linestyle=style, label=f"{level}% CL"))
    if any(curve["failed_points"] for _, curve in curves):
        handles.append(Line2D([], [], color="red", marker="x", linestyle="", label="fit failed"))
    return handles
