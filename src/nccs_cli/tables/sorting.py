"""Sorting more rows than fit in memory."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from nccs_cli.runtime.files import Scratch, spilling

MEMORY = 24 * 2**20
_BATCHES_PER_RUN = 64


@dataclass
class _Run:
    """A sorted file, and the rows that have been read from it but not yet passed on."""

    path: Path
    height: int
    waiting: pl.DataFrame
    read: int = 0

    def top_up(self, rows: int) -> None:
        if self.read < self.height and self.waiting.height < rows:
            more = pl.scan_ipc(self.path, glob=False).slice(self.read, rows).collect()
            self.waiting, self.read = pl.concat([self.waiting, more]), self.read + more.height

    def release(self, key: str, floor: float, *, with_ties: bool) -> pl.DataFrame:
        keys = self.waiting[key].to_numpy()
        count = int(np.count_nonzero(keys >= floor if with_ties else keys > floor))
        released, self.waiting = self.waiting.head(count), self.waiting.slice(count)
        return released


def descending(
    frames: Iterable[pl.DataFrame], key: str, scratch: Scratch, memory: int = MEMORY
) -> Iterator[pl.DataFrame]:
    """The rows of `frames` from the highest `key` down. Ties keep their order."""
    runs: list[_Run] = []
    held: list[pl.DataFrame] = []
    size = 0
    for frame in frames:
        held.append(frame)
        size += _size(frame)
        if size > memory:
            runs.append(_spill(in_memory(held, key), scratch))
            held, size = [], 0
    if not runs:
        yield from [in_memory(held, key)] if held else []
        return
    if held:
        runs.append(_spill(in_memory(held, key), scratch))
        held.clear()
    yield from _merge(runs, key)


def _merge(runs: list[_Run], key: str) -> Iterator[pl.DataFrame]:
    window = max(runs[0].height // (2 * len(runs)), runs[0].height // _BATCHES_PER_RUN // 4, 1)
    while runs := [run for run in runs if run.read < run.height or run.waiting.height]:
        for run in runs:
            run.top_up(window)
        # No unread row can beat the last one read from the run that is least far down.
        ends = [run.waiting[key][-1] if run.read < run.height else -np.inf for run in runs]
        unread = [place for place, run in enumerate(runs) if run.read < run.height]
        limit = max(unread, key=ends.__getitem__, default=len(runs) - 1)
        ready = [run.release(key, ends[limit], with_ties=i <= limit) for i, run in enumerate(runs)]
        yield in_memory(ready, key)


def in_memory(frames: list[pl.DataFrame], key: str) -> pl.DataFrame:
    """`descending`, for rows that fit in memory."""
    rows = pl.concat(frames, rechunk=True)
    return rows[np.argsort(-rows[key].to_numpy(), kind="stable")]


def _spill(rows: pl.DataFrame, scratch: Scratch) -> _Run:
    path = scratch.new_path()
    with spilling(scratch.folder):
        rows.write_ipc(path, record_batch_size=max(rows.height // _BATCHES_PER_RUN, 1))
    return _Run(path, rows.height, rows.clear())


def _size(frame: pl.DataFrame) -> int:
    """Polars leaves the 16 bytes that point to each string out of its estimate."""
    strings = sum(dtype == pl.String for dtype in frame.dtypes)
    return int(frame.estimated_size()) + 16 * strings * frame.height
