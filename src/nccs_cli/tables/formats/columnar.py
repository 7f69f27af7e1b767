"""Parquet and Arrow (Feather) files, of which Polars reads any slice of any columns."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import polars as pl

from nccs_cli.errors import NccsError
from nccs_cli.tables.formats import frames
from nccs_cli.tables.formats.frames import FrameTable, TypedBlock
from nccs_cli.tables.names import MOST_COLUMNS, name_columns
from nccs_cli.tables.packing import File
from nccs_cli.tables.table import Block, Table

Kind = Literal["Parquet", "Arrow"]

_BYTES_PER_READ = 48 * 2**20
_FOOTER_BYTES_PER_CHUNK = 100


@dataclass(frozen=True)
class _Stored:
    file: File
    kind: Kind

    @contextmanager
    def scan(self) -> Iterator[pl.LazyFrame]:
        frames.allow_any_time_zone()
        scan = pl.scan_ipc if self.kind == "Arrow" else pl.scan_parquet
        with _reading(self.file.name, self.kind):
            yield scan(self.file.path, glob=False, hive_partitioning=False)


@dataclass(frozen=True, kw_only=True)
class ColumnarBlock(TypedBlock):
    stored: _Stored
    columns_per_read: int
    partition: Mapping[str, str | None]

    def _load(self, columns: Sequence[str]) -> pl.DataFrame:
        places = {name: place for place, name in enumerate(self.names)}
        picks = [
            (
                pl.repeat(self.partition[name], pl.len(), dtype=pl.String)
                if name in self.partition
                else pl.nth(places[name])
            ).alias(f"c{index}")
            for index, name in enumerate(columns)
        ]
        step, loaded = self.columns_per_read, []
        with self.stored.scan() as rows:
            own = rows.slice(self.first_row, self.length)
            for start in range(0, len(picks), step):
                loaded += own.select(picks[start : start + step]).collect().get_columns()
            frame = frames.plain(pl.DataFrame(loaded))
        frame.columns = list(columns)
        return frame


@dataclass(kw_only=True)
class ColumnarTable(Table):
    stored: _Stored
    height: int
    columns_per_read: int
    partition: Mapping[str, str | None]

    @classmethod
    def open(cls, file: File, kind: Kind, partition: Mapping[str, str | None]) -> ColumnarTable:
        """`partition` holds the columns that a folder named `key=value` gives this file."""
        stored = _Stored(file, kind)
        with stored.scan() as rows:
            own = frames.plain(rows.collect_schema().to_frame()).schema
            height = rows.select(pl.len()).collect().item()
        partition = {key: value for key, value in partition.items() if key not in own}
        names, unnamed = name_columns(file.name, [*own, *partition])
        dtypes = [*own.values(), *(pl.String() for _ in partition)]
        return cls(
            name=file.name,
            schema=dict(zip(names, dtypes, strict=True)),
            unnamed=unnamed,
            list_items=_list_items(stored, own.dtypes()),
            stored=stored,
            height=height,
            columns_per_read=_columns_per_read(file.path) if kind == "Parquet" else MOST_COLUMNS,
            partition=partition,
        )

    def blocks(self, rows: int) -> Iterator[Block]:
        for start, length, share in frames.cuts(self.height, rows):
            yield ColumnarBlock(
                first_row=start,
                length=length,
                share_done=share,
                names=self.columns,
                stored=self.stored,
                columns_per_read=self.columns_per_read,
                partition=self.partition,
            )


def open_arrow_stream(file: File) -> FrameTable:
    """Arrow's streaming format has no index, so it is read whole."""
    frames.allow_any_time_zone()
    with _reading(file.name, "Arrow"), file.path.open("rb") as opened:
        frame = pl.read_ipc_stream(opened)
    return FrameTable.of(file.name, frame, frame.columns)


def _columns_per_read(path: Path) -> int:
    """For any slice, Polars fetches the whole row group of each column, which may be all rows.

    It does not tell how large those chunks are, but the footer grows with their number.
    """
    with path.open("rb") as file:
        size = file.seek(-8, os.SEEK_END)
        footer = int.from_bytes(file.read(4), "little")
    chunks = footer / _FOOTER_BYTES_PER_CHUNK
    return max(int(_BYTES_PER_READ * chunks / size), 1)


def _list_items(stored: _Stored, dtypes: Sequence[pl.DataType]) -> int:
    if not (lists := [place for place, dtype in enumerate(dtypes) if dtype in (pl.List, pl.Array)]):
        return 0
    with stored.scan() as rows:
        first = rows.head(frames.ROWS_TO_MEASURE).select(pl.nth(lists)).collect()
    return frames.list_items(frames.plain(first))


@contextmanager
def _reading(file: str, kind: Kind) -> Iterator[None]:
    try:
        yield
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise NccsError(
            f"could not read {file} as {kind}: {str(error).splitlines()[0][:200]}\n"
            "The file may be cut short, damaged or still being written."
        ) from None
