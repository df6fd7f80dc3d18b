"""The numbers in a CSV file, as programs and spreadsheets write it."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from refinable.errors import RefinableError
from refinable.inputs.files import open_text
from refinable.inputs.headers import require_distinct

Row = tuple[int, list[str]]
"""A line number and the cells on that line."""

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 1000, 4_000_000
_CHUNK_CELLS = 500_000
_DELIMITERS = ("\t", ";", "|", ",", " ")
_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(
    ("", "na", "n/a", "#n/a", "null", "none"), np.nan
)
_DECIMAL_COMMA = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")
_SPREADSHEET_ERROR = re.compile(r"#\S+[!?]|#N/?[ADV]", re.I)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))


class CsvText:
    """Finds the delimiter, the header and the numeric columns in the first lines."""

    def __init__(self, location: str) -> None:
        self.location = location
        with open_text(location) as lines:
            start = lines.readlines(_SAMPLE_CHARACTERS)[:_SAMPLE_LINES]
        self.delimiter = max(_DELIMITERS, key=lambda mark: self._fitness(start, mark))
        rows = list(self._rows(start, self.delimiter))
        self.header_line, self.header = self._find_header(rows)
        data = list(self._data(rows))
        self.is_empty = not data
        self.decimal_comma = self._has_decimal_comma(data)
        numeric = [
            index
            for index, name in enumerate(self.header)
            if name and _is_numeric([cells[index] for _, cells in data])
        ]
        require_distinct((self.header[index] for index in numeric), location)
        self.columns = {self.header[index]: index for index in numeric}
        self.labels = {name: i for i, name in enumerate(self.header) if name and i not in numeric}
        if garbled := [name for name in self.columns if "\ufffd" in name]:
            raise RefinableError(
                f"{location}: the column name {garbled[0]} is not UTF-8. Save the file as UTF-8."
            )

    def batches(self, size: int, names: Sequence[str]) -> Iterator[list[Any]]:
        """Yield the columns ``names``, as numbers or as text, at most ``size`` rows at a time."""
        size = min(size, _CHUNK_CELLS // len(self.header) + 1)
        with open_text(self.location) as lines:
            data = self._data(self._rows(lines, self.delimiter))
            while rows := list(islice(data, size)):
                yield [
                    self._column(rows, name, self.columns[name])
                    if name in self.columns
                    else [_clean(cells[self.labels[name]]) for _, cells in rows]
                    for name in names
                ]

    def _rows(self, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
        cleaned = (line.strip(" \n") + "\n" if delimiter == " " else line for line in lines)
        reader = csv.reader(cleaned, delimiter=delimiter, skipinitialspace=True)
        try:
            for cells in reader:
                if "".join(cells).strip().strip("\x1a"):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise RefinableError(f"{self.location}, line {reader.line_num}: {error}.") from None

    def _fitness(self, lines: list[str], delimiter: str) -> tuple[bool, int]:
        """The right delimiter gives a header as wide as the rows, and the most numbers."""
        rows = [cells for _, cells in self._rows(lines[:50], delimiter)]
        widths = Counter(len(cells) for cells in rows if any(map(_is_number, cells)))
        width = widths.most_common(1)[0][0] if widths else max(map(len, rows), default=0)
        has_header = any(len(cells) == width and not any(map(_is_number, cells)) for cells in rows)
        numbers = sum(map(_is_number, (cell for cells in rows for cell in cells)))
        return has_header and numbers > 0, numbers or width

    def _find_header(self, rows: list[Row]) -> Row:
        """The widest line before the numbers start; titles and notes above it are narrower."""

        def is_data(cells: list[str]) -> bool:
            return not _is_comment(cells) and any(map(_is_number, cells))

        def filled(row: Row) -> int:
            return sum(bool(cell.strip()) for cell in row[1])

        width = max((filled(row) for row in rows if is_data(row[1])), default=0)
        first = next(
            (i for i, row in enumerate(rows) if is_data(row[1]) and 2 * filled(row) > width),
            len(rows),
        )
        above = rows[:first]
        # numpy.savetxt writes its header as a comment.
        candidates = [row for row in above if not _is_comment(row[1])] or above[-1:]
        if not candidates:
            raise RefinableError(
                f"{self.location} has no line of column names above its numbers. Add one."
            )
        line, cells = max(candidates, key=filled)
        names = [unicodedata.normalize("NFC", _clean(cell)) for cell in cells]
        names[0] = names[0].lstrip("# ")
        return line, names[1:] if self.delimiter == " " and not names[0] else names

    def _data(self, rows: Iterable[Row]) -> Iterator[Row]:
        width = len(self.header)
        named = max((index + 1 for index, name in enumerate(self.header) if name), default=0)
        for line, cells in rows:
            if line <= self.header_line or _is_comment(cells):
                continue
            if len(cells) < named or "".join(cells[named:]).strip():
                raise RefinableError(
                    f"{self.location}, line {line}: {len(cells)} values under {named} column "
                    "names. Correct or remove the line; the file may be truncated."
                )
            # Files that were concatenated repeat their header.
            if _clean(cells[0]) != self.header[0] or list(map(_clean, cells)) != self.header:
                yield line, cells + [""] * (width - len(cells))

    def _has_decimal_comma(self, data: list[Row]) -> bool:
        cells = [(line, _clean(cell)) for line, row in data for cell in row]
        commas = [(line, cell) for line, cell in cells if _DECIMAL_COMMA.fullmatch(cell)]
        if commas and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
            raise RefinableError(
                f"{self.location}, line {commas[0][0]}: the comma in {commas[0][1]} may mark "
                "decimals or thousands. Save the file with decimal points and no separators."
            )
        return bool(commas)

    def _column(self, rows: list[Row], name: str, index: int) -> NDArray[np.float64]:
        cells = [row[index] for _, row in rows]
        if not self.decimal_comma and "_" not in "".join(cells):
            try:
                return np.array(cells, dtype=np.float64)
            except ValueError:
                pass
        values = [_number(cell, self.decimal_comma) for cell in cells]
        if None in values:
            at = values.index(None)
            mark = "comma, as elsewhere in the file" if self.decimal_comma else "point"
            raise RefinableError(
                f"{self.location}, line {rows[at][0]}: {cells[at][:40]!r} in the column {name} is "
                f"not a number. Write it with a decimal {mark}, or remove the line."
            )
        return np.array(values, dtype=np.float64)


def _clean(cell: str) -> str:
    return cell.translate(_INVISIBLE).strip()


def _is_comment(cells: Sequence[str]) -> bool:
    first = cells[0].strip()
    if not first.startswith("#") or _SPREADSHEET_ERROR.fullmatch(first):
        return False
    # A spreadsheet fills a cell that is too narrow with #.
    return not (first.startswith("##") and not first.strip("#") and any(map(_is_number, cells)))


def _number(cell: str, decimal_comma: bool) -> float | None:
    text = _clean(cell).lower().replace("−", "-")
    if text in _WORDS:
        return _WORDS[text]
    if "_" in text or (decimal_comma and "." in text):
        return None
    try:
        return float(text.replace(",", ".") if decimal_comma else text)
    except ValueError:
        return None


def _is_number(cell: str) -> bool:
    return any(map(str.isdigit, cell)) and any(
        _number(cell, decimal_comma) is not None for decimal_comma in (False, True)
    )


def _is_numeric(cells: list[str]) -> bool:
    """A column of text is left out. One number makes it numeric, so that typos are reported."""
    return any(map(_is_number, cells)) or all(_number(cell, False) is not None for cell in cells)
