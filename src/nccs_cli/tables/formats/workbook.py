"""Excel workbooks. A sheet is read whole, as text, and its header found as in a text file."""

from __future__ import annotations

import logging
import zipfile
import zlib
from collections.abc import Collection
from datetime import date
from pathlib import Path

import fastexcel
import polars as pl

from nccs_cli.errors import NccsError
from nccs_cli.options import Reading
from nccs_cli.runtime.messages import Messages, listed, quoted
from nccs_cli.tables.formats.frames import FrameTable
from nccs_cli.tables.formats.workbook_parts import Parts
from nccs_cli.tables.text.header import ROWS_TO_SEE, Header, find_header, warn_of_total
from nccs_cli.target.region import fold

_UNREADABLE = (
    fastexcel.FastExcelError,
    zipfile.BadZipFile,
    zlib.error,
    pl.exceptions.PanicException,
)
_CELLS_TO_SEE = 300_000

# It logs each column whose type it cannot guess, and Python would print that.
logging.getLogger("fastexcel").addHandler(logging.NullHandler())


def open_workbook(
    name: str, path: Path, options: Reading, expected: Collection[str], messages: Messages
) -> FrameTable:
    """The sheet that `--sheet` names, or else the only one that has the `expected` columns."""
    try:
        parts = Parts.of(name, path.read_bytes())
        book, sheets = fastexcel.read_excel(parts.data), {}
        for sheet in _sheets(name, book, parts.hidden, options.sheet):
            parts.check(name, sheet)
            sheets[sheet] = _cells(book, sheet, counts_from_1904=parts.counts_from_1904)
    except _UNREADABLE as error:
        raise NccsError(
            f"could not read {name} as a workbook: {str(error).splitlines()[0]}\n"
            "Save it again as .xlsx or CSV."
        ) from None
    headers = {
        sheet: _header(cells, expected, options.no_header)
        for sheet, cells in sheets.items()
        if cells.height
    }
    if not headers:
        raise NccsError(f"{name} is empty.\nIt needs a header row, then the data.")
    sheet = max(headers, key=lambda sheet: headers[sheet].found)
    header = headers[sheet]
    rivals = [other for other in headers if other != sheet and headers[other].found == header.found]
    if rivals:
        messages.warn(
            f"{name}: read only the sheet {quoted(sheet)}, not {listed(rivals)} (--sheet)."
        )
    elif len(sheets) > 1:
        messages.note(f"{name}: read the sheet {quoted(sheet)} (override with --sheet).")
    parts.report_errors(name, sheet, messages)
    header.accept(name, expected, messages)
    cells = sheets[sheet].slice(header.first_data)
    warn_of_total(name, [cell or "" for cell in sheets[sheet].row(-1)], messages)
    titles = header.cells + [""] * (cells.width - len(header.cells))
    used = [
        place
        for place, title in enumerate(titles)
        if title.strip() or cells.to_series(place).count()
    ]
    table = FrameTable.of(name, cells.select(pl.nth(used)), [titles[place] for place in used])
    table.is_workbook = True
    return table


def _sheets(
    name: str, book: fastexcel.ExcelReader, hidden: Collection[str] | None, wanted: str | None
) -> list[str]:
    names = book.sheet_names
    if wanted is None:
        if hidden is None:
            hidden = [s for s in names if book.load_sheet(s, n_rows=1).visible != "visible"]
        return [sheet for sheet in names if sheet not in hidden] or names
    numbered = {str(number): sheet for number, sheet in enumerate(names, 1)}
    sheet = (numbered | {fold(sheet): sheet for sheet in names}).get(fold(wanted))
    if sheet is None:
        raise NccsError(
            f"{name} has no sheet {quoted(wanted)}.\nIts sheets are {listed(names, 20)}."
        )
    return [sheet]


def _cells(book: fastexcel.ExcelReader, sheet: str, *, counts_from_1904: bool) -> pl.DataFrame:
    """The rows that are not empty, as text.

    fastexcel prints numbers with nine decimals, which turns 1e-12 into 0. So the sheet is read as
    numbers too, and those replace any text that lost digits. It also puts a date before a time of
    day or a duration: the day from which the workbook counts.
    """
    text = book.load_sheet(sheet, header_row=None, dtypes="string").to_polars()
    # One stray value can make a sheet mostly empty rows and columns.
    names, used = text.columns, [place for place, cells in enumerate(text) if cells.count()]
    if not used:
        return pl.DataFrame()
    text = text[:, used]
    filled = text.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    text = text.filter(filled)
    numbers = book.load_sheet(sheet, header_row=None, dtypes="float").to_polars()
    columns = []
    for cells, exact in zip(text, numbers[:, used].filter(filled), strict=True):
        rounded = (cells.cast(pl.Float64, strict=False) != exact).fill_null(False)
        cells = exact.cast(pl.String).zip_with(rounded, cells).alias(cells.name)
        cells = _without_day_zero(
            cells, date(1904, 1, 1) if counts_from_1904 else date(1899, 12, 31)
        )
        cells = cells.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "$1")
        columns.append(cells.set((cells.str.strip_chars() == "").fill_null(False), None))
    found = pl.DataFrame(columns).filter(pl.any_horizontal(pl.all().is_not_null())).to_dict()
    empty = pl.repeat(None, len(found[text.columns[0]]), dtype=pl.String, eager=True)
    return pl.DataFrame([found.get(name, empty).alias(name) for name in names])


def _without_day_zero(cells: pl.Series, zero: date) -> pl.Series:
    """Times as `14:30:00`, and in the first weeks of the calendar, durations as `36:00:00`."""
    if not cells.str.contains(r"^(1899|190[04])-").any():
        return cells
    parts = cells.str.extract_groups(r"^(\d{4}-\d\d-\d\d) (\d\d)(:\d\d:\d\d(?:\.\d+)?)$").struct
    days = (parts[0].str.to_date("%Y-%m-%d", strict=False) - zero).dt.total_days()
    hours = 24 * days + parts[1].cast(pl.Int64)
    # A whole day there is more often a real date, such as 1900-01-01, unless times stand beside it.
    is_early = days.is_between(0, 58).fill_null(False)
    if not (is_early & ((days == 0) | ~cells.str.ends_with(" 00:00:00"))).any():
        return cells
    return (
        (hours.cast(pl.String).str.zfill(2) + parts[2]).zip_with(is_early, cells).alias(cells.name)
    )


def _header(cells: pl.DataFrame, expected: Collection[str], no_header: bool) -> Header:
    rows = cells.head(min(ROWS_TO_SEE, max(_CELLS_TO_SEE // cells.width, 20))).rows()
    return find_header([[cell or "" for cell in row] for row in rows], expected, no_header)
