"""Candidate rows to their scores."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import polars as pl

from nccs_cli.features.encoding import Encoded, Fault, encode
from nccs_cli.features.molecules.batches import MoleculeRows, check_featuriser, featurise_all
from nccs_cli.features.schema import Molecules, Schema
from nccs_cli.scoring.model import Model
from nccs_cli.stats.arrays import Counts, Floats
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
    if schema.molecules is None:
        encoded = encode(schema, cells)
        compiles = model.repays_compiling(expected_rows)
        return Scored(model.score(encoded.matrix, vectorised=compiles), encoded)
    return _score_molecules(schema, schema.molecules, model, cells, processes, expected_rows)


def _score_molecules(
    schema: Schema,
    featuriser: Molecules,
    model: Model,
    cells: Cells,
    processes: int,
    expected_rows: float,
) -> Scored:
    """Only the rows that pass the first stage, if there is one, are described in full."""
    # A cluster's worker has an RDKit of its own.
    check_featuriser(featuriser)
    smiles, first = cells.text(featuriser.column), len(schema.columns)

    def describe(rows: pl.Series, columns: Iterable[int]) -> MoleculeRows:
        wanted = [column - first for column in columns if column >= first]
        return featurise_all(rows.to_list(), featuriser, processes, wanted, out_of=len(cells))

    stage, used = model.first_stage, model.used_features()
    molecules = describe(smiles, stage.quick.columns.tolist() if stage else used)
    encoded = encode(schema, cells, molecules.matrix)
    encoded.faults += [Fault(featuriser.column, *problem) for problem in molecules.problems.items()]
    if stage is None:
        compiles = model.repays_compiling(expected_rows)
        return Scored(model.score(encoded.matrix, vectorised=compiles), encoded, molecules)

    def in_full(passed: Counts) -> Floats:
        matrix, described = encoded.matrix[passed], describe(smiles.gather(passed), used)
        matrix[:, first:] = described.matrix
        for problem, rows in described.problems.items():
            among_all = np.isin(np.arange(len(cells)), passed[rows])
            encoded.faults.append(Fault(featuriser.column, problem, among_all))
        compiles = model.repays_compiling(expected_rows * len(passed) / len(cells))
        return model.full_score(matrix, vectorised=compiles)

    return Scored(stage.combine(stage.quick.score(encoded.matrix), in_full), encoded, molecules)
