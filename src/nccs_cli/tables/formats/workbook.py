"""Excel workbooks. A sheet is read whole, as text, and its header found as in a text file."""

from __future__ import annotations

import re
import zipfile
from collections.abc import Collection
from pathlib import Path

import fastexcel
import polars as pl

from nccs_cli.errors import NccsError
from nccs_cli.options import Reading
from nccs_cli.runtime.messages import Messages, counted, listed, quoted
from nccs_cli.tables.formats.frames import FrameTable
from nccs_cli.tables.text.header import ROWS_TO_SEE, Header, find_header, warn_of_total
from nccs_cli.target.region import fold

_LARGEST_UNPACKED = 2 * 2**30
_ERROR_CELL = re.compile(rb"<v>(#(?:DIV/0|VALUE|REF|NUM|NULL)!|#NAME\?)</v>")


def open_workbook(
    name: str, path: Path, options: Reading, expected: Collection[str], messages: Messages
) -> FrameTable:
    """The sheet that `--sheet` names, or else the only one that has the `expected` columns."""
    try:
        _check_archive(name, path, messages)
        book = fastexcel.read_excel(path.read_bytes())
        sheets = {sheet: _cells(book, sheet) for sheet in _sheets(name, book, options.sheet)}
    except (fastexcel.FastExcelError, zipfile.BadZipFile, pl.exceptions.PanicException) as error:
        raise NccsError(
            f"could not read {name} as a workbook: {str(error).splitlines()[0]}\n"
            "If it is a zip archive, unpack it. Otherwise save it again as .xlsx or CSV."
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
    header.accept(name, expected, messages)
    cells = sheets[sheet].slice(header.first_data)
    warn_of_total(name, sheets[sheet].tail(1).fill_null("").row(0), messages)
    titles = header.cells + [""] * (cells.width - len(header.cells))
    used = [
        place
        for place, title in enumerate(titles)
        if title.strip() or cells.to_series(place).is_not_null().any()
    ]
    table = FrameTable.of(name, cells.select(pl.nth(used)), [titles[place] for place in used])
    table.is_workbook = True
    return table


def _check_archive(name: str, path: Path, messages: Messages) -> None:
    """fastexcel reads an error cell as a blank, so those are looked for in the XML."""
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > _LARGEST_UNPACKED:
            raise NccsError(f"{name} unpacks to more than the limit of 2 GB.\nSave it as CSV.")
        sheets = (part for part in archive.namelist() if part.startswith("xl/worksheets/"))
        errors = [error for part in sheets for error in _ERROR_CELL.findall(archive.read(part))]
    if errors:
        example = errors[0].decode(errors="replace")
        messages.warn(
            f"{name}: {counted(len(errors), 'error cell')}, such as {example}, read as blank."
        )


def _sheets(name: str, book: fastexcel.ExcelReader, wanted: str | None) -> list[str]:
    names = book.sheet_names
    if wanted is None:
        return [s for s in names if book.load_sheet(s, n_rows=1).visible == "visible"] or names
    numbered = {str(number): sheet for number, sheet in enumerate(names, 1)}
    sheet = (numbered | {fold(sheet): sheet for sheet in names}).get(fold(wanted))
    if sheet is None:
        raise NccsError(
            f"{name} has no sheet {quoted(wanted)}.\nIts sheets are {listed(names, 20)}."
        )
    return [sheet]


def _cells(book: fastexcel.ExcelReader, sheet: str) -> pl.DataFrame:
    """The rows that are not empty, as text.

    fastexcel prints numbers with nine decimals, which turns 1e-12 into 0. So the sheet is read as
    numbers too, and those replace any text that lost digits.
    """
    text = book.load_sheet(sheet, header_row=None, dtypes="string").to_polars()
    numbers = book.load_sheet(sheet, header_row=None, dtypes="float").to_polars()
    if text.is_empty():
        return text
    columns = []
    for cells, exact in zip(text, numbers, strict=True):
        rounded = (cells.cast(pl.Float64, strict=False) != exact).fill_null(False)
        cells = exact.cast(pl.String).zip_with(rounded, cells).alias(cells.name)
        cells = cells.str.replace(r"^(\d{4}-\d\d-\d\d) 00:00:00$", "$1")
        columns.append(cells.set((cells.str.strip_chars() == "").fill_null(False), None))
    return pl.DataFrame(columns).filter(pl.any_horizontal(pl.all().is_not_null()))


def _header(cells: pl.DataFrame, expected: Collection[str], no_header: bool) -> Header:
    return find_header(cells.head(ROWS_TO_SEE).fill_null("").rows(), expected, no_header)
