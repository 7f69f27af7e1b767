"""Setting likely picks aside in the first pass, which usually spares the second a full read.

This only saves time. If a pick turns out to be missing from those, its block is read again.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from nccs_cli.options import Method
from nccs_cli.screening.candidates import Piece
from nccs_cli.screening.output_columns import OutputColumns
from nccs_cli.screening.shards import Shards
from nccs_cli.stats.arrays import Counts
from nccs_cli.stats.pvalues import Reference
from nccs_cli.stats.rules import step_up_slope
from nccs_cli.tables.table import Rows

_SLACK = 1.3


@dataclass(frozen=True)
class LikelyPicks:
    columns: OutputColumns
    shards: Shards
    method: Method
    q: float

    def keep(
        self,
        piece: Piece,
        parsed: Rows,
        shard: pl.DataFrame,
        histogram: Counts,
        reference: Reference,
    ) -> pl.DataFrame:
        """Store the rows that the piece alone would select at a looser q, and mark its shard."""
        slope = float(step_up_slope(self.method, histogram, reference))
        passing = slope * np.arange(1, len(histogram) + 1) <= _SLACK * self.q * histogram.cumsum()
        worst_rank = int(np.flatnonzero(passing).max(initial=0))
        kept = (shard["rank"] <= worst_rank).fill_null(False)
        if kept.any():
            offsets = shard["offset"].filter(kept).to_numpy()
            self.shards.write(_name(piece), self.columns.carry(piece, offsets, parsed))
        return shard.with_columns(kept=kept)


def recall(
    shards: Shards, piece: Piece, shard: pl.DataFrame, offsets: Counts
) -> pl.DataFrame | None:
    """The input's columns at these offsets, if all of them were set aside."""
    if "kept" not in shard:
        return None
    wanted = np.isin(shard["offset"].filter(shard["kept"]).to_numpy(), offsets)
    return shards.read(_name(piece)).filter(wanted) if wanted.sum() == len(offsets) else None


def _name(piece: Piece) -> str:
    return f"likely-picks-{piece.number}"
