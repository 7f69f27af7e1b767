"""SD files as tables: the title, the structure as SMILES, and one column per property."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from nccs_cli.runtime.libraries import require_extra
from nccs_cli.stats.arrays import Counts
from nccs_cli.tables.names import name_columns
from nccs_cli.tables.table import Block, Rows, Table
from nccs_cli.tables.text.decoding import LONGEST_LINE, TextFile

TITLE, STRUCTURE = "title", "smiles"

_BYTES_PER_RECORD = 2_500
_END = re.compile(r"^\$\$\$\$.*\n", re.MULTILINE)
_PROPERTY = re.compile(r"^>[^<\n]*<(.+)>.*\n((?:.+\n)*)", re.MULTILINE)


def is_sdf(file: TextFile) -> bool:
    """Whether the fourth line is the counts line of a molfile."""
    lines = file.start.decode(file.encoding or "latin-1", errors="replace").splitlines()
    return (len(lines) > 3 and lines[3].rstrip().endswith(("V2000", "V3000"))) or bool(
        re.search(r"\.sdf?(\.\w+)?$", file.name, re.IGNORECASE)
    )


@dataclass(frozen=True, kw_only=True)
class SdfBlock(Block):
    records: list[str]

    def read(self, columns: Sequence[str], numeric: Collection[str] = ()) -> Rows:
        offsets = np.arange(self.length)
        return Rows(self.take(columns, offsets), offsets)

    def take(
        self, columns: Sequence[str], offsets: Counts, parsed: Rows | None = None
    ) -> pl.DataFrame:
        rows = [_cells(self.records[offset], STRUCTURE in columns) for offset in offsets]
        return pl.DataFrame(
            [pl.Series(c, [row.get(c) for row in rows], pl.String) for c in columns]
        )


@dataclass(kw_only=True)
class SdfTable(Table):
    file: TextFile

    @classmethod
    def open(cls, file: TextFile) -> SdfTable:
        """Reads the file through once, because any record may bring a new property."""
        require_extra("chem")
        found = dict.fromkeys([TITLE, STRUCTURE])
        for records, _ in _records(file, LONGEST_LINE // 4):
            for record in records:
                found.update(_cells(record, with_structure=False))
        schema: dict[str, pl.DataType] = dict.fromkeys(
            name_columns(file.name, list(found))[0], pl.String()
        )
        return cls(name=file.name, schema=schema, structure_column=STRUCTURE, file=file)

    def blocks(self, rows: int) -> Iterator[Block]:
        row = 0
        for records, share in _records(self.file, rows * _BYTES_PER_RECORD):
            yield SdfBlock(first_row=row, length=len(records), share_done=share, records=records)
            row += len(records)


def _records(file: TextFile, size: int) -> Iterator[tuple[list[str], float]]:
    rest, line = "", 1
    for lines in file.lines(size):
        *records, rest = _END.split(rest + lines.data.decode().replace("\r", ""))
        line += sum(record.count("\n") + 1 for record in records)
        if len(rest) > LONGEST_LINE:
            raise file.too_long(line)
        if records := [record for record in records if record.strip()]:
            yield records, lines.share_done
    if rest.strip():
        yield [rest], 1.0


def _cells(record: str, with_structure: bool) -> dict[str, str | None]:
    molfile, end, properties = record.partition("M  END")
    cells: dict[str, str | None] = {TITLE: molfile.partition("\n")[0].strip() or None}
    for tag, value in _PROPERTY.findall(properties):
        name = tag.strip() + ("_input" if tag.strip().lower() in (TITLE, STRUCTURE) else "")
        cells[name] = value.strip() or None
    if with_structure:
        cells[STRUCTURE] = _smiles(molfile + end)
    return cells


def _smiles(molfile: str) -> str | None:
    from rdkit import Chem, rdBase

    with rdBase.BlockLogs():
        molecule = Chem.MolFromMolBlock(molfile)
    return None if molecule is None else str(Chem.MolToSmiles(molecule))
