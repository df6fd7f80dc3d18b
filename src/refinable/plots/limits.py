"""All intervals in one figure, the reach in the new-physics scale, and limits under energy cuts."""

from collections.abc import Mapping, Sequence
from statistics import median_high
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from refinable.inference.interval_table import as_quoted
from refinable.inference.limits import chosen
from refinable.labels import Labels, literal
from refinable.plots.style import COLOURS, data_word, legend_below, name_rows, paper_figure
from refinable.storage import PathLike

Stored = Mapping[str, Any]

_MODES = {"fixed": "black", "profiled": COLOURS[0]}
_WIDTHS = {68: 4.0, 95: 1.4}
_PALE = {"fixed": "#a0a0a0", "profiled": "#a9cdee"}
_BANDS = (("#ffdf7f", "±2σ", 0, 4), ("#85d1fb", "±1σ", 1, 3))


def plot_summary(quoted: Stored, limits: Stored, labels: Labels, path: PathLike) -> None:
    """Draw each POI's ``quoted`` intervals, with their expectation and the binned twin's."""
    sm, several = limits["sm"], len(limits["sm"]) > 1
    lines = []
    for mode in list(_MODES)[: 1 + several]:
        others = f", others {mode}" * several
        if limits["has_data"]:
            lines.append((quoted["intervals"], mode, _MODES[mode], data_word(limits) + others))
            lines.append((as_quoted(limits["expected"]), mode, _PALE[mode], f"expected{others}"))
        else:
            lines.append((quoted["intervals"], mode, _MODES[mode], f"expected{others}"))
    if "binned" in limits:
        lines.append((limits["binned"], "fixed", COLOURS[2], "binned" + ", others fixed" * several))
    rows = {
        poi: [
            [e for e in own if (e["poi"], e["other_pois"]) == (poi, mode)]
            for own, mode, *_ in lines
        ]
        for poi in sm
    }
    unbinned = len(lines) - ("binned" in limits)
    factors, (low, high) = _common_axis(
        {poi: [sm[poi], *(end for row in rows[poi][:unbinned] for end in _ends(row))] for poi in sm}
    )
    # A twin that is far wider leaves the frame, and does not squeeze the rest.
    twin = [factors[p] * end for p in sm for end in _ends(rows[p][-1]) if end is not None]
    wider, room = _span(twin or [low, high]), (high - low) / 2
    low, high = np.clip(wider, (low - room, high), (low, high + room))
    size = 7.0, 0.6 + len(sm) * (0.16 + 0.11 * len(lines))
    about = f"{literal(quoted['data'])}: 68% (thick) and 95% CL"
    with paper_figure(path, labels, size=size, margin=0.9, caption=about) as (page, (panel,)):
        for place, poi in enumerate(sm):
            for number, (row, (*_, colour, _)) in enumerate(zip(rows[poi], lines, strict=True)):
                height = place + (number + 1) / (len(lines) + 1) - 0.5
                _interval(panel, row, height, colour, factors[poi], low, high)
        _name_pois(panel, sm, factors, labels)
        panel.set(
            xlim=(low, high),
            xlabel="value, times the factor beside its name" * (set(factors.values()) != {1})
            or "value",
        )
        handles = [Line2D([], [], color=colour, lw=2, label=name) for *_, colour, name in lines]
        legend_below(page, [panel], handles)


def plot_ends(entries: Sequence[Stored], limits: Stored, labels: Labels, path: PathLike) -> None:
    """Draw where the SM expects each end of the 95% intervals, and those of the data's ``entries``.

    Each end has a panel of its own, since their bands overlap.
    """
    sm, bands = limits["sm"], limits["bands"]
    own = chosen(entries, 95, "fixed") if limits["has_data"] else {}
    seen = {
        poi: {"low": entry["pieces"][0]["low"], "high": entry["pieces"][-1]["high"]}
        for poi, entry in own.items()
        if entry["pieces"]
    }
    factors, (low, high) = _common_axis(
        {p: [sm[p], *bands[p]["low"], *bands[p]["high"], *seen.get(p, {}).values()] for p in sm}
    )
    size, about = (4.0, 0.9 + 0.32 * len(sm)), "The two ends of each 95% interval"
    with paper_figure(path, labels, 2, size=size, margin=0.5, caption=about) as (page, panels):
        sides = ("low", "lower limit", low), ("high", "upper limit", high)
        for panel, (side, title, frame) in zip(panels, sides, strict=True):
            for place, poi in enumerate(sm):
                at = [frame if end is None else factors[poi] * end for end in bands[poi][side]]
                for colour, name, first, last in _BANDS:
                    band = {"color": colour, "lw": 0, "label": f"{name} expected"}
                    panel.fill_between([at[first], at[last]], place - 0.3, place + 0.3, **band)
                panel.vlines(
                    at[2], place - 0.3, place + 0.3, color="black", ls="--", label="median expected"
                )
                if (end := seen.get(poi, {}).get(side)) is not None:
                    panel.plot(
                        factors[poi] * end, place, "o", color="black", label=data_word(limits)
                    )
            _name_pois(panel, sm, factors, labels)
            panel.set(xlim=(low, high), xlabel=title)
        panels[1].tick_params(labelleft=False)
        legend_below(page, panels)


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


def _ends(entries: Sequence[Stored]) -> list[float | None]:
    return [piece[side] for e in entries for piece in e["pieces"] for side in ("low", "high")]


def _common_axis(
    values: Mapping[str, Sequence[float | None]],
) -> tuple[dict[str, float], tuple[float, float]]:
    """The power of ten that makes each POI's values about as large as most, and their range."""
    known = {poi: [value for value in own if value is not None] for poi, own in values.items()}
    sizes = {poi: max(map(abs, own)) for poi, own in known.items()}
    found, factors = list(filter(None, sizes.values())) or [1.0], dict.fromkeys(sizes, 1.0)
    if max(found) > 10 * min(found):
        usual = median_high(found)
        factors = {
            poi: 10.0 ** round(np.log10(usual / (own or usual))) for poi, own in sizes.items()
        }
    return factors, _span([factors[poi] * value for poi in known for value in known[poi]])


def _name_pois(
    panel: Any, sm: Mapping[str, float], factors: Mapping[str, float], labels: Labels
) -> None:
    """Give each POI a row with its name, its factor and the SM."""
    rows = np.arange(len(sm))
    for row in rows[1::2]:
        panel.axhspan(row - 0.5, row + 0.5, color="#f4f4f4", lw=0, zorder=0)
    places = [factors[poi] * value for poi, value in sm.items()]
    panel.vlines(places, rows - 0.5, rows + 0.5, color="grey", ls=":", label="SM", linewidth=1)
    name_rows(panel, [labels.axis(p) + f" × {factors[p]:g}" * int(factors[p] != 1) for p in sm])


def _interval(
    panel: Any,
    entries: Sequence[Stored],
    row: float,
    colour: str,
    factor: float,
    low: float,
    high: float,
) -> None:
    for entry in entries:
        for piece in entry["pieces"]:
            ends = factor * np.array(_closed(piece, low / factor, high / factor))
            panel.hlines(row, *ends, color=colour, lw=_WIDTHS[entry["level"]])
            for side, frame, marker in (("low", low, 4), ("high", high, 5)):
                end = piece[side]
                if end is None or not low <= factor * end <= high:
                    edge = frame if end is None else np.clip(factor * end, low, high)
                    panel.plot(edge, row, marker=marker, color=colour, clip_on=False)
    if any(end is not None for end in _ends(entries)):
        panel.plot(factor * entries[0]["best_fit"], row, "o", ms=5, mfc="white", mec=colour)
