"""Reading labeled files, and accounting for every row in them."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from hashlib import file_digest
from pathlib import Path

import numpy as np
import polars as pl

from nccs_cli.bundle.fingerprints import digests
from nccs_cli.bundle.manifest import InputFile, Roles, RowCounts
from nccs_cli.errors import NccsError
from nccs_cli.features.encoding import Encoded, Fault, encode, reasons
from nccs_cli.features.molecules import MoleculeRows, featurise_all
from nccs_cli.features.schema import Schema
from nccs_cli.options import Reading
from nccs_cli.runtime.messages import Messages, counted, listed
from nccs_cli.stats.arrays import Counts, Floats, Hashes, Matrix
from nccs_cli.tables.cells import Cells, Part
from nccs_cli.tables.decimal_mark import decimal_mark
from nccs_cli.tables.names import Columns
from nccs_cli.tables.sources import Source
from nccs_cli.tables.table import Rows, Table
from nccs_cli.target.region import Target
from nccs_cli.workflows.outcomes import Outcomes, read_outcomes

_MOST_SPARE_COLUMNS = 500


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

    def fingerprints(self, plain: Matrix | Floats) -> pl.DataFrame:
        """`plain` holds what the score is computed from, apart from any molecule."""
        exact, features = digests(_row_bytes(plain)), digests(_row_bytes(_coarse(plain)))
        if self.structures is not None:
            exact, features = exact ^ self.structures, features ^ self.structures
        responses = digests(_row_bytes(np.column_stack([self.outcomes.values, self.outcomes.hit])))
        content = digests(row.tobytes() for row in np.c_[exact, responses].astype("<u8"))
        ids = self._hashed(self.roles.id)
        return pl.DataFrame(
            {"id": ids, "group": self.groups(), "features": features, "content": content}
        )

    def possible_weights(self) -> dict[str, Floats]:
        """The columns that `select --weight-column` could name."""
        names = list(self.cells.parts[0].columns)[:_MOST_SPARE_COLUMNS]
        names += [self.roles.weight_column] if self.roles.weight_column else []
        numbers = {name: self.cells.numbers(name).values for name in names if name in self.cells}
        return {name: v for name, v in numbers.items() if (np.isfinite(v) & (v >= 0)).all()}

    def _hashed(self, column: str | None) -> Hashes:
        has_column = column is not None and column in self.cells
        return digests(self.cells.labels(str(column)) if has_column else [None] * len(self))


@dataclass(frozen=True)
class Needs:
    """The columns that each labeled file must have, and the part that each plays."""

    target: Target
    roles: Roles
    smiles: str | None
    features: Sequence[str]
    others: Sequence[str] = ()

    @property
    def numbers(self) -> list[str]:
        special = (self.roles.score_column, self.roles.weight_column)
        return [*self.target.responses, *self.features, *filter(None, special)]

    @property
    def required(self) -> list[str]:
        named = (self.smiles, self.roles.group, self.roles.relation_column)
        return list(dict.fromkeys([*self.numbers, *filter(None, named), *self.others]))


def read_labeled(
    sources: Sequence[Source],
    tables: Sequence[Table],
    needs: Needs,
    reading: Reading,
    threads: int,
    messages: Messages,
) -> Labeled:
    """Read the tables whole. Columns take the names in `needs`, however each file spells them."""
    cells = _read_cells(tables, needs, reading, messages)
    outcomes = read_outcomes(cells, needs.target, needs.roles)
    molecules = None
    if needs.smiles:
        molecules = featurise_all(cells.text(needs.smiles).to_list(), threads, canonical=True)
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
        needs.roles,
        outcomes,
        digests(molecules.structures) if molecules else None,
        molecules.matrix if molecules else None,
        counts,
        [InputFile(name=source.name, sha256=_sha256(source.content)) for source in sources],
    )
    return everything.take(np.flatnonzero(usable))


def _read_cells(
    tables: Sequence[Table], needs: Needs, reading: Reading, messages: Messages
) -> Cells:
    headers = [Columns(table.name, table.columns) for table in tables]
    spare = _spare_columns(headers, needs)
    parts = []
    for table, header in zip(tables, headers, strict=True):
        structure = {needs.smiles: table.structure_column} if needs.smiles else {}
        names = {ours: theirs for ours, theirs in structure.items() if theirs}
        names |= header.find_all([n for n in needs.required if n not in names], "the model")
        mark = decimal_mark(table, [names[n] for n in needs.numbers], reading.decimal, messages)
        names |= {name: header.find(name, "the model") for name in spare}
        parts.append(Part.of(table.name, _read_whole(table, set(names.values())), 0, names, mark))
    return Cells(parts)


def _spare_columns(headers: list[Columns], needs: Needs) -> list[str]:
    """Other columns that every file has, since one may turn out to hold weights."""
    taken = {*needs.required, *map(headers[0].get, needs.required)}
    others = [name for name in headers[0].names if name not in taken][:_MOST_SPARE_COLUMNS]
    return [name for name in others if all(name in header.names for header in headers)]


def _read_whole(table: Table, columns: Collection[str]) -> Rows:
    names = [name for name in table.columns if name in columns]
    frames = [pl.DataFrame(schema={name: table.schema[name] for name in names})]
    offsets = [np.empty(0, dtype=np.int64)]
    for block in table.blocks(table.block_rows):
        rows = block.read(names)
        frames.append(rows.frame)
        offsets.append(block.first_row + rows.offsets)
    return Rows(pl.concat(frames, rechunk=True), np.concatenate(offsets))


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


def _row_bytes(values: Matrix | Floats) -> list[bytes]:
    """Bytes that are equal for equal rows, whatever the sign of a zero or the bits of a NaN."""
    with np.errstate(over="ignore"):
        tidy = np.where(np.isnan(values), np.nan, values + 0.0).astype("<f4", order="C")
    return [row.tobytes() for row in tidy]


def _coarse(values: Matrix | Floats) -> Floats:
    """To about two and a half significant digits."""
    fractions, exponents = np.frexp(values.astype(np.float64))
    return np.asarray(np.ldexp(np.round(fractions * 256) / 256, exponents))


def _sha256(content: Path | pl.DataFrame) -> str | None:
    if not isinstance(content, Path):
        return None
    with content.open("rb") as file:
        return file_digest(file, "sha256").hexdigest()
