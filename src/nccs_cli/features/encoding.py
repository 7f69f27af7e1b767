"""Rows to a matrix. A row's numbers depend on that row and the schema alone."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
import polars as pl

from nccs_cli.features.schema import Column, Schema
from nccs_cli.runtime.messages import Messages, counted, quoted
from nccs_cli.stats.arrays import Mask, Matrix
from nccs_cli.tables.cells import Cells
from nccs_cli.tables.units import as_quantities, other_than, unit_columns
from nccs_cli.tables.values import DecimalMark, Parsed, as_numbers


@dataclass(frozen=True)
class Fault:
    """Rows that cannot be used because of their cell in one column."""

    column: str
    problem: str
    rows: Mask


@dataclass(frozen=True)
class Unseen:
    """Cells of one column that training cannot have placed: new levels, or infinite numbers."""

    count: int
    example: str
    is_infinite: bool = False

    def __add__(self, later: Unseen) -> Unseen:
        return Unseen(self.count + later.count, self.example, self.is_infinite)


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
    if molecules is not None and not schema.columns:
        return Encoded(molecules)
    encoded = Encoded(np.empty((len(cells), len(schema.names)), dtype=np.float32, order="F"))
    place = 0
    for name, same in groupby(schema.columns, key=lambda column: column.name):
        column, *more = same
        own, place = encoded.matrix[:, place : place + 1 + len(more)], place + 1 + len(more)
        with np.errstate(over="ignore"):
            if column.element is None:
                own[:, 0], stray = _parse(column, cells)
            else:
                stray = _fill_from_lists(own, cells, name)
        if (infinite := np.isinf(own)).any():
            rows = infinite.any(axis=1)
            example = cells.take(np.flatnonzero(rows)[:1]).text(name)[0]
            encoded.unseen[name] = Unseen(int(rows.sum()), example, is_infinite=True)
        if stray.any() and column.kind == "category":
            encoded.unseen[name] = Unseen(int(stray.sum()), cells.labels(name)[int(stray.argmax())])
        elif stray.any():
            encoded.faults.append(Fault(name, f"not {_kind_in_words(column, own.shape[1])}", stray))
        if column.unit:
            encoded.faults += _other_units(column.name, column.unit, cells, ~np.isnan(own[:, 0]))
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


def stated_units(schema: Schema, names: Collection[str]) -> dict[str, str]:
    """The columns of a file that `encode` should see too, since they give a feature's unit."""
    with_unit = (column.name for column in schema.columns if column.unit)
    return {found: found for name in with_unit for found in unit_columns(name, names)}


def report_unseen(unseen: Mapping[str, Unseen], noun: str, messages: Messages) -> None:
    report_infinite(unseen, noun, messages)
    for column, levels in unseen.items():
        if not levels.is_infinite:
            messages.warn(
                f"{quoted(column)} has a level that the model has not seen, such as "
                f"{quoted(levels.example, 60)}, in {counted(levels.count, noun)}. "
                "It counts as missing."
            )


def report_infinite(unseen: Mapping[str, Unseen], noun: str, messages: Messages) -> None:
    for column, cells in unseen.items():
        if cells.is_infinite:
            messages.warn(
                f"{quoted(column)} is infinite, as in {quoted(cells.example, 60)}, in "
                f"{counted(cells.count, noun)}. That counts as beyond every other value. "
                "If a calculation failed there, blank the cell."
            )


def _kind_in_words(column: Column, width: int) -> str:
    if column.element is not None:
        return f"a list of {counted(width, 'number')}"
    if column.unit:
        return f"a number in {column.unit}"
    return "an ISO date" if column.kind == "date" else "a number"


def _other_units(name: str, unit: str, cells: Cells, has_value: Mask) -> list[Fault]:
    faults = (
        Fault(column, f"not {unit}, the unit of {quoted(name)} in the model", rows & has_value)
        for column in unit_columns(name, cells.names)
        if (rows := other_than(unit, cells.units(column))).any()
        and cells.numbers(column).stray.any()
    )
    return [fault for fault in faults if fault.rows.any()]


def _fill_from_lists(matrix: Matrix, cells: Cells, name: str) -> Mask:
    """A missing list is that many missing numbers. Gives the cells that are anything else."""
    lists, width = cells.lists(name), matrix.shape[1]
    fits = (lists.list.len() == width).fill_null(False).to_numpy()
    matrix[~fits] = np.nan
    if fits.any():
        matrix[fits] = lists.filter(fits).explode().to_numpy().reshape(-1, width)
    stray = np.zeros(len(cells), dtype=bool)
    others = cells.take(np.flatnonzero(~fits)).numbers(name)
    stray[~fits] = others.stray | ~np.isnan(others.values)
    return stray


def _parse(column: Column, cells: Cells) -> Parsed:
    def numbers(series: pl.Series, mark: DecimalMark) -> Parsed:
        if series.dtype == pl.Float32:
            return Parsed(series.to_numpy(), np.zeros(len(series), dtype=bool))
        if column.unit is None:
            return as_numbers(series, mark, booleans=column.kind == "boolean")
        values, stray, units = as_quantities(series, mark)
        stray = stray | other_than(column.unit, units)
        return Parsed(np.where(stray, np.nan, values), stray)

    if column.kind == "date":
        return cells.days(column.name)
    if column.kind != "category":
        return cells.parse(column.name, numbers)
    labels = cells.labels(column.name)
    codes = labels.cast(pl.Enum(column.levels), strict=False).to_physical()
    unseen = codes.is_null() & labels.is_not_null()
    return Parsed(codes.cast(pl.Float64).to_numpy(), unseen.to_numpy())
