"""Tables whose columns have types, and frames in memory: Polars, pandas or Arrow."""

from __future__ import annotations

import os
import re
from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import polars as pl

from nccs_cli.errors import NccsError, UsageError
from nccs_cli.stats.arrays import Counts, Mask
from nccs_cli.tables.names import name_columns
from nccs_cli.tables.table import Block, Rows, Table

ROWS_TO_MEASURE = 100


class ArrowLike(Protocol):
    """A pandas frame, an Arrow table, or any other table that offers the Arrow interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


@dataclass(frozen=True, kw_only=True)
class TypedBlock(Block):
    names: list[str]

    @abstractmethod
    def _load(self, columns: Sequence[str]) -> pl.DataFrame: ...

    def read(self, columns: Sequence[str], numeric: Collection[str] = ()) -> Rows:
        frame, offsets = self._load(columns), np.arange(self.length)
        if _empty_rows(frame).any():
            offsets = np.flatnonzero(~_empty_rows(self._load(self.names)))
            frame = frame[offsets]
        return Rows(frame, offsets)

    def take(
        self, columns: Sequence[str], offsets: Counts, parsed: Rows | None = None
    ) -> pl.DataFrame:
        known = parsed.frame.to_dict() if parsed and len(parsed.offsets) == self.length else {}
        if unread := [name for name in columns if name not in known]:
            known |= self._load(unread).to_dict()
        frame = pl.DataFrame([known[name] for name in columns])
        wanted = np.zeros(self.length, dtype=bool)
        wanted[offsets] = True
        return frame.filter(wanted)


@dataclass(frozen=True, kw_only=True)
class FrameBlock(TypedBlock):
    frame: pl.DataFrame

    def _load(self, columns: Sequence[str]) -> pl.DataFrame:
        return pl.DataFrame([self.frame.get_column(name) for name in columns])


@dataclass(kw_only=True)
class FrameTable(Table):
    frame: pl.DataFrame

    @classmethod
    def of(cls, name: str, frame: pl.DataFrame, header: Sequence[str]) -> FrameTable:
        names, unnamed = name_columns(name, header)
        frame = plain(frame).clone()
        frame.columns = names
        items = list_items(frame.head(ROWS_TO_MEASURE))
        return cls(
            name=name, schema=dict(frame.schema), unnamed=unnamed, list_items=items, frame=frame
        )

    def blocks(self, rows: int) -> Iterator[Block]:
        for start, length, share in cuts(self.frame.height, rows):
            yield FrameBlock(
                first_row=start,
                length=length,
                share_done=share,
                names=self.columns,
                frame=self.frame.slice(start, length),
            )


def as_frame(name: str, table: Any) -> pl.DataFrame:
    """Neither pandas nor Arrow is imported: their tables are known by what they offer."""
    allow_any_time_zone()
    try:
        if isinstance(table, pl.DataFrame | pl.LazyFrame):
            return table.collect() if isinstance(table, pl.LazyFrame) else table
        if hasattr(table, "iloc") and hasattr(table, "columns"):
            return _from_pandas(name, table)
        if hasattr(table, "rename_columns") and hasattr(table, "column_names"):
            header = table.column_names
            frame = pl.DataFrame(table.rename_columns([f"c{n}" for n in range(len(header))]))
            return _named(name, frame.get_columns(), header)
        if hasattr(table, "__arrow_c_stream__") and not isinstance(table, pl.Series):
            return pl.DataFrame(table)
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, ImportError) as error:
        raise NccsError(f"could not read {name}: {str(error).splitlines()[0][:200]}") from None
    raise UsageError(
        "an input must be a path, a Polars frame, a pandas frame or an Arrow table, "
        f"not {type(table).__name__}."
    )


def allow_any_time_zone() -> None:
    """Polars panics at a zone such as +05:30 unless told not to. `plain` then deals with it."""
    os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")


def plain(frame: pl.DataFrame) -> pl.DataFrame:
    """Extension types such as JSON as what they store, and times with a bare offset in UTC."""
    if all(_plain_dtype(dtype) == dtype for dtype in frame.dtypes):
        return frame
    return pl.DataFrame([_plain(c.alias("cell")).alias(c.name) for c in frame])


def list_items(frame: pl.DataFrame) -> int:
    """The most values that each column of lists holds in a row, added up."""
    lists = (column for column in frame if column.dtype in (pl.List, pl.Array))
    lengths = (c.alias("cell").cast(pl.List(c.dtype.inner)).list.len() for c in lists)  # type: ignore[attr-defined]
    return sum(int(length.fill_null(0).to_numpy().max(initial=0)) for length in lengths)


def cuts(height: int, rows: int) -> Iterator[tuple[int, int, float]]:
    for start in range(0, height, rows):
        stop = min(start + rows, height)
        yield start, stop - start, stop / height


def _plain_dtype(dtype: Any) -> Any:
    if isinstance(dtype, pl.BaseExtension):
        return _plain_dtype(dtype.ext_storage())
    if isinstance(dtype, pl.List):
        return pl.List(_plain_dtype(dtype.inner))
    if isinstance(dtype, pl.Struct):
        return pl.Struct({field.name: _plain_dtype(field.dtype) for field in dtype.fields})
    if isinstance(dtype, pl.Datetime) and re.match(r"(UTC|GMT)?[+\-]", dtype.time_zone or ""):
        return pl.Datetime(dtype.time_unit, "UTC")
    return dtype


def _plain(column: pl.Series) -> pl.Series:
    dtype = _plain_dtype(column.dtype)
    if dtype == column.dtype:
        return column
    if isinstance(column.dtype, pl.BaseExtension):
        return _plain(column.ext.storage())
    return column.to_physical().cast(dtype)


def _from_pandas(name: str, table: Any) -> pl.DataFrame:
    """An index becomes columns, unless it only numbers the rows."""
    header = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in table.columns]
    columns = [table.iloc[:, place] for place in range(len(header))]
    for level, title in reversed(list(enumerate(table.index.names))):
        index = table.index.get_level_values(level).to_series()
        is_kept = index.dtype.kind not in "iu" if title is None else str(title) not in header
        if is_kept and len(index):
            header.insert(0, f"__index_level_{level}__" if title is None else str(title))
            columns.insert(0, index)
    return _named(name, list(map(_from_pandas_column, columns)), header)


def _from_pandas_column(column: Any) -> pl.Series:
    """Polars' own conversion needs PyArrow for text, and fails on a column of mixed types."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return pl.Series(column.to_numpy(), nan_to_null=True)
    if column.dtype.kind in "mM" and hasattr(column.dt, "unit"):
        is_zoned = getattr(column.dt, "tz", None) is not None
        times = pl.Series(
            (column.dt.tz_convert(None) if is_zoned else column).dt.as_unit("us").to_numpy()
        )
        return times.dt.replace_time_zone("UTC") if is_zoned else times
    cells = [
        None if is_missing else cell.tolist() if hasattr(cell, "tolist") else cell
        for cell, is_missing in zip(column.tolist(), column.isna().tolist(), strict=True)
    ]
    kinds = {type(cell) for cell in cells if cell is not None}
    if len(kinds) <= 1 or kinds == {int, float}:
        with suppress(TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
            typed = pl.Series(cells, strict=list not in kinds and len(kinds) == 1)
            if typed.dtype != pl.Object:
                return typed
    return pl.Series([None if cell is None else str(cell) for cell in cells], dtype=pl.String)


def _named(name: str, columns: Sequence[pl.Series], header: Sequence[str]) -> pl.DataFrame:
    names, unnamed = name_columns(name, header)
    names = [f"Unnamed: {place}" if n in unnamed else n for place, n in enumerate(names)]
    return pl.DataFrame([column.alias(n) for column, n in zip(columns, names, strict=True)])


def _empty_rows(frame: pl.DataFrame) -> Mask:
    empty = np.ones(frame.height, dtype=bool)
    for column in frame:
        if not column.has_nulls():
            return np.zeros(frame.height, dtype=bool)
        empty &= column.is_null().to_numpy()
    return empty
