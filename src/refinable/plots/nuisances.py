"""Pulls, correlations, impacts and the breakdown of the uncertainty."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from refinable.inference.fits import Fit
from refinable.inference.impacts import Breakdown, Impact
from refinable.plots.style import COLOURS, figure, note
from refinable.storage import PathLike

_MOST_LINES = 30
_MOST_BARS = 12


def plot_pulls(fit: Fit, nuisances: Sequence[str], path: PathLike) -> None:
    """Draw the nuisances' fitted values and errors, and save the figure at ``path``."""

    def surprise(name: str) -> float:
        return abs(fit.parameters[name]) + abs(1 - fit.errors[name])

    names = sorted(nuisances, key=surprise, reverse=True)[:_MOST_LINES]
    with figure(path, size=(6.2, 1.4 + 0.28 * len(names))) as (_, (panel,)):
        if not names:
            return note(panel, "No nuisances.")
        panel.axvspan(-1, 1, color="#e8e8e8")
        values, errors = ([source[n] for n in names] for source in (fit.parameters, fit.errors))
        panel.errorbar(values, range(len(names)), xerr=errors, fmt="o", color="black")
        _name_rows(panel, names)
        panel.set_xlabel("pull and post-fit error (grey: a Gaussian prior)")


def plot_correlations(fit: Fit, path: PathLike) -> None:
    """Draw a fit's correlation matrix, and save the figure at ``path``."""
    matrix, names = np.array(fit.correlations), np.array(list(fit.errors))
    strongest = np.abs(matrix - np.eye(len(names))).max(axis=0)
    kept = np.sort(np.argsort(-strongest, kind="stable")[:_MOST_LINES])
    side = 3.2 + 0.24 * len(kept)
    with figure(path, size=(side + 1, side)) as (page, (panel,)):
        page.colorbar(panel.imshow(matrix[np.ix_(kept, kept)], vmin=-1, vmax=1, cmap="RdBu_r"))
        panel.set_xticks(range(len(kept)), names[kept], rotation=90)
        _name_rows(panel, names[kept])
        panel.set_title("correlations" + " (minimum not parabolic)" * (not fit.accurate_errors))


def plot_impacts(ranked: Mapping[str, Sequence[Impact]], path: PathLike) -> None:
    """Draw each POI's largest impacts, and save the figure at ``path``."""
    with figure(path, len(ranked)) as (_, panels):
        for panel, (poi, entries) in zip(panels, ranked.items(), strict=True):
            shown = entries[:_MOST_BARS]
            for side, colour, label in (("up", COLOURS[0], "+1σ"), ("down", COLOURS[1], "−1σ")):
                shifts = [getattr(entry, side) for entry in shown]
                panel.barh(range(len(shown)), shifts, color=colour, alpha=0.8, label=label)
            _name_rows(panel, [e.nuisance + " (fit failed)" * (not e.converged) for e in shown])
            panel.set_xlabel(f"shift of {poi}")
            panel.locator_params(axis="x", nbins=4)
        panels[0].legend(loc="lower right")


def plot_breakdown(parts: Mapping[str, Breakdown], path: PathLike) -> None:
    """Draw the parts of each POI's uncertainty, and save the figure at ``path``."""
    with figure(path, len(parts)) as (_, panels):
        for panel, (poi, entry) in zip(panels, parts.items(), strict=True):
            if entry.total is None:
                note(panel, f"{poi} is unbounded.")
                continue
            sizes = sorted(
                ((size or 0.0, name) for name, size in entry.parts.items()), reverse=True
            )
            rows = [(entry.total, "total"), *sizes[:_MOST_BARS]]
            colours = ["black", *[COLOURS[0]] * len(rows[1:])]
            panel.barh(range(len(rows)), [size for size, _ in rows], color=colours)
            _name_rows(panel, [name for _, name in rows])
            panel.set_xlabel(f"uncertainty on {poi}")
            panel.locator_params(axis="x", nbins=4)


def _name_rows(panel: Any, names: Any) -> None:
    panel.set_yticks(range(len(names)), names)
    panel.set_ylim(max(len(names), 1) - 0.5, -0.5)
