"""Pulls, correlations, impacts and the breakdown of the uncertainty."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from refinable.inference.fits import Fit
from refinable.inference.impacts import SIMULATION, Breakdown, Impact
from refinable.labels import Labels
from refinable.plots.style import (
    COLOURS,
    GREY,
    legend_below,
    name_rows,
    paper_figure,
    paper_page,
    plot_note,
)
from refinable.storage import PathLike

_MOST_LINES = 30
_MOST_BARS = 12
_SHORT_NAME = 20  # characters
_MC = "MC statistics"  # no nuisance has a space in its name

Stored = Mapping[str, Any]
Units = Mapping[str, Sequence[float]]


def _pull(fit: Mapping[str, Any], name: str, units: Units) -> tuple[float, float]:
    centre, width = units.get(name, (0.0, 1.0))
    value, error = (fit[key][name] or 0.0 for key in ("parameters", "errors"))
    return (value - centre) / width, error / width


def plot_pulls(
    fit: Fit, nuisances: Sequence[str], path: PathLike, units: Units | None = None
) -> None:
    """Draw the nuisances' fitted values and errors, and save the figure at ``path``."""
    pulls = {name: _pull(vars(fit), name, units or {}) for name in nuisances}

    def surprise(name: str) -> float:
        return abs(pulls[name][0]) + abs(1 - pulls[name][1])

    names = sorted(nuisances, key=surprise, reverse=True)[:_MOST_LINES]
    if not names:
        return plot_note("No nuisances.", path)
    with paper_figure(path, Labels(), size=(6.2, 1.4 + 0.28 * len(names))) as (_, (panel,)):
        panel.axvspan(-1, 1, color=GREY)
        values, errors = zip(*(pulls[name] for name in names), strict=True)
        panel.errorbar(values, range(len(names)), xerr=errors, fmt="o", color="black")
        name_rows(panel, names)
        panel.set_xlabel("pull and post-fit error (grey: a Gaussian prior)")


def plot_correlations(fit: Fit, path: PathLike) -> None:
    """Draw a fit's correlation matrix, and save the figure at ``path``."""
    matrix, names = np.array(fit.correlations), np.array(list(fit.errors))
    strongest = np.abs(matrix - np.eye(len(names))).max(axis=0)
    kept = np.sort(np.argsort(-strongest, kind="stable")[:_MOST_LINES])
    side = 3.2 + 0.24 * len(kept)
    with paper_figure(path, Labels(), size=(side + 1, side)) as (page, (panel,)):
        page.colorbar(panel.imshow(matrix[np.ix_(kept, kept)], vmin=-1, vmax=1, cmap="RdBu_r"))
        panel.set_xticks(range(len(kept)), names[kept], rotation=90)
        name_rows(panel, names[kept].tolist())
        panel.set_title("correlations" + " (minimum not parabolic)" * (not fit.accurate_errors))


def plot_impacts(
    ranked: Mapping[str, Sequence[Impact]],
    path: PathLike,
    parts: Mapping[str, Breakdown] | None = None,
) -> None:
    """Draw each POI's largest impacts, and save the figure at ``path``.

    The MC statistics are among them if the breakdown into ``parts`` has them.
    """
    study = {
        "impacts": {poi: list(map(vars, own)) for poi, own in ranked.items()},
        "breakdown": {poi: vars(own) for poi, own in (parts or {}).items()},
    }
    if not (rows := {poi: own for poi in ranked if (own := ranked_rows(study, poi))}):
        return plot_note("No nuisances.", path)
    with paper_figure(path, Labels(), len(rows), margin=0.4) as (page, panels):
        for panel, (poi, shown) in zip(panels, rows.items(), strict=True):
            _impact_bars(panel, poi, shown, Labels())
        legend_below(page, panels)


