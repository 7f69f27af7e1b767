"""Deciding, once per file, whether a point or a comma is the decimal mark."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from nccs_cli.errors import NccsError
from nccs_cli.runtime.messages import Messages, quoted
from nccs_cli.tables.table import Block, Table
from nccs_cli.tables.values import DecimalMark

# Fixed, so that the answer does not depend on --batch-size.
_CELLS_PER_LOOK = 50_000
_SIGN = r"^\s*[<>≤≥~=]*\s*[+\-−–]?"


@dataclass(frozen=True)
class _Evidence:
    """How many cells can only be read with one mark, and the first that fits either reading."""

    points: int = 0
    commas: int = 0
    doubt: str | None = None


def decimal_mark(
    table: Table, columns: Sequence[str], given: str | None, messages: Messages
) -> DecimalMark:
    """The mark of the numbers in `columns`. Reads on until some cell settles it."""
    comma: DecimalMark = "either" if table.is_workbook else ","
    if given is not None:
        return comma if given == "," else "."
    text_columns = [name for name in table.columns if table.schema[name] == pl.String]
    wanted = [name for name in columns if table.schema[name] == pl.String]
    found = _search(table, wanted)
    if found.doubt and not found.points and not found.commas:
        elsewhere = _search(table, text_columns)
        if not elsewhere.points and not elsewhere.commas:
            raise NccsError(
                f"{table.name}, {found.doubt}: nothing in the file shows whether that is a "
                'decimal mark or a thousands separator.\nPass --decimal "." or --decimal ",".'
            )
        found = elsewhere
    if found.commas <= found.points:
        return "."
    messages.note(f"{table.name}: read commas as decimal marks (override with --decimal).")
    return comma


def _search(table: Table, columns: Sequence[str]) -> _Evidence:
    doubt = None
    rows = max(_CELLS_PER_LOOK // max(len(columns), 1), 20)
    for block in table.blocks(rows) if columns else ():
        if block.may_hold_decimal_marks():
            found = _look(table, block, columns)
            if found.points or found.commas:
                return found
            doubt = doubt or found.doubt
    return _Evidence(doubt=doubt)


def _look(table: Table, block: Block, columns: Sequence[str]) -> _Evidence:
    rows = block.read(columns)
    cells = pl.concat([column.alias("cell") for column in rows.frame], rechunk=True)

    def fit(pattern: str) -> pl.Series:
        return cells.str.contains(rf"{_SIGN}({pattern})\s*$").fill_null(False)

    def only_with(mark: str, other: str) -> int:
        decimal = rf"[\d{other}'’ \u00a0\u202f]*{mark}\d+([eE][+\-−]?\d+)?"
        grouped = rf"[1-9]\d{{0,2}}({other}\d{{3}}){{2,}}"
        return int((fit(f"{decimal}|{grouped}") & ~fit(rf"[1-9]\d{{0,2}}{mark}\d{{3}}")).sum())

    # A semicolon is the separator of the countries that write one thousand as 1.000.
    doubtful = fit(r"[1-9]\d{0,2}" + ("[.,]" if table.separator == ";" else ",") + r"\d{3}")
    doubt = None
    if doubtful.any():
        place = int(doubtful.arg_true()[0])
        column, row = divmod(place, rows.frame.height)
        doubt = (
            f"row {block.first_row + rows.offsets[row] + 1:,}, column {quoted(columns[column])} "
            f"holds {quoted(cells[place])}"
        )
    points = 0 if table.is_workbook else only_with(r"\.", ",")
    return _Evidence(points, only_with(",", r"\."), doubt)
