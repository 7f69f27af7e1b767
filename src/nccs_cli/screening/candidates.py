"""The candidate files, matched to a model and cut into pieces of work."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from nccs_cli.features.encoding import stated_units
from nccs_cli.runtime.messages import Messages, listed
from nccs_cli.screening.request import Request
from nccs_cli.screening.scorer import Scorer
from nccs_cli.stats.arrays import Counts
from nccs_cli.tables.cells import Cells, Part
from nccs_cli.tables.names import Columns
from nccs_cli.tables.sources import Source
from nccs_cli.tables.table import MOLBLOCK, MOLECULE, NAME, SMILES, Block, Rows, Table
from nccs_cli.tables.text.decimal_mark import decimal_mark
from nccs_cli.tables.values import DecimalMark

_MOLECULES_PER_BLOCK = 2048
_NAME_TITLES = (
    r"id|idnumber|cat(alog(ue)?)?[ _.\-]*(id|no\.?|number|#)?",
    r"(compound|molecule|mol|cmpd|cpd|chembl|molecule chembl|zinc|vendor|pubchem)[ _.\-]*c?id",
    r"name|title",
    r".*[ _.\-](id|name)|c?id",
)
_NAME_SMILES = "Name the column of SMILES with --smiles."


@dataclass(frozen=True)
class CandidateFile:
    """`names` maps each column that scoring needs to this file's spelling of it.

    `molecule` does the same for those columns of `MOLECULE` that the file can fill.
    """

    number: int
    name: str
    names: dict[str, str]
    mark: DecimalMark
    molecule: dict[str, str]


@dataclass(frozen=True)
class Piece:
    """A block and its place among all candidates. `expected_rows` is a guess at their number."""

    number: int
    position: int
    file: CandidateFile
    block: Block
    share_done: float
    expected_rows: float

    def cells(self, rows: Rows) -> Cells:
        file = self.file
        return Cells([Part.of(file.name, rows, self.block.first_row, file.names, file.mark)])

    def cells_at(self, offsets: Counts) -> Cells:
        """The model's columns of a few rows."""
        names = list(dict.fromkeys(self.file.names.values()))
        return self.cells(Rows(self.block.take(names, offsets), offsets))


@dataclass(frozen=True)
class Candidates:
    tables: list[Table]
    files: list[CandidateFile]
    batch_size: int | None

    @classmethod
    def open(
        cls, sources: Sequence[Source], scorer: Scorer, request: Request, messages: Messages
    ) -> Candidates:
        """Check every file's columns before any scoring. `--smiles` renames the model's column."""
        reading, smiles = request.reading, request.scanning.smiles
        weight_column, batch_size = request.scanning.weight_column, request.scanning.batch_size
        schema, score = scorer.schema, scorer.roles.score_column
        needed = [score] if score else [column.name for column in schema.columns]
        numbers = [*filter(None, [score, weight_column]), *schema.numeric]
        numbers += [column.name for column in schema.columns if column.kind == "category"]
        structure = (smiles or schema.molecules.column) if schema.molecules else None
        remedy = "Rename it." if score else "Rename it, or refit with --drop {}."
        tables, files = [], []
        for number, source in enumerate(sources):
            table = source.open(reading, [*needed, *filter(None, [structure])], messages)
            header = Columns(table.name, table.columns)
            names = header.find_all(needed, "the model", remedy)
            if schema.molecules and structure:
                names[schema.molecules.column] = table.structure_column or (
                    header.find(smiles, "the model", _NAME_SMILES)
                    if smiles
                    else header.find_smiles(structure, messages, _NAME_SMILES)
                )
            names |= stated_units(schema, header.names)
            if weight_column:
                names[weight_column] = header.find(weight_column, "--weight-column")
            for optional in filter(None, [scorer.roles.id, scorer.roles.group]):
                if found := header.get(optional):
                    names.setdefault(optional, found)
            mark = decimal_mark(table, [names[n] for n in numbers], reading.decimal, messages)
            tables.append(table)
            own = (
                names.get(schema.molecules.column)
                if schema.molecules
                else smiles and header.get(smiles)
            )
            molecule = _molecule(table, own, names.get(scorer.roles.id or ""))
            files.append(CandidateFile(number, table.name, names, mark, molecule))
        earlier = [table.name for table in tables if "membership_score" in table.schema]
        if 0 < len(earlier) < len(tables):
            messages.warn(f"the candidates include earlier output of nccs: {listed(earlier, 3)}.")
        return cls(tables, files, batch_size or (_MOLECULES_PER_BLOCK if structure else None))

    def pieces(self) -> Iterator[Piece]:
        """The same pieces on every call."""
        number = position = 0
        for table, file in zip(self.tables, self.files, strict=True):
            start = position
            for block in table.blocks(self.batch_size or table.block_rows):
                end = block.first_row + block.length
                share = (file.number + block.share_done) / len(self.files)
                yield Piece(
                    number, start + block.first_row, file, block, share, (start + end) / share
                )
                number, position = number + 1, start + end


def _molecule(table: Table, smiles: str | None, id: str | None) -> dict[str, str]:
    """Unless the model says which columns hold the structure and the name, their titles do."""

    def like(pattern: str) -> str | None:
        return next((n for n in table.columns if re.fullmatch(pattern, n, re.IGNORECASE)), None)

    found = {
        MOLBLOCK: MOLBLOCK if table.has_molblocks else None,
        SMILES: smiles or table.structure_column or like("smiles") or like(".*smiles"),
        NAME: id or next(filter(None, map(like, _NAME_TITLES)), None),
    }
    own = {name: name for name in MOLECULE if name in table.schema}
    return {ours: theirs for ours, theirs in found.items() if theirs} | own
