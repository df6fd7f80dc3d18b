"""Intervals as text."""

from collections.abc import Mapping, Sequence
from typing import Any


def interval_text(pieces: Sequence[Mapping[str, Any]]) -> str:
    def piece_text(piece: Mapping[str, Any]) -> str:
        low = "(−∞" if piece["low"] is None else f"[{piece['low']:.3g}"
        high = "∞)" if piece["high"] is None else f"{piece['high']:.3g}]"
        return f"{low}, {high}" + " (fit failed)" * (not piece["converged"])

    return " ∪ ".join(map(piece_text, pieces)) or "empty"


def interval_table(entries: Sequence[Mapping[str, Any]], key: str = "pieces") -> list[list[str]]:
    """A header, then one row for each POI."""
    cells = {(e["poi"], f"{e['level']}%, others {e['other_pois']}"): e[key] for e in entries}
    pois, columns = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    rows = [[poi, *(interval_text(cells[poi, column]) for column in columns)] for poi in pois]
    return [["POI", *columns], *rows]


def aligned(table: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
