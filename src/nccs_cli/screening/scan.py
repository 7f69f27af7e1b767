"""The first pass: score each piece, keep the scores on disk, and add up the histograms."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from nccs_cli.bundle.row_hashes import digests
from nccs_cli.features.encoding import Fault, Unseen, reasons
from nccs_cli.runtime.messages import progress
from nccs_cli.scoring.density import DensityRatio
from nccs_cli.scoring.rows import Scored
from nccs_cli.screening.already_measured import REASON, MeasuredIndex
from nccs_cli.screening.candidates import Piece
from nccs_cli.screening.likely_picks import LikelyPicks
from nccs_cli.screening.sample import Sample, limits
from nccs_cli.screening.scorer import Scorer
from nccs_cli.screening.shards import Shards
from nccs_cli.stats.arrays import Counts, Floats, Hashes
from nccs_cli.stats.draws import Purpose, uniforms_at
from nccs_cli.stats.pvalues import Reference
from nccs_cli.tables.cells import Cells
from nccs_cli.tables.table import Rows


@dataclass(frozen=True)
class PieceScan:
    """All that comes back from a piece."""

    position: int
    length: int
    share_done: float
    histogram: Counts
    rejected: int
    already_measured: int
    first_reject: str | None
    featureless: int
    unseen: dict[str, Unseen]
    sample: Sample


@dataclass(frozen=True)
class Scanner:
    """Scores one piece, on whichever thread or machine it is sent to."""

    scorer: Scorer
    reference: Reference
    shards: Shards
    seed: int
    measured: MeasuredIndex | None = None
    likely_picks: LikelyPicks | None = None
    weight_column: str | None = None
    density: DensityRatio | None = None

    def __call__(self, piece: Piece) -> PieceScan:
        cells, parsed = self._read(piece)
        scored = self.scorer.score(cells, piece.expected_rows)
        structures = digests(scored.molecules.structures) if scored.molecules else None
        shard = self._shard(piece, cells, parsed.offsets, scored, structures)
        faulty, first_reject = np.zeros(len(cells), dtype=bool), None
        if scored.encoded.faults:
            why = reasons(scored.encoded.faults, cells)
            faulty = why.is_not_null().to_numpy()
            shard = shard.with_columns(pl.when(why.is_null()).then(pl.col("score", "rank")), why)
            first = int(faulty.argmax())
            first_reject = f"{cells.locate(first)}: {why[first]}"
        known = ~faulty & (
            self.measured.find(self.scorer, cells, scored, structures) if self.measured else False
        )
        if known.any():
            earlier = pl.col("reason") if "reason" in shard else None
            shard = shard.with_columns(
                rank=pl.when(pl.Series(~known)).then("rank"),
                reason=pl.when(pl.Series(known)).then(pl.lit(REASON)).otherwise(earlier),
            )
        histogram = self.reference.histogram(shard["rank"].drop_nulls().to_numpy())
        if self.likely_picks:
            shard = self.likely_picks.keep(piece, parsed, shard, histogram, self.reference)
        self.shards.write(piece.number, shard)
        return PieceScan(
            position=piece.position,
            length=piece.block.length,
            share_done=piece.share_done,
            histogram=histogram,
            rejected=int((faulty | known).sum()),
            already_measured=int(known.sum()),
            first_reject=first_reject,
            featureless=scored.encoded.count_featureless(),
            unseen=scored.encoded.unseen,
            sample=self._sample(piece, shard, histogram, scored),
        )

    def _read(self, piece: Piece) -> tuple[Cells, Rows]:
        file, roles = piece.file, self.scorer.roles
        numeric = [*self.scorer.schema.numeric, *filter(None, [roles.score_column])]
        plain = [file.names[n] for n in numeric if n != roles.id] if file.mark == "." else []
        rows = piece.block.read(list(dict.fromkeys(file.names.values())), plain)
        return piece.cells(rows), rows

    def _shard(
        self, piece: Piece, cells: Cells, offsets: Counts, scored: Scored, structures: Hashes | None
    ) -> pl.DataFrame:
        scores, group = scored.scores, self.scorer.roles.group
        columns: dict[str, object] = {
            "offset": offsets,
            "score": scores,
            "rank": self.reference.ranks(scores),
        }
        if structures is not None:
            columns["structure"] = structures
        if group and group in cells:
            labels = cells.labels(group)
            columns["group"] = labels.hash().set(labels.is_null(), None)
        if self.weight_column:
            columns["weight"] = _given_weights(cells, self.weight_column, scored.encoded.faults)
        elif self.density:
            features = scored.encoded.matrix[:, self.scorer.drift_features]
            columns["weight"] = self.density.weights(
                features, piece.position + offsets, piece.expected_rows
            )
        return pl.DataFrame(columns)

    def _sample(
        self, piece: Piece, shard: pl.DataFrame, histogram: Counts, scored: Scored
    ) -> Sample:
        offsets, ranks = shard["offset"].to_numpy(), shard["rank"].fill_null(-1).to_numpy()
        draws = uniforms_at(self.seed, Purpose.SAMPLE, piece.position, piece.block.length)[offsets]
        limit = limits(histogram, piece.position + piece.block.length)
        rows = np.flatnonzero((ranks >= 0) & (draws <= limit[ranks]))
        return Sample(
            draws[rows],
            piece.position + offsets[rows],
            scored.scores[rows],
            ranks[rows],
            scored.encoded.matrix.T[np.ix_(np.array(self.scorer.drift_features, np.int64), rows)].T,
            scored.molecules.bits[rows] if scored.molecules else np.empty((len(rows), 0), np.uint8),
        )


def _given_weights(cells: Cells, column: str, faults: list[Fault]) -> Floats:
    weights = cells.numbers(column).values
    if (bad := ~(np.isfinite(weights) & (weights > 0))).any():
        faults.append(Fault(column, "not a weight above 0", bad))
    return weights


@dataclass
class Scan:
    """The sum of all pieces. It has a few numbers per piece, and none per row.

    `rejected` includes the rows that were `already_measured`, and `first_reject` is of the others.
    """

    histogram: Counts
    sample: Sample
    rejected: int = 0
    already_measured: int = 0
    first_reject: str | None = None
    featureless: int = 0
    unseen: dict[str, Unseen] = field(default_factory=dict)
    positions: list[int] = field(default_factory=lambda: [0])
    scored_before: list[int] = field(default_factory=lambda: [0])

    @classmethod
    def gather(cls, pieces: Iterable[PieceScan], reference: Reference) -> Scan:
        scan = cls(np.zeros(reference.nulls + 1, dtype=np.int64), Sample.empty())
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
    def overall_sample(self) -> Sample:
        return self.sample.of_all(self.positions[-1])

    @property
    def pieces(self) -> int:
        return len(self.positions) - 1

    def _add(self, piece: PieceScan) -> None:
        self.histogram += piece.histogram
        self.rejected += piece.rejected
        self.already_measured += piece.already_measured
        self.featureless += piece.featureless
        self.first_reject = self.first_reject or piece.first_reject
        self.positions.append(piece.position + piece.length)
        self.scored_before.append(self.candidates + int(piece.histogram.sum()))
        both = self.sample + piece.sample
        self.sample = both[both.draws <= limits(self.histogram, self.positions[-1])[both.ranks]]
        for column, new in piece.unseen.items():
            self.unseen[column] = self.unseen[column] + new if column in self.unseen else new
