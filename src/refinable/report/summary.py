"""Intervals as text."""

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


def interval_table(entries: Sequence[Mapping[str, Any]], key: str = "pieces") -> list[list[str]]:
    """Return a header and one row of text for each POI, from the intervals' entries."""
    cells = {(e["poi"], f"{e['level']}%, others {e['other_pois']}"): e[key] for e in entries}
    pois, columns = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    rows = [[poi, *(interval_text(cells[poi, column]) for column in columns)] for poi in pois]
    return [["POI", *columns], *rows]


def aligned(table: Sequence[Sequence[str]]) -> str:
    """Return a table of text as lines whose columns line up."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
