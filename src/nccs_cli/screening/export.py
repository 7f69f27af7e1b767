"""The second pass: read the wanted rows again, and put the verdict beside them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import polars as pl

from nccs_cli.screening.candidates import Candidates, Piece
from nccs_cli.screening.decision import Decision, Verdicts
from nccs_cli.screening.likely_picks import recall
from nccs_cli.screening.output_columns import OutputColumns
from nccs_cli.screening.scan import Scan
from nccs_cli.screening.shards import Shards
from nccs_cli.tables.formulas import defuse
from nccs_cli.tables.sources import changed

SCORE = "membership_score"
Wanted = Literal["selected", "all", "rejected"]
# Gives more columns for some rows of a piece, from their `offset` and whether they are `selected`.
Annotator = Callable[[Piece, pl.DataFrame], pl.DataFrame]


@dataclass(frozen=True)
class Job:
    """A piece, with the rows of the decision that it needs."""

    piece: Piece
    verdicts: Verdicts


@dataclass(frozen=True)
class Exported:
    """Rows for the output, or the shard that holds them, and how many cells were defused."""

    rows: pl.DataFrame | Path
    defused: int
    length: int
    share_done: float


@dataclass(frozen=True)
class Exporter:
    """Builds one piece of an output, on whichever thread or machine it is sent to."""

    shards: Shards
    columns: OutputColumns
    wanted: Wanted
    defuses: bool
    numeric: list[str]
    leaves_on_disk: bool
    annotate: Annotator | None

    def __call__(self, job: Job) -> Exported:
        piece, shard = job.piece, self.shards.read(job.piece.number)
        ours = self._our_columns(shard, job.verdicts)
        rows, defused = self.columns.schema.to_frame(), 0
        if ours.height:
            offsets = ours["offset"].to_numpy()
            carried = (
                recall(self.shards, piece, shard, offsets) if self.wanted == "selected" else None
            )
            carried = self.columns.carry(piece, offsets) if carried is None else carried
            if self.annotate:
                ours = ours.hstack(self.annotate(piece, ours))
            rows = self.columns.complete(piece, carried, ours)
        if self.defuses:
            # A cell that was read as a number is no formula, and looking at each costs time.
            numbers = {piece.file.names[name] for name in self.numeric if "reason" not in shard}
            origins = self.columns.origins[piece.file.number]
            rows, defused = defuse(rows, {name for name in origins if origins[name] in numbers})
        where = self.shards.write(f"rows-{piece.number}", rows) if self.leaves_on_disk else rows
        return Exported(where, defused, piece.block.length, piece.share_done)

    def _our_columns(self, shard: pl.DataFrame, verdicts: Verdicts) -> pl.DataFrame:
        if self.wanted == "rejected":
            return shard.drop_nulls("reason") if "reason" in shard else shard.clear()
        shard = shard.select("offset", "rank", pl.col("score").alias(SCORE))
        return verdicts.beside(shard, only_picks=self.wanted == "selected")


def jobs(candidates: Candidates, scan: Scan, decision: Decision) -> Iterator[Job]:
    for piece in candidates.pieces():
        number, end = piece.number, piece.position + piece.block.length
        if number >= scan.pieces or scan.positions[number + 1] != end:
            raise changed(piece.file.name)
        yield Job(piece, decision.of_piece(scan, number))
