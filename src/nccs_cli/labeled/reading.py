"""Reading labeled files, and accounting for every row in them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from hashlib import file_digest
from pathlib import Path

import numpy as np
import polars as pl

from nccs_cli.bundle.manifest import InputFile, RowCounts
from nccs_cli.bundle.pilot_folder import smiles_column_beside
from nccs_cli.bundle.row_hashes import digests
from nccs_cli.errors import NccsError
from nccs_cli.features.encoding import Fault, reasons
from nccs_cli.features.levels import warn_of_lookalikes
from nccs_cli.features.molecules.batches import MoleculeRows, featurise_all
from nccs_cli.labeled.cells import Needs, read_cells
from nccs_cli.labeled.outcomes import read_outcomes, warn_of_unread_relations, with_units
from nccs_cli.labeled.rows import Labeled
from nccs_cli.labeled.units import warn_of_mixed_features
from nccs_cli.options import Reading
from nccs_cli.runtime.messages import Messages, counted, listed
from nccs_cli.tables.cells import Cells
from nccs_cli.tables.names import Columns
from nccs_cli.tables.sources import Source
from nccs_cli.tables.table import Table
from nccs_cli.target.region import Target


def read_labeled(
    sources: Sequence[Source],
    tables: Sequence[Table],
    needs: Needs,
    reading: Reading,
    threads: int,
    messages: Messages,
) -> Labeled:
    """Read the tables whole. Columns take the names in `needs`, however each file spells them."""
    cells = read_cells(tables, needs, reading, messages)
    outcomes = read_outcomes(cells, needs.target, needs.roles)
    warn_of_unread_relations(cells, needs.target, needs.roles, messages)
    warn_of_mixed_features(cells, needs.features, messages)
    warn_of_lookalikes(cells, needs.features, messages)
    molecules = None
    if needs.molecules:
        smiles = cells.text(needs.molecules.column).to_list()
        molecules = featurise_all(smiles, needs.molecules, threads)
    faults = _faults(cells, needs, molecules)
    rejected = np.any([np.zeros(len(cells), dtype=bool), *(f.rows for f in faults)], axis=0)
    usable = ~rejected & outcomes.measured
    counts = RowCounts(
        rows=len(cells),
        rejected=int(rejected.sum()),
        blank_response=int((~rejected & ~usable).sum()),
        usable=int(usable.sum()),
        censored=int((outcomes.censored & usable).sum()),
        undecided=int((outcomes.undecided & usable).sum()),
    )
    if rejected.any():
        first = int(rejected.argmax())
        messages.warn(
            f"rejected {counted(counts.rejected, 'labeled row')}. "
            f"First: {cells.locate(first)}: {reasons(faults, cells)[first]}"
        )
    _report_responses(counts, needs.target, messages)
    for source in sources:
        source.check_unchanged()
    everything = Labeled(
        cells,
        needs.target,
        with_units(cells, needs.target, needs.roles, messages),
        outcomes,
        digests(molecules.structures) if molecules else None,
        molecules.matrix if molecules else None,
        molecules.bits if molecules else None,
        counts,
        [InputFile(name=source.name, sha256=_sha256(source.content)) for source in sources],
    )
    return everything.take(np.flatnonzero(usable))


def read_more(
    sources: Sequence[Source],
    needs: Needs,
    optional: Sequence[str],
    reading: Reading,
    threads: int,
    messages: Messages,
) -> Labeled:
    """Further rows for known features. They may lack the columns of the `optional` roles."""
    expected = [*needs.target.responses, *needs.features, *filter(None, [needs.smiles])]
    tables = [source.open(reading, expected, messages) for source in sources]
    headers = [Columns(table.name, table.columns) for table in tables]
    for source, table, header in zip(sources, tables, headers, strict=True):
        # A pilot's plate spells the column of SMILES as its library did.
        if (
            needs.smiles
            and not table.structure_column
            and (name := smiles_column_beside(source.content))
        ):
            table.structure_column = header.get(name)
    columns = {role: getattr(needs.roles, role) for role in optional}
    absent = [
        role for role, name in columns.items() if name and not all(h.get(name) for h in headers)
    ]
    roles = needs.roles.model_copy(update=dict.fromkeys(absent))
    needs = replace(needs, roles=roles, others=[roles.id] if roles.id else [])
    return read_labeled(sources, tables, needs, reading, threads, messages)


def _faults(cells: Cells, needs: Needs, molecules: MoleculeRows | None) -> list[Fault]:
    problems = molecules.problems if molecules else {}
    faults = [Fault(str(needs.smiles), problem, rows) for problem, rows in problems.items()]
    if column := needs.roles.score_column:
        scores, stray = cells.numbers(column)
        if stray.any():
            raise NccsError(
                f"{cells.describe(int(stray.argmax()), column)}, which is not a number.\n"
                "Mend or blank that cell."
            )
        faults.append(Fault(column, "missing", np.isnan(scores)))
    return faults


def _report_responses(counts: RowCounts, target: Target, messages: Messages) -> None:
    if counts.blank_response:
        messages.note(
            f"left out {counted(counts.blank_response, 'labeled row')} with no value for "
            f"{'one of ' * (len(target.responses) > 1)}{listed(target.responses)}. "
            "If a blank means inactive, pass --blank-is-miss."
        )
    if counts.undecided:
        messages.warn(
            f"counted {counted(counts.undecided, 'censored row')} as null because the bound does "
            'not decide the target. So "hit" means a confirmed hit.'
        )


def _sha256(content: Path | pl.DataFrame) -> str | None:
    if not isinstance(content, Path):
        return None
    with content.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()
