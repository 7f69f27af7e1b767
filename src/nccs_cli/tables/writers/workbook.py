"""Rows as one worksheet. Text is saved as text, so no id turns into a number, date or formula."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from datetime import date, datetime
from typing import IO, Any

import polars as pl
import xlsxwriter
from xlsxwriter.exceptions import FileCreateError

from nccs_cli.errors import NccsError
from nccs_cli.runtime.files import Scratch
from nccs_cli.runtime.messages import quoted
from nccs_cli.tables.values import as_text

MOST_ROWS, _MOST_COLUMNS, _LONGEST_TEXT = 2**20 - 1, 2**14, 2**15 - 1
# Excel keeps 15 digits, and takes 1900 for a leap year.
_LARGEST_EXACT, _FIRST_DAY = 10**15, date(1900, 3, 1)
_OTHER_FORMATS = "Write .csv or .parquet instead"


def check_size(rows: int, columns: int) -> None:
    for count, most, what in (rows, MOST_ROWS, "rows"), (columns, _MOST_COLUMNS, "columns"):
        if count > most:
            raise NccsError(
                f"the output has {count:,} {what}, and a worksheet holds at most {most:,}.\n"
                f"{_OTHER_FORMATS}."
            )


def write_workbook(frames: Iterable[pl.DataFrame], schema: pl.Schema, stream: IO[bytes]) -> None:
    """Rows go to scratch space as they come, so memory stays flat."""
    with Scratch() as scratch:
        options = {"constant_memory": True, "tmpdir": str(scratch.folder), "use_zip64": True}
        book = xlsxwriter.Workbook(stream, options)
        # With a fixed date, the same rows give the same bytes.
        book.set_properties({"created": datetime(2000, 1, 1)})
        sheet = _Sheet(book, schema.names())
        scratch.callback(sheet.cells._opt_close)
        for frame in frames:
            sheet.add(frame)
        try:
            book.close()
        except FileCreateError as error:
            raise error.args[0] from None


class _Sheet:
    def __init__(self, book: Any, names: list[str]) -> None:
        self.cells, self.names, self.row = book.add_worksheet("nccs"), names, 0
        self.day = book.add_format({"num_format": "yyyy-mm-dd"})
        self.moment = book.add_format({"num_format": "yyyy-mm-dd hh:mm:ss"})
        check_size(0, len(names))
        self.cells.freeze_panes(1, 0)
        for place, name in enumerate(names):
            self.cells.set_column(place, place, min(max(len(name) + 2, 12), 40))
            self._text(place, name)

    def add(self, frame: pl.DataFrame) -> None:
        check_size(self.row + frame.height, frame.width)
        writers, columns = zip(*map(self._writer, frame), strict=True)
        for row in zip(*columns, strict=True):
            self.row += 1
            for place, cell in enumerate(row):
                if cell is not None:
                    writers[place](place, cell)

    def _writer(self, column: pl.Series) -> tuple[Callable[[int, Any], object], pl.Series]:
        dtype = column.dtype
        if dtype == pl.Boolean:
            return lambda place, cell: self.cells.write_boolean(self.row, place, cell), column
        if dtype.is_numeric():
            return self._number, as_text(column).cast(pl.Float64) if dtype == pl.Float32 else column
        if dtype == pl.Date or (isinstance(dtype, pl.Datetime) and not dtype.time_zone):
            return self._date, column
        return self._text, column if dtype == pl.String else as_text(column)

    def _number(self, place: int, cell: Any) -> None:
        is_exact = isinstance(cell, float) or len(str(cell).strip("-0").replace(".", "")) <= 15
        if (
            math.isfinite(cell)
            and is_exact
            and (isinstance(cell, float) or abs(cell) < _LARGEST_EXACT)
        ):
            self.cells.write_number(self.row, place, float(cell))
        else:
            self._text(place, str(cell))

    def _date(self, place: int, cell: date) -> None:
        if cell.toordinal() < _FIRST_DAY.toordinal():
            self._text(place, str(cell))
        else:
            style = self.moment if isinstance(cell, datetime) else self.day
            self.cells.write_datetime(self.row, place, cell, style)

    def _text(self, place: int, cell: str) -> None:
        if len(cell) > _LONGEST_TEXT:
            raise NccsError(
                f"output row {self.row:,}, column {quoted(self.names[place])} has {len(cell):,} "
                f"characters, and a worksheet's cell holds at most {_LONGEST_TEXT:,}.\n"
                f"{_OTHER_FORMATS}, or leave that column out with --keep."
            )
        if cell.startswith("<r>") and cell.endswith("</r>"):
            # XlsxWriter would take this for XML of its own.
            self.cells.write_rich_string(self.row, place, cell[:1], cell[1:2], cell[2:])
        else:
            self.cells.write_string(self.row, place, cell)
