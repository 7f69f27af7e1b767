"""The usable labeled rows, and the views of them that the verbs need."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from nccs_cli.bundle.calibration import Calibration
from nccs_cli.bundle.manifest import InputFile, Roles, RowCounts
from nccs_cli.bundle.row_hashes import digests
from nccs_cli.errors import NccsError
from nccs_cli.features.encoding import Encoded, encode
from nccs_cli.features.schema import Schema
from nccs_cli.labeled.cells import MOST_SPARE_COLUMNS
from nccs_cli.labeled.outcomes import Outcomes
from nccs_cli.scoring.model import Model
from nccs_cli.stats.arrays import Counts, Floats, Hashes, Mask, Matrix
from nccs_cli.tables.cells import Cells
from nccs_cli.target.region import Target


@dataclass(frozen=True)
class Labeled:
    """The usable labeled rows: readable, and with every response measured."""

    cells: Cells
    target: Target
    roles: Roles
    outcomes: Outcomes
    structures: Hashes | None
    molecules: Matrix | None
    counts: RowCounts
    inputs: list[InputFile]

    def __len__(self) -> int:
        return len(self.cells)

    def take(self, rows: Counts) -> Labeled:
        """The rows at these ascending places."""
        if len(rows) == len(self):
            return self
        return replace(
            self,
            cells=self.cells.take(rows),
            outcomes=self.outcomes[rows],
            structures=None if self.structures is None else self.structures[rows],
            molecules=None if self.molecules is None else self.molecules[rows],
        )

    def groups(self) -> Hashes:
        """The named group of each row, or else its structure, or else none."""
        if self.roles.group is None and self.structures is not None:
            return self.structures
        return self._hashed(self.roles.group)

    def encode(self, schema: Schema) -> Encoded:
        """Unlike a candidate, a labeled row with stray text is an error."""
        encoded = encode(schema, self.cells, self.molecules)
        for fault in encoded.faults:
            raise NccsError(
                f"{self.cells.describe(int(fault.rows.argmax()), fault.column)}, which is "
                f"{fault.problem}.\nMend or blank that cell, or else fit with --drop or "
                "--categorical for that column."
            )
        return encoded

    def given_scores(self) -> Floats:
        assert self.roles.score_column is not None
        return self.roles.higher_is_better(self.cells.numbers(self.roles.score_column).values)

    def hashes(self, schema: Schema, matrix: Matrix) -> pl.DataFrame:
        """Of what the score is computed from, with a molecule standing for its features."""
        plain = self.given_scores() if self.roles.score_column else matrix[:, : len(schema.columns)]
        exact, features = digests(_row_bytes(plain)), digests(_row_bytes(_coarse(plain)))
        if self.structures is not None:
            exact, features = exact ^ self.structures, features ^ self.structures
        responses = digests(_row_bytes(np.column_stack([self.outcomes.values, self.outcomes.hit])))
        content = digests(row.tobytes() for row in np.c_[exact, responses].astype("<u8"))
        ids = self._hashed(self.roles.id)
        return pl.DataFrame(
            {"id": ids, "group": self.groups(), "features": features, "content": content}
        )

    def as_calibration(
        self,
        matrix: Matrix,
        hashes: pl.DataFrame,
        reused: Mask,
        model: Model | None,
        drift_features: list[int],
    ) -> Calibration:
        """Scored exactly as candidates will be."""
        scores = model.score(matrix) if model else self.given_scores()
        kept = matrix[:, drift_features], self._possible_weights()
        return Calibration.of(scores, self.outcomes.hit, reused, hashes, *kept)

    def _possible_weights(self) -> dict[str, Floats]:
        """The columns that `select --weight-column` could name."""
        names = list(self.cells.parts[0].columns)[:MOST_SPARE_COLUMNS]
        names += [self.roles.weight_column] if self.roles.weight_column else []
        numbers = {name: self.cells.numbers(name).values for name in names if name in self.cells}
        return {name: v for name, v in numbers.items() if (np.isfinite(v) & (v >= 0)).all()}

    def _hashed(self, column: str | None) -> Hashes:
        has_column = column is not None and column in self.cells
        return digests(self.cells.labels(str(column)) if has_column else [None] * len(self))


def _row_bytes(values: Matrix | Floats) -> list[bytes]:
    """Bytes that are equal for equal rows, whatever the sign of a zero or the bits of a NaN."""
    with np.errstate(over="ignore"):
        tidy = np.where(np.isnan(values), np.nan, values + 0.0).astype("<f4", order="C")
    return [row.tobytes() for row in tidy]


def _coarse(values: Matrix | Floats) -> Floats:
    """To about two and a half significant digits."""
    fractions, exponents = np.frexp(values.astype(np.float64))
    return np.asarray(np.ldexp(np.round(fractions * 256) / 256, exponents))
