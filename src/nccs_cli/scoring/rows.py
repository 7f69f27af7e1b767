"""Candidate rows to their scores."""

from __future__ import annotations

from collections.abc import Iterable, Set
from dataclasses import dataclass

import numpy as np

from nccs_cli.features.encoding import Encoded, Fault, encode
from nccs_cli.features.molecules.batches import MoleculeRows, check_featuriser, featurise_all
from nccs_cli.features.schema import Schema
from nccs_cli.scoring.model import Model
from nccs_cli.stats.arrays import Counts, Floats, Matrix
from nccs_cli.tables.cells import Cells


@dataclass(frozen=True)
class Scored:
    scores: Floats
    encoded: Encoded
    molecules: MoleculeRows | None = None


def score_rows(
    schema: Schema,
    model: Model,
    cells: Cells,
    processes: int,
    expected_rows: float,
    labeled_bits: Set[bytes] | None = None,
) -> Scored:
    """`expected_rows` is a guess at the size of the whole run. It changes only the speed.

    A molecule that is ruled out needs its identity only if it may be a labeled one. So, given the
    `labeled_bits`, any other gets a stand-in, which its repeats share.
    """
    compiles, featuriser = model.repays_compiling(expected_rows), schema.molecules
    if featuriser is None:
        encoded = encode(schema, cells)
        return Scored(model.score(encoded.matrix, vectorised=compiles), encoded)
    # A cluster's worker has an RDKit of its own.
    check_featuriser(featuriser)
    smiles, first = cells.text(featuriser.column), len(schema.columns)

    def describe(rows: Counts, columns: Iterable[int], identities: bool = True) -> MoleculeRows:
        own, wanted = smiles.gather(rows).to_list(), [c - first for c in columns if c >= first]
        return featurise_all(
            own, featuriser, processes, wanted, identities=identities, out_of=len(cells)
        )

    stage, used, everyone = model.first_stage, model.used_features(), np.arange(len(cells))
    is_lazy = stage is not None and labeled_bits is not None
    molecules = describe(everyone, stage.quick.columns.tolist() if stage else used, not is_lazy)
    encoded = encode(schema, cells, molecules.matrix)
    encoded.faults += [Fault(featuriser.column, *problem) for problem in molecules.problems.items()]
    if stage is None:
        return Scored(model.score(encoded.matrix, vectorised=compiles), encoded, molecules)

    def describe_again(rows: Counts, columns: Iterable[int]) -> Matrix:
        again = describe(rows, columns)
        for row, structure in zip(rows, again.structures, strict=True):
            molecules.structures[row] = structure
        for problem, own in again.problems.items():
            encoded.faults.append(Fault(featuriser.column, problem, np.isin(everyone, rows[own])))
        return again.matrix

    def in_full(passed: Counts) -> Floats:
        matrix = encoded.matrix[passed]
        matrix[:, first:] = describe_again(passed, used)
        return model.full_score(matrix, vectorised=compiles)

    if labeled_bits is not None:
        describe_again(_give_stand_ins(molecules, labeled_bits), ())
    return Scored(stage.combine(stage.quick.score(encoded.matrix), in_full), encoded, molecules)


def _give_stand_ins(molecules: MoleculeRows, labeled_bits: Set[bytes]) -> Counts:
    """Name rows by their Morgan bits and total count. Returns those that have labeled bits."""
    bits = [row.tobytes() for row in molecules.bits]
    totals = molecules.matrix[:, -8 * molecules.bits.shape[1] :].sum(axis=1).tolist()
    molecules.structures[:] = [
        f"{total} {own.hex()}" if total else None for total, own in zip(totals, bits, strict=True)
    ]
    return np.flatnonzero([own in labeled_bits for own in bits])
