"""Recognising candidates that are among the labeled rows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from nccs_cli.bundle.measured import Measured
from nccs_cli.bundle.row_hashes import NONE, coarse_digests, digests
from nccs_cli.scoring.rows import Scored
from nccs_cli.screening.scorer import Scorer
from nccs_cli.stats.arrays import Floats, Hashes, Mask, Matrix
from nccs_cli.tables.cells import Cells

REASON = "already measured"
# Enough for a file that was saved with three digits. With few features, so much is often chance.
_ROUNDING, _FEWEST_TO_ROUND = 0.01, 3


@dataclass(frozen=True)
class MeasuredIndex:
    """A molecule is known by its structure, and any other row by its id and features together."""

    keys: pl.DataFrame
    names: pl.Series | None
    features: Matrix | None

    @classmethod
    def of(cls, measured: Measured) -> MeasuredIndex:
        frame, is_whole = measured.frame, measured.is_whole
        keys = frame.select([name for name in ("id", "features", "structure") if name in frame])
        return cls(
            keys, frame["name"] if is_whole else None, measured.features if is_whole else None
        )

    @cached_property
    def _spread(self) -> Floats:
        """The range of the middle half, which a skewed column does not inflate."""
        assert self.features is not None
        columns = (column[np.isfinite(column)] for column in self.features.T)
        return np.array([np.ptp(np.quantile(c, [0.25, 0.75])) if len(c) else 0 for c in columns])

    @cached_property
    def _has_numbers(self) -> bool:
        return self.names is not None and self.names.cast(pl.Float64, strict=False).count() > 0

    def find(self, scorer: Scorer, cells: Cells, scored: Scored, structures: Hashes | None) -> Mask:
        if structures is not None:
            return np.isin(structures, self.keys["structure"].to_numpy())
        found, column = np.zeros(len(cells), dtype=bool), scorer.roles.id
        if column is None or column not in cells:
            return found
        rows = np.arange(len(cells))
        if self.names is not None:
            # Hashing is slow, and only an id such as "7.0" can match under another spelling.
            text = cells.text(column)
            suspects = text.is_in(self.names.implode())
            if self._has_numbers:
                suspects |= text.str.contains(r"^[+-]?\d*[.,]\d+$")
            rows = suspects.arg_true().to_numpy()
        if not len(rows):
            return found
        ids = pl.DataFrame({"row": rows, "id": digests(cells.take(rows).labels(column))})
        pairs = ids.filter(pl.col("id") != NONE).join(self.keys.with_row_index("known"), on="id")
        rows, known = pairs["row"].to_numpy(), pairs["known"].to_numpy()
        scores, matrix = scored.scores[rows], scored.encoded.matrix[rows]
        same = coarse_digests(matrix if scorer.model else scores) == pairs["features"].to_numpy()
        if self.features is not None and self.features.shape[1] >= _FEWEST_TO_ROUND and len(rows):
            ours = scorer.table_traits(scores, matrix[:, scorer.drift_features])
            spread = self._spread
            close = np.isclose(ours, self.features[known], 0, _ROUNDING * spread, equal_nan=True)
            same |= close.all(axis=1)
        found[rows[same]] = True
        return found
