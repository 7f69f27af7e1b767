"""The usable labeled rows, and the views of them that the verbs need."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from nccs_cli.bundle.calibration import Calibration
from nccs_cli.bundle.manifest import InputFile, Manifest, Roles, RowCounts
from nccs_cli.bundle.measured import Measured
from nccs_cli.bundle.row_hashes import coarse_digests, digests, exact_digests
from nccs_cli.errors import NccsError
from nccs_cli.features.encoding import Encoded, encode
from nccs_cli.features.schema import Schema
from nccs_cli.labeled.cells import MOST_SPARE_COLUMNS
from nccs_cli.labeled.outcomes import Outcomes
from nccs_cli.scoring.model import Model
from nccs_cli.stats.arrays import Bits, Counts, Floats, Hashes, Mask, Matrix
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
    bits: Bits | None
    counts: RowCounts
    inputs: list[InputFile]

    def __len__(self) -> int:
        return len(self.cells)

    def __add__(self, more: Labeled) -> Labeled:
        """Both under our roles and column names. A column that `more` lacks is blank there."""
        parts = []
        for part in more.cells.parts:
            blank = pl.repeat(None, len(part.row_numbers), dtype=pl.String, eager=True)
            columns = {n: part.columns.get(n, blank) for n in self.cells.parts[0].columns}
            parts.append(replace(part, columns=columns))

        def joined(ours: object, theirs: object, names: Iterable[str]) -> dict[str, Any]:
            pairs = {name: (getattr(ours, name), getattr(theirs, name)) for name in names}
            return {n: np.concatenate(pair) for n, pair in pairs.items() if pair[0] is not None}

        return replace(
            self,
            cells=Cells([*self.cells.parts, *parts]),
            outcomes=Outcomes(**joined(self.outcomes, more.outcomes, vars(self.outcomes))),
            counts=RowCounts(**{n: count + getattr(more.counts, n) for n, count in self.counts}),
            **joined(self, more, ["structures", "molecules", "bits"]),
        )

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
            bits=None if self.bits is None else self.bits[rows],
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
        return self._hashes(plain)

    def hashes_of_cells(self, columns: Sequence[str]) -> pl.DataFrame:
        """`hashes` before there is a schema. They compare only with each other."""
        numbers = [self.cells.numbers(name).values for name in columns]
        return self._hashes(np.array(numbers).reshape(len(columns), len(self)).T)

    def _hashes(self, plain: Matrix | Floats) -> pl.DataFrame:
        exact, features = exact_digests(plain), coarse_digests(plain)
        if self.structures is not None:
            exact, features = exact ^ self.structures, features ^ self.structures
        responses = exact_digests(np.column_stack([self.outcomes.values, self.outcomes.hit]))
        content = digests(row.tobytes() for row in np.c_[exact, responses].astype("<u8"))
        ids = self._hashed(self.roles.id)
        return pl.DataFrame(
            {"id": ids, "group": self.groups(), "features": features, "content": content}
        )

    def as_calibration(
        self,
        manifest: Manifest,
        model: Model | None,
        matrix: Matrix,
        hashes: pl.DataFrame,
        reused: Mask,
    ) -> Calibration:
        """Scored exactly as candidates will be."""
        scores, schema = model.score(matrix) if model else self.given_scores(), manifest.features
        kept = matrix[:, list(manifest.drift_features)], self._possible_weights()
        rows = Calibration.of(scores, self.outcomes.hit, reused, hashes, *kept)
        if schema.molecules is None:
            return rows
        smiles = self.cells.text(schema.molecules.column)
        return rows.with_molecules(smiles, matrix[:, : len(schema.columns)])

    def as_measured(self, manifest: Manifest, matrix: Matrix, hashes: pl.DataFrame) -> Measured:
        """A table's rows keep their drift features, or with none, the score that they came with."""
        molecules = manifest.features.molecules
        features = matrix[:, [] if molecules else list(manifest.drift_features)]
        if self.roles.score_column:
            with np.errstate(over="ignore"):
                features = self.given_scores()[:, None].astype(np.float32)
        rows = Measured.of(self.names(), self.outcomes.hit, hashes, features)
        if molecules is None or self.structures is None or self.bits is None:
            return rows
        return rows.with_molecules(self.cells.text(molecules.column), self.structures, self.bits)

    def names(self) -> pl.Series:
        """Each row's id, or else its number. With several files, the number follows the file."""
        parts = self.cells.parts
        places = [
            (f"{part.file}:" if len(parts) > 1 else "")
            + pl.Series(part.row_numbers).cast(pl.String)
            for part in parts
        ]
        numbers, column = pl.concat(places), self.roles.id
        return (
            self.cells.labels(column).fill_null(numbers)
            if column and column in self.cells
            else numbers
        )

    def _possible_weights(self) -> dict[str, Floats]:
        """The columns that `select --weight-column` could name."""
        names = list(self.cells.parts[0].columns)[:MOST_SPARE_COLUMNS]
        names += [self.roles.weight_column] if self.roles.weight_column else []
        numbers = {name: self.cells.numbers(name).values for name in names if name in self.cells}
        return {name: v for name, v in numbers.items() if (np.isfinite(v) & (v >= 0)).all()}

    def _hashed(self, column: str | None) -> Hashes:
        has_column = column is not None and column in self.cells
        return digests(self.cells.labels(str(column)) if has_column else [None] * len(self))
