"""Finding the header among the first rows of a text file or a worksheet."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from nccs_cli.errors import NccsError
from nccs_cli.runtime.messages import Messages, counted, listed, quoted
from nccs_cli.tables.names import name_key

Row = Sequence[str]

ROWS_TO_SEE = 300
_TOTAL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|mean|average|avg):?", re.IGNORECASE)
# PubChem describes the columns of an assay in rows under the header.
_DESCRIPTION = re.compile(r"\s*RESULT_(TYPE|DESCR|UNIT|IS_[A-Z_]+|ATTR_[A-Z_]+)\s*")
_NUMBER = re.compile(r"\s*[+\-−]?[.,]?\d[\d.,]*([eE][+-]?\d+)?\s*")


@dataclass(frozen=True)
class Header:
    """A reading of some non-empty rows as titles, a header and data.

    `titles` rows come first, and the data starts at row `first_data`. `found` counts the expected
    names among `cells`, and `fit` is the share of the data rows that have the header's shape.
    `units` are the cells of a row under the header that gives each column's unit.
    """

    cells: list[str]
    titles: int
    first_data: int
    found: int
    fit: float
    units: Row = ()

    @property
    def merit(self) -> tuple[int, bool, float]:
        """Which of several readings to believe: the larger."""
        return self.found, len(self.cells) > 1 and self.fit >= 0.5, self.fit

    def accept(self, file: str, expected: Collection[str], messages: Messages) -> None:
        """Say what was skipped, and refuse a header that is really a row of data."""
        numbers = [cell for cell in self.cells if _NUMBER.fullmatch(cell)]
        if numbers and not self.found:
            wanted = f" that names {listed(expected, 3)}" if expected else ""
            raise NccsError(
                f"{file} has no header row{wanted}: it starts with {listed(self.cells, 4)}.\n"
                "Add a header, or pass --no-header to number the columns column_1, column_2, …"
            )
        if self.titles:
            messages.note(f"{file}: skipped {counted(self.titles, 'line')} above the table.")
        if (notes := self.first_data - self.titles - 1) > 0:
            messages.note(f"{file}: skipped {counted(notes, 'RESULT_* row')} under the header.")


def warn_of_total(file: str, last_row: Row, messages: Messages) -> None:
    """A spreadsheet's closing row of sums cannot be told from data for sure, so it stays."""
    if len(last_row) > 1 and _TOTAL.fullmatch(last_row[0].strip()):
        messages.warn(
            f"{file}: the last row starts with {quoted(last_row[0])}, and was read as data. "
            "If it sums up the others, delete it."
        )


def find_header(rows: Sequence[Row], expected: Collection[str], no_header: bool) -> Header:
    """The row that holds the most `expected` names, or else the first of the usual width."""
    if no_header:
        return _numbered(rows)
    wanted = {name_key(name) for name in expected}
    found = [len(wanted.intersection(map(name_key, row))) * (not _describes(row)) for row in rows]
    most = max(found)
    usual = Counter(map(len, rows)).most_common(1)[0][0]
    places = [place for place, count in enumerate(found) if count == most and most]
    if len(places) == 2 and _is_preamble(rows[places[0] : places[1]], rows[places[1]]):
        places = places[1:]
    places = places or [
        place
        for place, row in enumerate(rows)
        if len(row) == usual and 2 * _filled(row) > max(map(_filled, rows[-20:]))
    ]

    def looks_right(place: int) -> tuple[bool, bool, bool]:
        row, data = rows[place], rows[place + 1 :]
        is_full = 2 * _filled(row) > max(map(_filled, data[-20:]), default=0)
        return _fit(row, data) >= 0.5 and bool(data), is_full, not row[0].startswith("#")

    place = max(places[:10] or [0], key=looks_right) if most else (places or [0])[0]
    first_data = place + 1
    while first_data < len(rows) and _describes(rows[first_data]):
        first_data += 1
    header, data = rows[place], rows[first_data:]
    used = max(map(_width, [header, *(row for row in data if len(row) == len(header))]))
    stated = (row for row in rows[place + 1 : first_data] if "RESULT_UNIT" in row[:2])
    units = [cell.replace("RESULT_UNIT", "").strip() for cell in next(stated, ())]
    return Header(list(header[:used]), place, first_data, most, _fit(header, data), units)


def _describes(row: Row) -> bool:
    return any(map(_DESCRIPTION.fullmatch, row[:2]))


def _is_preamble(before: Sequence[Row], later: Row) -> bool:
    """Whether a line such as `Response:,y` names a column before the real header does."""
    is_text = not any(_NUMBER.fullmatch(cell) for cell in later)
    is_fuller = all(_filled(row) < _filled(later) for row in before)
    return is_text and later != before[0] and (is_fuller or len(before) == 1)


def _numbered(rows: Sequence[Row]) -> Header:
    """Only a lone piece of text or a comment can be told from data when there is no header."""
    titles = 0
    several = Counter(_width(row) > 1 for row in rows)[True] > len(rows) / 2
    for row in rows[:-1]:
        is_lone_text = several and _width(row) == 1 and not _NUMBER.fullmatch(row[0])
        if not (is_lone_text or row[0].startswith("#")):
            break
        titles += 1
    first, data = rows[titles], rows[titles:]
    used = max(_width(row) for row in data if len(row) == len(first))
    return Header([f"column_{n + 1}" for n in range(used)], titles, titles, 0, _fit(first, data))


def _fit(header: Row, data: Sequence[Row]) -> float:
    width = _width(header)
    fitting = sum(len(row) == len(header) or _width(row) <= width <= len(row) for row in data)
    return fitting / len(data) if data else 1.0


def _width(row: Row) -> int:
    """The number of cells, without the empty ones at the end."""
    width = len(row)
    while width and not row[width - 1].strip():
        width -= 1
    return width


def _filled(row: Row) -> int:
    return sum(bool(cell.strip()) for cell in row)
