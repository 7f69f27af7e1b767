"""The first pass: score each piece, keep the scores on disk, and add up the histograms."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from nccs_cli.bundle.manifest import Manifest
from nccs_cli.features.encoding import Encoded, Fault, Unseen, encode, reasons
from nccs_cli.runtime.messages import progress
from nccs_cli.scoring.density import DensityRatio
from nccs_cli.scoring.model import Model
from nccs_cli.scoring.rows import score_rows
from nccs_cli.screening.candidates import Piece
from nccs_cli.screening.likely_picks import LikelyPicks
from nccs_cli.screening.sample import Sample
from nccs_cli.screening.shards import Shards
from nccs_cli.stats.arrays import Counts, Floats
from nccs_cli.stats.pvalues import Reference
from nccs_cli.tables.cells import Cells, Part
from nccs_cli.tables.table import Rows


@dataclass(frozen=True)
class PieceScan:
    """All that comes back from a piece."""

    position: int
    length: int
    share_done: float
    histogram: Counts
    rejected: int
    first_reject: str | None
    featureless: int
    unseen: dict[str, Unseen]
    sample: Sample


@dataclass(frozen=True)
class Scanner:
    """Scores one piece, on whichever thread or machine it is sent to."""

    manifest: Manifest
    model: Model | None
    reference: Reference
    shards: Shards
    seed: int
    processes: int
    likely_picks: LikelyPicks | None
    weight_column: str | None
    density: DensityRatio | None = None

    def __call__(self, piece: Piece) -> PieceScan:
        cells, parsed = self._read(piece)
        offsets = parsed.offsets
        scores, encoded = self._score(cells, piece)
        positions, drift_features = piece.position + offsets, list(self.manifest.drift_features)
        columns = {"offset": offsets, "score": scores, "rank": self.reference.ranks(scores)}
        if self.weight_column:
            columns["weight"] = _given_weights(cells, self.weight_column, encoded.faults)
        elif self.density:
            columns["weight"] = self.density.weights(
                encoded.matrix[:, drift_features], positions, piece.expected_rows
            )

        shard, usable, first_reject = pl.DataFrame(columns), np.ones(len(cells), dtype=bool), None
        if encoded.faults:
            why = reasons(encoded.faults, cells)
            usable = why.is_null().to_numpy()
            shard = shard.with_columns(pl.when(why.is_null()).then(pl.col("score", "rank")), why)
            first = int(usable.argmin())
            first_reject = f"{cells.locate(first)}: {why[first]}"
        histogram = self.reference.histogram(shard["rank"].drop_nulls().to_numpy())
        if self.likely_picks:
            shard = self.likely_picks.keep(piece, parsed, shard, histogram, self.reference)
        self.shards.write(piece.number, shard)
        return PieceScan(
            position=piece.position,
            length=piece.block.length,
            share_done=piece.share_done,
            histogram=histogram,
            rejected=len(cells) - int(usable.sum()),
            first_reject=first_reject,
            featureless=encoded.count_featureless(),
            unseen=encoded.unseen,
            sample=Sample.draw(
                self.seed, piece.position, offsets, usable, scores, encoded.matrix, drift_features
            ),
        )

    def _read(self, piece: Piece) -> tuple[Cells, Rows]:
        file, roles = piece.file, self.manifest.roles
        numeric = [*self.manifest.features.numeric, *filter(None, [roles.score_column])]
        plain = [file.names[name] for name in numeric] if file.mark == "." else []
        rows = piece.block.read(list(dict.fromkeys(file.names.values())), plain)
        part = Part.of(file.name, rows, piece.block.first_row, file.names, file.mark)
        return Cells([part]), rows

    def _score(self, cells: Cells, piece: Piece) -> tuple[Floats, Encoded]:
        schema, roles = self.manifest.features, self.manifest.roles
        if self.model:
            scored = score_rows(schema, self.model, cells, self.processes, piece.expected_rows)
            return scored.scores, scored.encoded
        column, encoded = str(roles.score_column), encode(schema, cells)
        scores = cells.numbers(column).values
        if np.isnan(scores).any():
            encoded.faults.append(Fault(column, "missing or not a number", np.isnan(scores)))
        return roles.higher_is_better(scores), encoded


def _given_weights(cells: Cells, column: str, faults: list[Fault]) -> Floats:
    weights = cells.numbers(column).values
    if (bad := ~(np.isfinite(weights) & (weights > 0))).any():
        faults.append(Fault(column, "not a weight above 0", bad))
    return weights


@dataclass
class Scan:
    """The sum of all pieces. It has a few numbers per piece, and none per row."""

    histogram: Counts
    sample: Sample
    rejected: int = 0
    first_reject: str | None = None
    featureless: int = 0
    unseen: dict[str, Unseen] = field(default_factory=dict)
    positions: list[int] = field(default_factory=lambda: [0])
    scored_before: list[int] = field(default_factory=lambda: [0])

    @classmethod
    def gather(cls, pieces: Iterable[PieceScan], reference: Reference, drift_features: int) -> Scan:
        scan = cls(np.zeros(reference.nulls + 1, dtype=np.int64), Sample.empty(drift_features))
        with progress("Scoring", "rows") as advance:
            for piece in pieces:
                scan._add(piece)
                advance(piece.length, piece.share_done)
        return scan

    @property
    def candidates(self) -> int:
        """m: the rows that were scored."""
        return self.scored_before[-1]

    @property
    def pieces(self) -> int:
        return len(self.positions) - 1

    def _add(self, piece: PieceScan) -> None:
        self.histogram += piece.histogram
        self.rejected += piece.rejected
        self.featureless += piece.featureless
        self.first_reject = self.first_reject or piece.first_reject
        self.positions.append(piece.position + piece.length)
        self.scored_before.append(self.candidates + int(piece.histogram.sum()))
        self.sample = self.sample.merge(piece.sample, self.positions[-1])
        for column, new in piece.unseen.items():
            old = self.unseen.get(column, Unseen(0, new.example))
            self.unseen[column] = Unseen(old.count + new.count, old.example)