def plot_breakdown(parts: Mapping[str, Breakdown], path: PathLike) -> None:
    """Draw the parts of each POI's uncertainty, and save the figure at ``path``."""
    if not (totals := {poi: entry.total for poi, entry in parts.items() if entry.total}):
        return plot_note("No POI has a limit.", path)
    with paper_figure(path, Labels(), len(totals)) as (_, panels):
        for panel, (poi, total) in zip(panels, totals.items(), strict=True):
            entry = parts[poi]
            sizes = sorted(
                ((size or 0.0, name) for name, size in entry.parts.items()), reverse=True
            )
            rows = [(total, "total"), *sizes[:_MOST_BARS]]
            colours = ["black", *[COLOURS[0]] * len(rows[1:])]
            panel.barh(range(len(rows)), [size for size, _ in rows], color=colours)
            name_rows(panel, [_MC if name == SIMULATION else name for _, name in rows])
            panel.set_xlabel(f"uncertainty on {poi}")
            panel.locator_params(axis="x", nbins=4)


def ranked_rows(study: Stored, poi: str) -> list[Stored]:
    """Return a POI's largest impacts in impacts.json, with that of the MC statistics among them."""
    rows = list(study["impacts"][poi][:_MOST_BARS])
    if size := study["breakdown"].get(poi, {}).get("parts", {}).get(SIMULATION):
        rows.append({"nuisance": _MC, "down": -size, "up": size, "converged": True})
    return sorted(rows, key=lambda row: -max(abs(row["down"]), abs(row["up"])))


def plot_ranking(
    study: Stored, labels: Labels, path: PathLike, pois: Sequence[str] | None = None
) -> None:
    """Draw the largest impacts on these ``pois`` or all, and beside them the nuisances' pulls."""
    ranked = {poi: ranked_rows(study, poi) for poi in pois or study["impacts"]}
    longest = max(len(row["nuisance"]) for own in ranked.values() for row in own)
    size = 5.6 + 0.07 * max(longest - _SHORT_NAME, 0), 0.9 + 0.22 * max(map(len, ranked.values()))
    with paper_page(path, labels, len(ranked), 2, size, 0.5) as (page, cells):
        for cell, (poi, shown) in zip(cells, ranked.items(), strict=True):
            bars, pulls = map(page.add_subplot, cell.subgridspec(1, 2, width_ratios=(3, 2)))
            _impact_bars(bars, poi, shown, labels)
            found = [
                (*_pull(study["fit"], row["nuisance"], study.get("units", {})), place)
                for place, row in enumerate(shown)
                if row["nuisance"] != _MC
            ]
            values, errors, places = np.reshape(found, (-1, 3)).T
            pulls.axvspan(-1, 1, color=GREY, lw=0, label="prior")
            pulls.errorbar(
                values, places, xerr=errors, fmt="ko", ms=4, label="pull, post-fit error"
            )
            farthest = max(2.0, 1.1 + np.abs(values).max(initial=0.0))
            name_rows(pulls, [""] * len(shown))
            pulls.set(xlim=(-farthest, farthest), xlabel="pull")
            pulls.locator_params(axis="x", nbins=4)
        legend_below(page, page.axes)


def _impact_bars(panel: Any, poi: str, rows: Sequence[Stored], labels: Labels) -> None:
    """Up and down have half a row each, since they can point the same way."""
    for side, colour, sign, shift in (
        ("up", COLOURS[0], "+", -0.2),
        ("down", COLOURS[1], "−", 0.2),
    ):
        own = {n + shift: row[side] for n, row in enumerate(rows) if row["nuisance"] != _MC}
        if own:
            panel.barh(
                list(own), list(own.values()), 0.4, color=colour, label=f"impact of {sign}1σ"
            )
    for place, row in enumerate(rows):
        if row["nuisance"] == _MC:
            panel.barh(place, 2 * row["up"], 0.8, row["down"], color=COLOURS[4])
    widest = 1.1 * max(abs(row[side]) for row in rows for side in ("up", "down")) or 1.0
    panel.set(xlim=(-widest, widest), xlabel=f"shift of {labels.of(poi)}")
    panel.locator_params(axis="x", nbins=4)
    names = [labels.of(row["nuisance"]) + " (fit failed)" * (not row["converged"]) for row in rows]
    name_rows(panel, names)
