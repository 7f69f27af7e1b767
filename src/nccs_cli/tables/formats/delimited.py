"""CSV and its relatives, cut into blocks at record boundaries and parsed by Polars."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from nccs_cli.errors import NccsError
from nccs_cli.options import Reading
from nccs_cli.runtime.messages import counted
from nccs_cli.stats.arrays import Counts
from nccs_cli.tables.table import Block, Rows, Table
from nccs_cli.tables.text.decoding import LONGEST_LINE, TextFile, count_lines
from nccs_cli.tables.text.dialect import Dialect, detect
from nccs_cli.tables.text.header import warn_of_total
from nccs_cli.tables.text.records import Records, tidy


@dataclass(frozen=True)
class _Span:
    """Where a block's bytes are in its file, so that a cluster's worker can read them itself."""

    path: Path
    offset: int
    size: int

    def read(self) -> bytes:
        with self.path.open("rb") as file:
            file.seek(self.offset)
            return file.read(self.size)


@dataclass(frozen=True, kw_only=True)
class DelimitedBlock(Block):
    file: str
    dialect: Dialect
    first_line: int
    found: Records | None
    span: _Span | None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | ({"found": None} if self.span else {})

    def read(self, columns: Sequence[str], numeric: Collection[str] = ()) -> Rows:
        offsets = np.arange(self.length)
        records = self._records()
        rows = np.flatnonzero(~records.blank())
        self._check_fields(records, rows, columns)
        text = records.join(rows)
        try:
            return Rows(self._parse(text, columns, numeric), offsets)
        except NccsError:
            if not numeric:
                raise
            # Some cell is not a plain number, so all are left as text for a closer look.
            return Rows(self._parse(text, columns, ()), offsets)

    def take(
        self, columns: Sequence[str], offsets: Counts, parsed: Rows | None = None
    ) -> pl.DataFrame:
        records = self._records()
        return self._parse(records.join(np.flatnonzero(~records.blank())[offsets]), columns, ())

    def may_hold_decimal_marks(self) -> bool:
        data = self._records().data
        in_a_cell = b'"' if self.dialect.separator == "," else b","
        return b"." in data or in_a_cell in data

    def _records(self) -> Records:
        if self.found is not None:
            return self.found
        assert self.span is not None
        return Records.find(self.span.read(), self.dialect.separator)

    def _check_fields(self, records: Records, rows: Counts, columns: Sequence[str]) -> None:
        named, counts = len(self.dialect.names), records.field_counts()
        odd = rows[counts[rows] != named]
        if ragged := self.dialect.ragged:
            fixed, wanted = named - len(ragged), set(columns)
            last = max((n for n, name in enumerate(ragged, 1) if name in wanted), default=0)
            is_long = (counts[odd] > named) & (not self.dialect.is_open_ended)
            odd = odd[(counts[odd] < fixed + last) | is_long]
        for record in odd:
            is_padded = named < counts[record] <= self.dialect.fields
            if not is_padded or "".join(records.fields(record)[named:]).strip():
                raise NccsError(
                    f"{self.file}, line {self.first_line + records.line(record):,} has "
                    f"{counted(counts[record], 'field')}, and the table has {named:,}.\n"
                    "Mend that line. A cell that holds the separator needs quotes around it."
                )

    def _parse(self, text: bytes, columns: Sequence[str], numeric: Collection[str]) -> pl.DataFrame:
        names, numeric = self.dialect.names, set(numeric)
        # A header of our own keeps Polars from taking a name such as "^a$" for a pattern.
        keys = {name: f"c{place}" for place, name in enumerate(names)}
        schema = {keys[name]: pl.Float64 if name in numeric else pl.String for name in names}
        try:
            frame = pl.scan_csv(
                self.dialect.separator.join(schema).encode() + b"\n" + text,
                separator=self.dialect.separator,
                schema=schema,
                truncate_ragged_lines=True,
            )
            parsed = frame.select([keys[name] for name in columns]).collect()
        except pl.exceptions.PolarsError as error:
            raise NccsError(
                f"could not read {self.file} from line {self.first_line:,} on: "
                f"{str(error).splitlines()[0][:200]}\nCheck its quotes and line endings."
            ) from None
        parsed.columns = list(columns)
        return parsed


@dataclass(kw_only=True)
class DelimitedTable(Table):
    file: TextFile
    dialect: Dialect

    @classmethod
    def open(cls, file: TextFile, options: Reading, expected: Collection[str]) -> DelimitedTable:
        dialect = detect(file, options, expected)
        return cls(
            name=file.name,
            schema=dict.fromkeys(dialect.names, pl.String()),
            unnamed=dialect.unnamed,
            separator=dialect.separator,
            units=dialect.units,
            ragged=frozenset(dialect.ragged),
            file=file,
            dialect=dialect,
        )

    def blocks(self, rows: int) -> Iterator[Block]:
        separator, to_skip = self.dialect.separator, self.dialect.lines_before_data
        open_record, line, row = b"", 1 + to_skip, 0
        last_row: list[str] = []
        warned, path = False, self.file.stored.path
        for text, offset, share, _ in self.file.lines(rows * self.dialect.bytes_per_row):
            if to_skip:
                *skipped, rest = text.split(b"\n", to_skip)
                offset = None if offset is None else offset + len(text) - len(rest)
                text, to_skip = rest, to_skip - len(skipped)
            records = Records.find(tidy(open_record + text, separator), separator)
            self._check_lengths(records, line)
            open_record = records.data[records.size :]
            verbatim = offset is not None and records.data is text
            filled = np.flatnonzero(~records.blank())
            if length := len(filled):
                last_row = records.fields(filled[-1])
                yield DelimitedBlock(
                    first_row=row,
                    length=length,
                    share_done=share,
                    file=self.name,
                    dialect=self.dialect,
                    first_line=line,
                    found=records,
                    span=_Span(path, offset or 0, records.size) if verbatim else None,
                )
            row += length
            lines = count_lines(records.data) - count_lines(open_record)
            if lines > len(records) and not warned:
                warned = self._warn_of_swallowed_rows(records, line)
            line += lines
        if open_record:
            raise NccsError(
                f"{self.name}, line {line:,} has a quote that is never closed.\n"
                "Close it, or check whether the file was cut short."
            )
        warn_of_total(self.name, last_row, self.file.messages)

    def _warn_of_swallowed_rows(self, records: Records, first_line: int) -> bool:
        """Two stray quotes, such as ditto marks, make one valid cell of all that lies between."""
        separator, row = self.dialect.separator.encode(), len(self.dialect.names) - 1
        for record in range(len(records)) if row else ():
            lines = records.text(record).splitlines()
            if len(lines) > 1 and all(line.count(separator) == row for line in lines):
                self.file.messages.warn(
                    f"{self.name}, line {first_line + records.line(record):,}: a quote joins "
                    f"{len(lines):,} lines that look like rows into one. Delete it if stray."
                )
                return True
        return False

    def _check_lengths(self, records: Records, first_line: int) -> None:
        lengths = np.diff(records.ends, prepend=0, append=len(records.data))
        if lengths.max() > LONGEST_LINE + 1:
            start = int(np.append(0, records.ends)[lengths.argmax()])
            raise self.file.too_long(first_line + records.data.count(b"\n", 0, start))
