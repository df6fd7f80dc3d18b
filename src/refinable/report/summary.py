"""Intervals, yields and directions as text."""

from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise
from math import floor, log10
from typing import Any

Pieces = Sequence[Mapping[str, Any]]

_MOST_DECIMALS = 6


def interval_text(pieces: Pieces) -> str:
    """Return an interval's pieces as text, such as ``[-1.0, 1.0] ∪ [3.0, ∞)``.

    Ends are rounded to two digits of half the shortest piece or gap.
    """
    decimals = _decimals_of(pieces)

    def end_text(end: float) -> str:
        # It must show on which side of 0 an interval ends.
        is_lost = end and not round(end, decimals)
        return f"{end:.1g}" if is_lost else _rounded(end, decimals)

    def piece_text(piece: Mapping[str, Any]) -> str:
        if piece["low"] is None and piece["high"] is None:
            return "no limit"
        low = "(−∞" if piece["low"] is None else f"[{end_text(piece['low'])}"
        high = "∞)" if piece["high"] is None else f"{end_text(piece['high'])}]"
        return f"{low}, {high}" + " (not certain)" * (not piece["converged"])

    return " ∪ ".join(map(piece_text, pieces)) or "empty"


def events_text(events: float, error: float | None = None) -> str:
    """Return a yield to two digits of its ``error``. Without one, a count is an integer."""
    if not error:
        return f"{events:,.0f}" if float(events).is_integer() else f"{events:,.1f}"
    decimals = min(_decimals(error), _MOST_DECIMALS)
    return f"{_rounded(events, decimals, ',')} ± {_rounded(error, decimals, ',')}"


def _ends(pieces: Pieces) -> list[float]:
    return [piece[side] for piece in pieces for side in ("low", "high") if piece[side] is not None]


def _decimals_of(pieces: Pieces) -> int:
    ends = _ends(pieces)
    halves = [(high - low) / 2 for low, high in pairwise(ends) if high > low]
    return _decimals(min(halves, default=max(map(abs, ends), default=0.0) / 10 or 10.0))


def _decimals(error: float) -> int:
    return 1 - floor(log10(float(f"{error:.2g}")))


def _rounded(value: float, decimals: int, grouping: str = "") -> str:
    value = round(value, decimals) + 0.0  # not -0.0
    is_tiny = decimals > _MOST_DECIMALS and abs(value) < 1e-4
    return f"{value:g}" if is_tiny else f"{value:{grouping}.{max(decimals, 0)}f}"


def interval_table(
    entries: Sequence[Mapping[str, Any]], key: str = "pieces", best_fits: bool = False
) -> list[list[str]]:
    """Return a header and one row of text for each POI, from the intervals' entries."""
    cells, several = dict[tuple[str, str], str](), len({entry["poi"] for entry in entries}) > 1
    for entry in entries:
        others = f", others {entry['other_pois']}" * several
        if best_fits:
            cells.setdefault((entry["poi"], f"best fit{others}"), best_fit_text(entry))
        cells[entry["poi"], f"{entry['level']}%{others}"] = interval_text(entry[key])
    pois, columns = (list(dict.fromkeys(names)) for names in zip(*cells, strict=True))
    rows = [[poi, *(cells[poi, column] for column in columns)] for poi in pois]
    return [["POI", *columns], *rows]


def best_fit_text(entry: Mapping[str, Any]) -> str:
    """Return an entry's best fit, or a dash if the data has no say in it."""
    pieces = entry["pieces"]
    return _rounded(entry["best_fit"], _decimals_of(pieces)) if _ends(pieces) else "–"


def number_text(value: float | None) -> str:
    """Return a limit to three digits, or `none`."""
    return "none" if value is None else f"{value:.3g}"


def direction_text(components: Mapping[str, float], most: int | None = None) -> str:
    """Return a direction as text, such as ``0.97 a − 0.24 b``, with its ``most`` largest terms."""
    if list(components.values()) == [1]:
        return next(iter(components))
    largest = max(map(abs, components.values()))
    ranked = sorted(components.items(), key=lambda pair: -abs(pair[1]))
    terms = [
        f"{'−' if v < 0 else '+'} {abs(v):.3g} {poi}"
        for poi, v in ranked
        if abs(v) > 1e-4 * largest
    ]
    left_out = len(terms) - len(terms[:most])
    return " ".join(terms[:most]).removeprefix("+ ") + f" … ({left_out} more)" * bool(left_out)


def listed(texts: Collection[str], most: int = 6, separator: str = ", ") -> str:
    """Return the first of ``texts``, and how many more there are."""
    left_out = len(texts) - most
    return separator.join(list(texts)[:most]) + f" and {left_out} more" * (left_out > 0)


def aligned(table: Sequence[Sequence[str]]) -> str:
    """Return a table of text as lines whose columns line up."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in table)
