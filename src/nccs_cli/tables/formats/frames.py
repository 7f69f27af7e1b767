"""Tables whose columns have types: Parquet files, and frames in memory."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from nccs_cli.errors import NccsError
from nccs_cli.stats.arrays import Counts, Mask
from nccs_cli.tables.names import name_columns
from nccs_cli.tables.table import Block, Rows, Table


@dataclass(frozen=True, kw_only=True)
class _TypedBlock(Block):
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
class FrameBlock(_TypedBlock):
    frame: pl.DataFrame

    def _load(self, columns: Sequence[str]) -> pl.DataFrame:
        return pl.DataFrame([self.frame.get_column(name) for name in columns])


@dataclass(frozen=True, kw_only=True)
class ParquetBlock(_TypedBlock):
    file: str
    path: Path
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
        with _reading(self.file):
            frame = _scan(self.path).slice(self.first_row, self.length).select(picks).collect()
        frame.columns = list(columns)
        return frame


@dataclass(kw_only=True)
class FrameTable(Table):
    frame: pl.DataFrame

    @classmethod
    def of(cls, name: str, frame: pl.DataFrame, header: Sequence[str]) -> FrameTable:
        names, unnamed = name_columns(name, header)
        frame = frame.clone()
        frame.columns = names
        return cls(name=name, schema=dict(frame.schema), unnamed=unnamed, frame=frame)

    def blocks(self, rows: int) -> Iterator[Block]:
        for start, length, share in _cuts(self.frame.height, rows):
            yield FrameBlock(
                first_row=start,
                length=length,
                share_done=share,
                names=self.columns,
                frame=self.frame.slice(start, length),
            )


@dataclass(kw_only=True)
class ParquetTable(Table):
    path: Path
    height: int
    partition: Mapping[str, str | None]

    @classmethod
    def open(cls, name: str, path: Path, partition: Mapping[str, str | None]) -> ParquetTable:
        """`partition` holds the columns that a folder named `key=value` gives this file."""
        with _reading(name):
            stored = _scan(path).collect_schema()
            partition = {key: value for key, value in partition.items() if key not in stored}
            names, unnamed = name_columns(name, [*stored, *partition])
            height = _scan(path).select(pl.len()).collect().item()
        dtypes = [*stored.values(), *(pl.String() for _ in partition)]
        schema = dict(zip(names, dtypes, strict=True))
        return cls(
            name=name, schema=schema, unnamed=unnamed, path=path, height=height, partition=partition
        )

    def blocks(self, rows: int) -> Iterator[Block]:
        for start, length, share in _cuts(self.height, rows):
            yield ParquetBlock(
                first_row=start,
                length=length,
                share_done=share,
                names=self.columns,
                file=self.name,
                path=self.path,
                partition=self.partition,
            )


def _cuts(height: int, rows: int) -> Iterator[tuple[int, int, float]]:
    for start in range(0, height, rows):
        stop = min(start + rows, height)
        yield start, stop - start, stop / height


def _empty_rows(frame: pl.DataFrame) -> Mask:
    empty = np.ones(frame.height, dtype=bool)
    for column in frame:
        if not column.has_nulls():
            return np.zeros(frame.height, dtype=bool)
        empty &= column.is_null().to_numpy()
    return empty


def _scan(path: Path) -> pl.LazyFrame:
    return pl.scan_parquet(path, glob=False, hive_partitioning=False)


@contextmanager
def _reading(file: str) -> Iterator[None]:
    try:
        yield
    except (OSError, pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise NccsError(
            f"could not read {file} as Parquet: {str(error).splitlines()[0][:200]}\n"
            "The file may be cut short, damaged or still being written."
        ) from None
