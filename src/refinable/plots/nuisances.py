"""Pulls, correlations, impacts and the breakdown of the uncertainty."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from refinable.inference.fits import Fit
from refinable.inference.impacts import Breakdown, Impact
from refinable.labels import Labels
from refinable.plots.style import COLOURS, GREY, legend_below, name_rows, paper_figure, plot_note
from refinable.storage import PathLike

_MOST_LINES = 30
_MOST_BARS = 12
_SHORT_NAME = 20  # characters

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


def plot_impacts(ranked: Mapping[str, Sequence[Impact]], path: PathLike) -> None:
    """Draw each POI's largest impacts, and save the figure at ``path``."""
    if not any(ranked.values()):
        return plot_note("No nuisances.", path)
    with paper_figure(path, Labels(), len(ranked)) as (_, panels):
        for panel, (poi, entries) in zip(panels, ranked.items(), strict=True):
            shown = entries[:_MOST_BARS]
            for side, colour, label in (("up", COLOURS[0], "+1σ"), ("down", COLOURS[1], "−1σ")):
                shifts = [getattr(entry, side) for entry in shown]
                panel.barh(range(len(shown)), shifts, color=colour, alpha=0.8, label=label)
            name_rows(panel, [e.nuisance + " (fit failed)" * (not e.converged) for e in shown])
            panel.set_xlabel(f"shift of {poi}")
            panel.locator_params(axis="x", nbins=4)
        panels[0].legend(loc="lower right")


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
            name_rows(panel, [name for _, name in rows])
            panel.set_xlabel(f"uncertainty on {poi}")
            panel.locator_params(axis="x", nbins=4)


def plot_ranking(study: Mapping[str, Any], labels: Labels, path: PathLike) -> None:
    """Draw each POI's largest impacts with those nuisances' pulls, from impacts.json."""
    ranked, fit = study["impacts"], study["fit"]
    rows = min(max(map(len, ranked.values())), _MOST_BARS)
    longest = max(len(entry["nuisance"]) for own in ranked.values() for entry in own[:rows])
    size = 4.4 + 0.07 * max(longest - _SHORT_NAME, 0), 1.3 + 0.22 * rows
    with paper_figure(path, labels, len(ranked), size=size, margin=0.5) as (page, panels):
        twins = []
        for panel, (poi, entries) in zip(panels, ranked.items(), strict=True):
            shown, pulls = entries[:rows], panel.twiny()
            for side, colour, sign in (("up", COLOURS[0], "+"), ("down", COLOURS[1], "−")):
                shifts = [entry[side] for entry in shown]
                panel.barh(
                    range(len(shown)), shifts, color=colour, alpha=0.8, label=f"impact of {sign}1σ"
                )
            names = [entry["nuisance"] for entry in shown]
            units = study.get("units", {})
            values, errors = zip(*(_pull(fit, name, units) for name in names), strict=True)
            pulls.errorbar(
                values, range(len(names)), xerr=errors, fmt="o", ms=4, color="black", label="pull"
            )
            pulls.vlines([-1, 1], -0.5, rows, color="grey", linestyle=":", linewidth=0.8)
            farthest = max(2.0, 1.1 + max(map(abs, values)))
            pulls.set(xlim=(-farthest, farthest), xlabel="pull")
            widest = (
                1.1 * max(abs(entry[side]) for entry in shown for side in ("up", "down")) or 1.0
            )
            panel.set(xlim=(-widest, widest), xlabel=f"shift of {labels.of(poi)}")
            for each in (panel, pulls):
                each.locator_params(axis="x", nbins=4)
            failed = [" (fit failed)" * (not entry["converged"]) for entry in shown]
            name_rows(
                panel, [labels.of(name) + mark for name, mark in zip(names, failed, strict=True)]
            )
            twins.append(pulls)
        legend_below(page, [*panels, *twins])
