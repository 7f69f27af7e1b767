"""SD files as tables: the title, the structure as SMILES, and one column per property."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from nccs_cli.runtime.libraries import require_extra
from nccs_cli.runtime.messages import quoted
from nccs_cli.stats.arrays import Counts
from nccs_cli.tables.folders import SDF_NAME
from nccs_cli.tables.formats.sd_records import Record, Tag, has_counts_line, parse, records
from nccs_cli.tables.names import name_columns
from nccs_cli.tables.table import MOLBLOCK, Block, Rows, Table
from nccs_cli.tables.text.decoding import LONGEST_LINE, TextFile

TITLE, STRUCTURE = "title", "smiles"

_BYTES_PER_RECORD = 2_500
_RARE = 0.1


def is_sdf(file: TextFile) -> bool:
    return bool(SDF_NAME.search(file.name)) or has_counts_line(file.first_lines)


@dataclass(frozen=True, kw_only=True)
class SdfBlock(Block):
    """A record whose `title_field` differs from its title has no molecule that can be trusted."""

    records: list[str]
    tags: dict[str, Tag]
    title_field: Tag | None

    def read(self, columns: Sequence[str], numeric: Collection[str] = ()) -> Rows:
        offsets = np.arange(self.length)
        return Rows(self.take(columns, offsets), offsets)

    def take(
        self, columns: Sequence[str], offsets: Counts, parsed: Rows | None = None
    ) -> pl.DataFrame:
        known = parsed.frame.to_dict() if parsed else {}
        rows = [parse(self.records[offset]) for offset in offsets]
        return pl.DataFrame(
            [
                known[name].alias("cell").gather(offsets).alias(name)
                if name in known
                else pl.Series(name, [self._cell(row, name) or None for row in rows], pl.String)
                for name in columns
            ]
        )

    def _cell(self, record: Record, column: str) -> str | None:
        if column in (STRUCTURE, MOLBLOCK) and self.title_field and record.title:
            named = record.values.get(self.title_field)
            if named and named != record.title:
                return None
        if column == STRUCTURE:
            return _smiles(record.molblock)
        if column == MOLBLOCK:
            return record.molblock
        return record.title if column == TITLE else record.values.get(self.tags[column])


@dataclass(kw_only=True)
class SdfTable(Table):
    file: TextFile
    tags: dict[str, Tag]
    title_field: Tag | None

    @classmethod
    def open(cls, file: TextFile) -> SdfTable:
        """Reads and checks the whole file, because any record may bring a new property."""
        require_extra("chem")
        found: dict[Tag, object] = {}
        said: set[str] = set()
        titles = _Titles()
        for some, _ in records(file, LONGEST_LINE // 4):
            for line, text in some:
                record = parse(text, f"{file.name}, line", line)
                found |= record.values
                titles.add(record, line)
                for kind, remark in _remarks(record).items():
                    if kind not in said:
                        said.add(kind)
                        file.messages.warn(f"{file.name}, the record at line {line:,} {remark}")
        reserved = (TITLE, STRUCTURE, MOLBLOCK)
        header = [name + "_input" * (name.lower() in reserved) for name, _ in found]
        names, unnamed = name_columns(file.name, [TITLE, STRUCTURE, *header])
        return cls(
            name=file.name,
            schema=dict.fromkeys(names, pl.String()),
            unnamed=unnamed,
            structure_column=STRUCTURE,
            has_molblocks=True,
            file=file,
            tags=dict(zip(names[2:], found, strict=True)),
            title_field=titles.field_with_exceptions(file),
        )

    def blocks(self, rows: int) -> Iterator[Block]:
        row = 0
        for some, share in records(self.file, rows * _BYTES_PER_RECORD):
            texts = [text for _, text in some]
            yield SdfBlock(
                first_row=row,
                length=len(texts),
                share_done=share,
                records=texts,
                tags=self.tags,
                title_field=self.title_field,
            )
            row += len(texts)


class _Titles:
    """Where a field repeats the title in nearly all records, an exception shows a splice of two."""

    def __init__(self) -> None:
        self.alike: Counter[Tag] = Counter()
        self.unlike: Counter[Tag] = Counter()
        self.first_unlike: dict[Tag, int] = {}

    def add(self, record: Record, line: int) -> None:
        for tag, value in record.values.items() if record.title else ():
            if value == record.title:
                self.alike[tag] += 1
            elif value:
                self.unlike[tag] += 1
                self.first_unlike.setdefault(tag, line)

    def field_with_exceptions(self, file: TextFile) -> Tag | None:
        for tag, alike in self.alike.most_common(1):
            if 0 < self.unlike[tag] <= alike * _RARE:
                file.messages.warn(
                    f"{file.name}, the record at line {self.first_unlike[tag]:,} has a title that "
                    f"differs from its {quoted(tag[0])}, unlike nearly all others. Part of the "
                    "file may be lost there, so such records are rejected until the two agree."
                )
                return tag
        return None


def _remarks(record: Record) -> dict[str, str]:
    remarks = {}
    if record.stray:
        remarks["stray"] = (
            f"has text outside any field, which is left out: {quoted(record.stray, 60)}."
        )
    for name, earlier in record.values:
        if earlier:
            remarks["repeat"] = (
                f"has the field {quoted(name)} twice. If part of the file was lost there, "
                "the later fields belong to another molecule."
            )
    return remarks


def _smiles(molblock: str | None) -> str | None:
    from rdkit import Chem, rdBase

    with rdBase.BlockLogs():
        molecule = Chem.MolFromMolBlock(molblock) if molblock else None
    return None if molecule is None else str(Chem.MolToSmiles(molecule))
