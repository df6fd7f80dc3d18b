"""Intervals and directions as text."""

from collections.abc import Mapping, Sequence
from typing import Any


def interval_text(pieces: Sequence[Mapping[str, Any]]) -> str:
    """Return an interval's pieces as text, such as ``[-1, 1] ∪ [3, ∞)``."""

    def piece_text(piece: Mapping[str, Any]) -> str:
        if piece["low"] is None and piece["high"] is None:
            return "no limit"
        low = "(−∞" if piece["low"] is None else f"[{piece['low']:.3g}"
        high = "∞)" if piece["high"] is None else f"{piece['high']:.3g}]"
        return f"{low}, {high}" + " (not certain)" * (not piece["converged"])

    return " ∪ ".join(map(piece_text, pieces)) or "empty"


def interval_table(
    entries: Sequence[Mapping[str, Any]], key: str = "pieces", best_fits: bool = False
) -> list[list[str]]:
    """Return a header and one row of text for each POI, from the intervals' entries."""
    cells, several = {}, len({entry["poi"] for entry in entries}) > 1
    for entry in entries:
        others = f", others {entry['other_pois']}" * several
        if best_fits:
            cells[entry["poi"], f"best fit{others}"] = best_fit_text(entry)
        cells[entry["poi"], f"{entry['level']}%{others}"] = interval_text(entry[key])
    pois, columns = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    rows = [[poi, *(cells[poi, column] for column in columns)] for poi in pois]
    return [["POI", *columns], *rows]


def best_fit_text(entry: Mapping[str, Any]) -> str:
    """Return an entry's best fit, or a dash if the data has no say in it."""
    ends = (piece[side] for piece in entry["pieces"] for side in ("low", "high"))
    return "–" if all(end is None for end in ends) else f"{entry['best_fit']:.3g}"


def number_text(value: float | None) -> str:
    """Return a limit to three digits, or `none`."""
    return "none" if value is None else f"{value:.3g}"


def direction_text(components: Mapping[str, float]) -> str:
    """Return a direction as text, such as ``0.97 a − 0.24 b``, less what is negligible in it."""
    largest = max(map(abs, components.values()))
    ranked = sorted(components.items(), key=lambda pair: -abs(pair[1]))
    terms = (
        f"{'−' if v < 0 else '+'} {abs(v):.3g} {poi}"
        for poi, v in ranked
        if abs(v) > 1e-4 * largest
    )
    return " ".join(terms).removeprefix("+ ")


def aligned(table: Sequence[Sequence[str]]) -> str:
    """Return a table of text as lines whose columns line up."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
