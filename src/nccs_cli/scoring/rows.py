"""Candidate rows to their scores."""

from __future__ import annotations

from dataclasses import dataclass

from nccs_cli.features.encoding import Encoded, Fault, encode
from nccs_cli.features.molecules.batches import MoleculeRows, check_featuriser, featurise_all
from nccs_cli.features.schema import Schema
from nccs_cli.scoring.model import Model
from nccs_cli.stats.arrays import Floats
from nccs_cli.tables.cells import Cells


@dataclass(frozen=True)
class Scored:
    scores: Floats
    encoded: Encoded
    molecules: MoleculeRows | None = None


def score_rows(
    schema: Schema, model: Model, cells: Cells, processes: int, expected_rows: float
) -> Scored:
    """`expected_rows` is a guess at the size of the whole run. It changes only the speed."""
    molecules = None
    if schema.molecules is None:
        encoded = encode(schema, cells)
    else:
        # A cluster's worker has an RDKit of its own.
        check_featuriser(schema.molecules)
        column = schema.molecules.column
        molecules = featurise_all(cells.text(column).to_list(), schema.molecules, processes)
        encoded = encode(schema, cells, molecules.matrix)
        encoded.faults += [Fault(column, why, rows) for why, rows in molecules.problems.items()]
    compiles = model.repays_compiling(expected_rows)
    return Scored(model.score(encoded.matrix, vectorised=compiles), encoded, molecules)
