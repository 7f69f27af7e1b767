"""Deciding, once per file, whether a point or a comma is the decimal mark."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from nccs_cli.errors import NccsError
from nccs_cli.runtime.messages import Messages, quoted
from nccs_cli.tables.table import Block, Table
from nccs_cli.tables.units import KNOWN_UNIT
from nccs_cli.tables.values import PLUS_MINUS, DecimalMark

# Fixed, so that the answer does not depend on --batch-size.
_CELLS_PER_LOOK = 50_000
# One stray cell must not multiply a whole column by a thousand.
_MOST_CELLS_PER_WITNESS = 20
_AFTER = f"({KNOWN_UNIT})?\\s*\\(?{PLUS_MINUS}.*|{KNOWN_UNIT}"
_SIGN = r"^\s*[<>≤≥~=]*\s*[+\-−–]?"


@dataclass(frozen=True)
class _Evidence:
    """For each mark: the cells that need it as the decimal one, and those that fit either role."""

    needs: Counter[str] = field(default_factory=Counter)
    either: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)

    def __add__(self, later: _Evidence) -> _Evidence:
        examples = later.examples | self.examples
        return _Evidence(self.needs + later.needs, self.either + later.either, examples)


def decimal_mark(
    table: Table, columns: Sequence[str], given: str | None, messages: Messages
) -> DecimalMark:
    """The mark of the numbers in `columns`. Reads on until some cell settles it."""
    mark = given or _detect(table, columns, messages)
    return "." if mark == "." else "either" if table.is_workbook else ","


def _detect(table: Table, columns: Sequence[str], messages: Messages) -> str:
    found = _search(table, columns)
    # A semicolon is the separator of the countries that write one thousand as 1.000.
    doubtful = [m for m in (",." if table.separator == ";" else ",") if found.either[m]]
    whole = [name for name in table.columns if name not in table.ragged]
    needs = found.needs or (_search(table, whole).needs if doubtful else Counter())
    mark, grouping = (",", ".") if needs[","] > needs["."] else (".", ",")
    outvoted = found.either[grouping] > _MOST_CELLS_PER_WITNESS * needs[mark]
    if (doubtful and not needs) or outvoted:
        raise NccsError(
            f"{table.name}, {found.examples[grouping if outvoted else doubtful[0]]}: the file does "
            "not show whether that is a decimal mark or a thousands separator.\n"
            'Pass --decimal "." or --decimal ",".'
        )
    if mark == ",":
        messages.note(f"{table.name}: read commas as decimal marks (override with --decimal).")
    if found.either[grouping]:
        say = messages.note if found.needs else messages.warn
        place = f"{table.name}, {found.examples[grouping]}"
        say(f"{place}: read as thousands (override with --decimal).")
    return mark


def _search(table: Table, columns: Sequence[str]) -> _Evidence:
    found, text = _Evidence(), [name for name in columns if table.schema[name] == pl.String]
    for block in table.blocks(max(_CELLS_PER_LOOK // len(text), 20)) if text else ():
        if block.may_hold_decimal_marks():
            found += _look(table, block, text)
            if found.needs:
                break
    return found


def _look(table: Table, block: Block, columns: Sequence[str]) -> _Evidence:
    rows, found = block.read(columns), _Evidence()
    cells = pl.concat([column.alias("cell") for column in rows.frame], rechunk=True)

    # The pattern of units takes milliseconds to compile, which plain numbers need not pay.
    bare = cells
    if cells.str.contains(rf"{_SIGN}\d*[.,][\d.,]+\s*([^\d\s.,eE]|e[qV])").any():
        bare = cells.str.replace(rf"(\d)\s*({_AFTER})\s*$", "$1")

    def fit(pattern: str) -> pl.Series:
        return bare.str.contains(rf"{_SIGN}({pattern})\s*$").fill_null(False)

    # A workbook's real numbers always read with a point, so those show nothing about its text.
    for mark, other in [(",", ".")] if table.is_workbook else [(",", "."), (".", ",")]:
        either = fit(rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}")
        decimal = rf"[\d{other}'’ \u00a0\u202f]*[{mark}]\d+([eE][+\-−]?\d+)?"
        grouped = rf"[1-9]\d{{0,2}}([{other}]\d{{3}}){{2,}}"
        found.needs[mark] = int((fit(f"{decimal}|{grouped}") & ~either).sum())
        found.either[mark] = int(either.sum())
        if either.any():
            place = int(either.arg_true()[0])
            column, row = divmod(place, rows.frame.height)
            found.examples[mark] = (
                f"row {block.first_row + rows.offsets[row] + 1:,}, "
                f"column {quoted(columns[column])} holds {quoted(cells[place])}"
            )
    return found
