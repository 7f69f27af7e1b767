"""What it takes to score candidates, and to compare them with other rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nccs_cli.bundle.manifest import Roles
from nccs_cli.bundle.model import Bundle
from nccs_cli.features.encoding import Fault, encode
from nccs_cli.features.molecules.batches import featurise_all
from nccs_cli.features.schema import Schema
from nccs_cli.labeled.neighbours import Points, Scale
from nccs_cli.scoring.model import Model
from nccs_cli.scoring.rows import Scored, score_rows
from nccs_cli.stats.arrays import Floats, Matrix
from nccs_cli.tables.cells import Cells


@dataclass(frozen=True)
class Scorer:
    """With no `model`, the score is the column that `roles` names."""

    schema: Schema
    roles: Roles
    model: Model | None
    drift_features: list[int]
    processes: int
    labeled_bits: frozenset[bytes] | None = None

    @classmethod
    def of(cls, bundle: Bundle, processes: int) -> Scorer:
        manifest = bundle.manifest
        leading = list(manifest.drift_features)
        is_staged = bundle.model and bundle.model.first_stage
        known = frozenset(map(bytes, bundle.measured.bits)) if is_staged else None
        return cls(manifest.features, manifest.roles, bundle.model, leading, processes, known)

    def score(self, cells: Cells, expected_rows: float) -> Scored:
        if self.model:
            return score_rows(
                self.schema, self.model, cells, self.processes, expected_rows, self.labeled_bits
            )
        column, encoded = str(self.roles.score_column), encode(self.schema, cells)
        scores = cells.numbers(column).values
        if np.isnan(scores).any():
            encoded.faults.append(Fault(column, "missing or not a number", np.isnan(scores)))
        return Scored(self.roles.higher_is_better(scores), encoded)

    def traits(self, cells: Cells) -> Points:
        """What rows are compared by: a molecule's bits, or else `table_traits`."""
        if molecules := self.schema.molecules:
            smiles = cells.text(molecules.column).to_list()
            return featurise_all(smiles, molecules, self.processes, wanted=()).bits
        if self.model:
            return encode(self.schema, cells).matrix[:, self.drift_features]
        return self.table_traits(self.score(cells, 0).scores, np.empty((0, 0), np.float32))

    def table_traits(self, scores: Floats, drift_features: Matrix) -> Matrix:
        """The leading features, or with no model, the score."""
        with np.errstate(over="ignore"):
            return drift_features if self.model else scores[:, None].astype(np.float32)

    @property
    def categorical(self) -> list[int]:
        """The places of categories among the drift features."""
        return [
            i for i, place in enumerate(self.drift_features) if place in self.schema.categorical
        ]

    def points(self, traits: Points, like: Points) -> Points:
        """Traits in a form that has distances. A table's are scaled by rows `like` them."""
        return traits if traits.dtype == np.uint8 else Scale.of(like, self.categorical)(traits)
