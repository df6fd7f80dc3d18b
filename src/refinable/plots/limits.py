"""All intervals in one figure, the reach in the new-physics scale, and limits under energy cuts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from refinable.labels import Labels, literal
from refinable.plots.style import COLOURS, legend_below, name_rows, paper_figure
from refinable.storage import PathLike

Stored = Mapping[str, Any]

_MODES = {"fixed": "black", "profiled": COLOURS[0]}
_WIDTHS = {68: 4.0, 95: 1.4}
_BANDS = (("#ffdf7f", "2σ", 0, 4), ("#85d1fb", "1σ", 1, 3))


def plot_summary(quoted: Stored, limits: Stored, labels: Labels, path: PathLike) -> None:
    """Draw each POI's ``quoted`` intervals, with their expectation and the binned twin's."""
    pois, entries = list(limits["sm"]), quoted["intervals"]
    lines = [(entries, mode, colour, f"others {mode}") for mode, colour in _MODES.items()]
    lines = lines if pois[1:] else [(entries, "fixed", "black", "interval")]
    if limits["has_data"]:
        lines.insert(
            0,
            (
                limits["expected"],
                "fixed",
                "#707070",
                "expected" + ", others fixed" * bool(pois[1:]),
            ),
        )
    if "binned" in limits:
        lines.append(
            (limits["binned"], "fixed", COLOURS[2], "binned" + ", others fixed" * bool(pois[1:]))
        )
    columns, size = 1 + len(pois) // 11, (6.6, 0.45 + 0.17 * len(lines))
    about = f"{literal(quoted['data'])}: 68% (thick) and 95% CL"
    with paper_figure(path, labels, len(pois), columns, size=size, margin=0.9, caption=about) as (
        page,
        panels,
    ):
        for panel, poi in zip(panels, pois, strict=True):
            rows = [
                [e for e in own if (e["poi"], e["other_pois"]) == (poi, mode)]
                for own, mode, *_ in lines
            ]
            bands = limits["bands"][poi]
            ends = [
                p[side]
                for row in rows
                for e in row
                for p in e["pieces"]
                for side in ("low", "high")
            ]
            low, high = _span([limits["sm"][poi], *ends, *bands["low"], *bands["high"]])
            for colour, name, first, last in _BANDS:
                for side, beyond in (("low", low), ("high", high)):
                    band = [
                        beyond if v is None else v for v in (bands[side][first], bands[side][last])
                    ]
                    panel.fill_between(
                        band, -0.45, 0.45, color=colour, lw=0, label=f"expected 95% end ±{name}"
                    )
            for number, (row, (*_, colour, _)) in enumerate(zip(rows, lines, strict=True)):
                _interval(panel, row, number, colour, low, high)
            panel.axvline(limits["sm"][poi], color="grey", linewidth=0.8, linestyle=":")
            panel.set(xlim=(low, high), ylim=(len(lines) - 0.3, -0.7), yticks=[])
            panel.set_ylabel(labels.axis(poi), rotation=0, ha="right", va="center", y=0.5)
        handles = [Line2D([], [], color=colour, lw=2, label=name) for *_, colour, name in lines]
        legend_below(page, panels, handles)


def plot_reach(reach: Stored, labels: Labels, path: PathLike) -> None:
    """Draw the scale that each coefficient's limit excludes at a coupling of 1."""
    size = 6.0, 0.6 + 0.42 * len(reach)
    with paper_figure(path, labels, size=size, margin=0.4) as (page, (panel,)):
        modes = [mode for mode in _MODES if mode in next(iter(reach.values()))]
        for number, mode in enumerate(modes):
            rows = np.arange(len(reach)) + 0.36 * (number - (len(modes) - 1) / 2)
            scales = [own[mode] for own in reach.values()]
            name = f"others {mode}" if modes[1:] else "limit"
            bars = panel.barh(rows, [s or 0 for s in scales], 0.34, color=_MODES[mode], label=name)
            panel.bar_label(
                bars, [f"{s:.3g}" if s else "no limit" for s in scales], padding=3, size=9
            )
        name_rows(panel, list(map(labels.of, reach)))
        panel.margins(x=0.15)
        panel.set(xlim=(0, None), xlabel=r"$\Lambda/|c|^{1/2}$ excluded at 95% CL [TeV]")
        legend_below(page, [panel])


def plot_energy_cuts(
    feature: str, cuts: Sequence[Stored], uncut: Sequence[Stored], labels: Labels, path: PathLike
) -> None:
    """Draw each POI's 95% intervals against the upper cut on ``feature``, and without one."""
    pois, columns = (
        list(dict.fromkeys(e["poi"] for e in uncut)),
        [*(c["intervals"] for c in cuts), uncut],
    )
    size = (3.6, 2.8) if pois[2:] else (4.6, 3.6)
    with paper_figure(path, labels, len(pois), size=size, margin=0.4) as (page, panels):
        for panel, poi in zip(panels, pois, strict=True):
            pieces = [
                (place, entry["other_pois"], piece)
                for place, entries in enumerate(columns)
                for entry in entries
                if (entry["poi"], entry["level"]) == (poi, 95)
                for piece in entry["pieces"]
            ]
            low, high = _span([piece[side] for *_, piece in pieces for side in ("low", "high")])
            for place, mode, piece in pieces:
                x = place + (0.12 if mode == "profiled" else -0.12) * bool(pois[1:])
                name = f"95% CL, others {mode}" if pois[1:] else "95% CL"
                panel.vlines(x, *_closed(piece, low, high), color=_MODES[mode], lw=5, label=name)
            panel.set_xticks(range(len(columns)), [*(f"{c['cut']:g}" for c in cuts), "none"])
            panel.set(xlim=(-0.5, len(cuts) + 0.5), ylim=(low, high), ylabel=labels.axis(poi))
            panel.set_xlabel(f"upper cut on {labels.axis(feature)}")
        legend_below(page, panels)


def _span(values: Sequence[float | None]) -> tuple[float, float]:
    finite = [value for value in values if value is not None] or [0.0]
    margin = 0.08 * (max(finite) - min(finite)) or 1.0
    return min(finite) - margin, max(finite) + margin


def _closed(piece: Stored, low: float, high: float) -> tuple[float, float]:
    """An open end runs to the frame."""
    return (
        low if piece["low"] is None else piece["low"],
        high if piece["high"] is None else piece["high"],
    )


def _interval(
    panel: Any, entries: Sequence[Stored], row: int, colour: str, low: float, high: float
) -> None:
    for entry in entries:
        for piece in entry["pieces"]:
            panel.hlines(row, *_closed(piece, low, high), color=colour, lw=_WIDTHS[entry["level"]])
            for side, end, marker in (("low", low, 4), ("high", high, 5)):
                if piece[side] is None:
                    panel.plot(end, row, marker=marker, color=colour, clip_on=False)
    if any(
        piece[side] is not None
        for e in entries
        for piece in e["pieces"]
        for side in ("low", "high")
    ):
        panel.plot(entries[0]["best_fit"], row, "o", ms=5, mfc="white", mec=colour)
