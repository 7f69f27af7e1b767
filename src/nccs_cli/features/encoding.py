"""Rows to a matrix. A row's numbers depend on that row and the schema alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from nccs_cli.features.schema import Column, Schema
from nccs_cli.runtime.messages import Messages, counted, quoted
from nccs_cli.stats.arrays import Mask, Matrix
from nccs_cli.tables.cells import Cells
from nccs_cli.tables.values import DecimalMark, Parsed, as_numbers


@dataclass(frozen=True)
class Fault:
    """Rows that cannot be used because of their cell in one column."""

    column: str
    problem: str
    rows: Mask


@dataclass(frozen=True)
class Unseen:
    """Cells of one column whose level the training rows did not have."""

    count: int
    example: str


@dataclass
class Encoded:
    """A matrix stored by column, and what was wrong on the way to it."""

    matrix: Matrix
    faults: list[Fault] = field(default_factory=list)
    unseen: dict[str, Unseen] = field(default_factory=dict)

    def count_featureless(self) -> int:
        """The rows in which all of several features are missing, such as a row of units."""
        if self.matrix.shape[1] < 2:
            return 0
        suspects = np.flatnonzero(np.isnan(self.matrix[:, 0]) & np.isnan(self.matrix[:, -1]))
        for fault in self.faults:
            suspects = suspects[~fault.rows[suspects]]
        return int(np.isnan(self.matrix[suspects]).all(axis=1).sum())


def encode(schema: Schema, cells: Cells, molecules: Matrix | None = None) -> Encoded:
    """`molecules` holds the rows' molecular features, if the schema has any."""
    encoded = Encoded(np.empty((len(cells), len(schema.names)), dtype=np.float32, order="F"))
    for place, column in enumerate(schema.columns):
        values, stray = _parse(column, cells)
        with np.errstate(over="ignore"):
            encoded.matrix[:, place] = values
        if not stray.any():
            continue
        if column.kind == "category":
            example = cells.labels(column.name)[int(stray.argmax())]
            encoded.unseen[column.name] = Unseen(int(stray.sum()), example)
        else:
            problem = "not an ISO date" if column.kind == "date" else "not a number"
            encoded.faults.append(Fault(column.name, problem, stray))
    if molecules is not None:
        encoded.matrix[:, len(schema.columns) :] = molecules
    return encoded


def reasons(faults: list[Fault], cells: Cells) -> pl.Series:
    """For each row, its first fault in words, or null."""
    found = pl.repeat(None, len(cells), dtype=pl.String, eager=True)
    for fault in reversed(faults):
        cell = (": " + cells.text(fault.column).str.head(60).replace("", None)).fill_null("")
        reason = f"{quoted(fault.column)} is {fault.problem}" + cell
        found = reason.zip_with(pl.Series(fault.rows), found)
    return found.alias("reason")


def report_unseen(unseen: Mapping[str, Unseen], noun: str, messages: Messages) -> None:
    for column, levels in unseen.items():
        messages.warn(
            f"{quoted(column)} has a level that the model has not seen, such as "
            f"{quoted(levels.example, 60)}, in {counted(levels.count, noun)}. It counts as missing."
        )


def _parse(column: Column, cells: Cells) -> Parsed:
    def numbers(series: pl.Series, mark: DecimalMark) -> Parsed:
        if series.dtype == pl.Float32:
            return Parsed(series.to_numpy(), np.zeros(len(series), dtype=bool))
        return as_numbers(series, mark, booleans=column.kind == "boolean")

    if column.kind == "date":
        return cells.days(column.name)
    if column.kind != "category":
        return cells.parse(column.name, numbers)
    labels = cells.labels(column.name)
    codes = labels.cast(pl.Enum(column.levels), strict=False).to_physical()
    unseen = codes.is_null() & labels.is_not_null()
    return Parsed(codes.cast(pl.Float64).to_numpy(), unseen.to_numpy())
