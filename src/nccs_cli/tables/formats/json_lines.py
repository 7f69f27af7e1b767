"""JSON Lines: one object a line. As in any text file, every value is read as text."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import polars as pl

from nccs_cli.errors import NccsError
from nccs_cli.tables.folders import JSON_LINES_NAME
from nccs_cli.tables.formats.frames import TypedBlock
from nccs_cli.tables.names import name_columns
from nccs_cli.tables.table import Block, Table
from nccs_cli.tables.text.decoding import LONGEST_LINE, TextFile, count_lines

_BLANK_LINE = re.compile(rb"^[ \t\r]*\n", re.MULTILINE)
_POLARS_ERRORS = (pl.exceptions.PolarsError, pl.exceptions.PanicException)


def is_json(file: TextFile) -> bool:
    start = "".join(file.first_lines[:20])
    return bool(JSON_LINES_NAME.search(file.name) or re.match(r'\s*(\[\s*)?\{\s*".*?"\s*:', start))


@dataclass(frozen=True, kw_only=True)
class JsonLinesBlock(TypedBlock):
    file: str
    keys: list[str]
    data: bytes
    first_line: int

    def _load(self, columns: Sequence[str]) -> pl.DataFrame:
        keys = dict(zip(self.names, self.keys, strict=True))
        schema = {keys[name]: pl.String for name in columns}
        try:
            frame = pl.read_ndjson(_BLANK_LINE.sub(b"", self.data), schema=schema)
        except _POLARS_ERRORS:
            frame = pl.read_ndjson(_mended(self.file, self.data, self.first_line), schema=schema)
        frame.columns = list(columns)
        return frame


@dataclass(kw_only=True)
class JsonLinesTable(Table):
    file: TextFile
    keys: list[str]
    bytes_per_row: int

    @classmethod
    def open(cls, file: TextFile) -> JsonLinesTable:
        """Reads the file through once, because any line may bring a new key."""
        keys: dict[str, None] = {}
        size = rows = 0
        for data, line, length, _ in _pieces(file, LONGEST_LINE // 4):
            keys |= dict.fromkeys(_keys(file.name, data, line))
            size, rows = size + len(data), rows + length
        if not keys:
            raise NccsError(f"{file.name} is empty.\nIt needs one JSON object a line.")
        names, unnamed = name_columns(file.name, list(keys))
        return cls(
            name=file.name,
            schema=dict.fromkeys(names, pl.String()),
            unnamed=unnamed,
            file=file,
            keys=list(keys),
            bytes_per_row=size // rows,
        )

    def blocks(self, rows: int) -> Iterator[Block]:
        row = 0
        for data, line, length, share in _pieces(self.file, rows * self.bytes_per_row):
            yield JsonLinesBlock(
                first_row=row,
                length=length,
                share_done=share,
                names=self.columns,
                file=self.name,
                keys=self.keys,
                data=data,
                first_line=line,
            )
            row += length


def _pieces(file: TextFile, size: int) -> Iterator[tuple[bytes, int, int, float]]:
    """Some lines, the number of the first, how many are not blank, and the share done."""
    line = 1
    for lines in file.lines(size):
        count = count_lines(lines.data)
        if length := count - len(_BLANK_LINE.findall(lines.data)):
            yield lines.data, line, length, lines.share_done
        line += count


def _keys(file: str, data: bytes, first_line: int) -> list[str]:
    with suppress(*_POLARS_ERRORS):
        return pl.scan_ndjson(data, infer_schema_length=None).collect_schema().names()
    return [key for row in _objects(file, data, first_line) for key in row]


def _mended(file: str, data: bytes, first_line: int) -> bytes:
    """Python writes `NaN` and numbers of any length, which Polars refuses."""
    return "\n".join(map(json.dumps, _objects(file, data, first_line))).encode()


def _objects(file: str, data: bytes, first_line: int) -> Iterator[dict[str, object]]:
    def whole(digits: str) -> int | str:
        return int(digits) if len(digits) < 19 else digits

    for number, line in enumerate(data.split(b"\n"), first_line):
        row = None
        with suppress(ValueError, RecursionError):
            row = json.loads(line, parse_int=whole, parse_constant=str)
        if isinstance(row, dict):
            yield row
        elif line.strip():
            raise NccsError(
                f"{file}, line {number:,} is not one whole JSON object.\n"
                "Mend that line. A file that is one array needs one object a line instead: "
                "jq -c '.[]' writes that."
            )
