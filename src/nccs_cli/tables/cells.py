"""Rows from one or more files, seen column by column under the caller's names."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from nccs_cli.runtime.messages import quoted
from nccs_cli.stats.arrays import Counts
from nccs_cli.tables import values
from nccs_cli.tables.table import Rows
from nccs_cli.tables.units import Quantities, as_quantities
from nccs_cli.tables.values import DecimalMark, Parsed


@dataclass(frozen=True)
class Part:
    """Rows of one file, with their 1-based data row numbers."""

    file: str
    columns: Mapping[str, pl.Series]
    row_numbers: Counts
    mark: DecimalMark

    @classmethod
    def of(
        cls, file: str, rows: Rows, first_row: int, names: Mapping[str, str], mark: DecimalMark
    ) -> Part:
        """`names` maps the caller's name for each column to the file's."""
        columns = {ours: rows.frame.get_column(theirs) for ours, theirs in names.items()}
        return cls(file, columns, first_row + rows.offsets + 1, mark)


@dataclass(frozen=True)
class Cells:
    """Each file keeps its own types and decimal mark until a column is asked for."""

    parts: Sequence[Part]

    def __len__(self) -> int:
        return sum(len(part.row_numbers) for part in self.parts)

    def __contains__(self, name: str) -> bool:
        return name in self.parts[0].columns

    @property
    def names(self) -> list[str]:
        return list(self.parts[0].columns)

    def dtypes(self, name: str) -> list[pl.DataType]:
        return [part.columns[name].dtype for part in self.parts]

    def take(self, rows: Counts) -> Cells:
        """The rows at these ascending places."""
        parts, start = [], 0
        for part in self.parts:
            stop = start + len(part.row_numbers)
            own = rows[(rows >= start) & (rows < stop)] - start
            columns = {name: _gather(column, own) for name, column in part.columns.items()}
            parts.append(Part(part.file, columns, part.row_numbers[own], part.mark))
            start = stop
        return Cells(parts)

    def text(self, name: str) -> pl.Series:
        return pl.concat([values.as_text(part.columns[name]) for part in self.parts])

    def labels(self, name: str) -> pl.Series:
        return pl.concat([values.as_labels(part.columns[name], part.mark) for part in self.parts])

    def numbers(self, name: str, *, booleans: bool = False) -> Parsed:
        return self.parse(name, lambda c, mark: values.as_numbers(c, mark, booleans=booleans))

    def quantities(self, name: str) -> Quantities:
        return self.measure(name, as_quantities)

    def measure(
        self, name: str, parser: Callable[[pl.Series, DecimalMark], Quantities]
    ) -> Quantities:
        numbers, stray, units = zip(
            *(parser(p.columns[name], p.mark) for p in self.parts), strict=True
        )
        return Quantities(np.concatenate(numbers), np.concatenate(stray), pl.concat(units))

    def units(self, name: str) -> pl.Series:
        """A column of units, with null for each word for missing."""
        text = self.text(name)
        return text.set(
            text.str.to_lowercase().is_in(values.MISSING_NUMBERS).fill_null(False), None
        )

    def lists(self, name: str) -> pl.Series:
        return pl.concat([values.as_lists(part.columns[name]) for part in self.parts])

    def days(self, name: str) -> Parsed:
        return self.parse(name, lambda column, _mark: values.as_days(column))

    def parse(self, name: str, parser: Callable[[pl.Series, DecimalMark], Parsed]) -> Parsed:
        pieces = [parser(part.columns[name], part.mark) for part in self.parts]
        if len(pieces) == 1:
            return pieces[0]
        return Parsed(
            np.concatenate([piece.values for piece in pieces]),
            np.concatenate([piece.stray for piece in pieces]),
        )

    def locate(self, row: int) -> str:
        """`labeled.csv, row 12`, for a message."""
        part, offset = self._find(row)
        return f"{part.file}, row {part.row_numbers[offset]:,}"

    def describe(self, row: int, name: str) -> str:
        """`labeled.csv, row 12, column "x" holds "oops"`, for a message."""
        part, offset = self._find(row)
        cell = values.as_text(part.columns[name].slice(offset, 1))[0]
        holds = "is blank" if not cell else f"holds {quoted(cell, 60)}"
        return f"{self.locate(row)}, column {quoted(name)} {holds}"

    def _find(self, row: int) -> tuple[Part, int]:
        for part in self.parts:
            if row < len(part.row_numbers):
                return part, row
            row -= len(part.row_numbers)
        raise IndexError(row)


def _gather(column: pl.Series, rows: Counts) -> pl.Series:
    # Polars would take a name such as "^a$" or "*" for a pattern.
    return column.alias("cell").gather(rows)
