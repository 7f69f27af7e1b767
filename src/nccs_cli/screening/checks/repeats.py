"""Counting the picks that repeat another's structure or group."""

from __future__ import annotations

import math
from dataclasses import dataclass

import polars as pl

from nccs_cli.screening.decision import Decision
from nccs_cli.screening.scan import Scan
from nccs_cli.screening.shards import Shards

_HASHES_AT_A_TIME = 4_000_000
_FEWEST_REPEATS, _MANY_OTHERS = 5, 0.15


@dataclass(frozen=True)
class Repeats:
    """Of so many `rows`, `count` repeat an earlier one, and `pairs` of them are equal."""

    rows: int
    count: int = 0
    pairs: int = 0

    def plus(self, values: pl.Series) -> Repeats:
        """With the repeats among some values that no other call has."""
        sizes = values.unique_counts().cast(pl.Int64).to_numpy()
        count, pairs = int((sizes - 1).sum()), int((sizes * (sizes - 1) // 2).sum())
        return Repeats(self.rows, self.count + count, self.pairs + pairs)

    @property
    def are_material(self) -> bool:
        """By the mean number of others in a row's group: a large group outweighs many twins."""
        return self.count >= _FEWEST_REPEATS and 2 * self.pairs >= _MANY_OTHERS * self.rows


def repeats_among_picks(column: str, scan: Scan, shards: Shards, decision: Decision) -> Repeats:
    """Exact, and in flat memory: very many picks are counted a range of hashes at a time."""
    repeats, parts = Repeats(decision.selected), math.ceil(decision.selected / _HASHES_AT_A_TIME)
    if column == "structure" and parts and column not in shards.read(0):
        return repeats
    for part in range(parts):
        own = [
            picks[column].filter(picks[column] % parts == part)
            for picks in decision.picks(scan, shards)
            if column in picks
        ]
        repeats = repeats.plus(pl.concat([pl.Series(column, dtype=pl.UInt64), *own]))
    return repeats
