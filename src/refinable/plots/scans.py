"""Contours and profiles, drawn from what a scan stores."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from refinable.plots.style import COLOURS, figure, note
from refinable.storage import PathLike

_CURVES = {
    "profiled": ("black", "nuisances profiled"),
    "frozen": (COLOURS[0], "nuisances frozen"),
    "binned": (COLOURS[2], "binned"),
    "replica": ("#c8c8c8", "replicas"),
}
_LINE_STYLES: dict[int, Any] = {68: "--", 95: "-"}


def plot_scan(scan: dict[str, Any], path: PathLike) -> None:
    """Draw one scan from the content of its contours.json, and save the figure at ``path``."""
    with figure(path, size=(6.2, 5.6)) as (page, (panel,)):
        _draw(panel, scan)
        panel.set_title(f"{_about(scan)}\nother POIs {scan['other_pois']}")
        page.legend(handles=_legend([scan]), loc="outside lower center", ncols=3)


def plot_all_scans(scans: Sequence[dict[str, Any]], path: PathLike) -> None:
    """Draw all the scans side by side, and save the figure at ``path``."""
    columns = 4 if len(scans) > 6 else 3
    with figure(path, max(len(scans), 1), columns, (3.4, 3.0) if scans[2:] else (5.5, 5)) as (
        page,
        panels,
    ):
        if not scans:
            return note(panels[0], "No scans are configured.")
        modes = {scan["other_pois"] for scan in scans}
        for panel, scan in zip(panels, scans, strict=True):
            _draw(panel, scan)
            if len(modes) > 1:
                panel.set_title(f"other POIs {scan['other_pois']}")
        page.suptitle(_about(scans[0]) + f", other POIs {min(modes)}" * (len(modes) == 1))
        page.legend(
            handles=_legend(scans), loc="outside lower center", ncols=3 + 2 * bool(scans[1:])
        )


def _about(scan: dict[str, Any]) -> str:
    return f"{scan['data']}, {scan['convention']} convention"


def _draw(panel: Any, scan: dict[str, Any]) -> None:
    pois = scan["pois"]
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
                    panel.plot(*np.transpose(points), linestyle=style, **line)
            if contour["open"]:
                open_levels.add(contour["level"])
        for point in curve["failed_points"]:
            panel.plot(*[*point, 0][:2], "x", color="red", clip_on=False)
        if len(pois) == 2 and kind != "replica":
            panel.plot(*(curve["best_fit"][poi] for poi in pois), "+", color=line["color"])
    if open_levels:
        text = f"open at {' and '.join(f'{level}%' for level in sorted(open_levels))}"
        panel.text(0.04, 0.95, text, color="red", va="top", transform=panel.transAxes)
    panel.set_xlabel(pois[0])
    panel.set_ylabel(pois[1] if pois[1:] else "q" if scan["convention"] == "wilks" else "Λ")


def _legend(scans: Sequence[dict[str, Any]]) -> list[Line2D]:
    curves = [item for scan in scans for item in scan["curves"].items()]
    kinds = {name.partition("_")[0] for name, _ in curves}
    handles = [
        Line2D([], [], color=c, label=text) for k, (c, text) in _CURVES.items() if k in kinds
    ]
    for level, style in _LINE_STYLES.items():
        handles.append(Line2D([], [], color="grey", linestyle=style, label=f"{level}% CL"))
    if any(curve["failed_points"] for _, curve in curves):
        handles.append(Line2D([], [], color="red", marker="x", linestyle="", label="fit failed"))
    return handles
