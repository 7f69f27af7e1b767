"""Detecting the separator and the header of a delimited text file."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from nccs_cli.errors import NccsError
from nccs_cli.options import Reading
from nccs_cli.tables.names import MOST_COLUMNS, name_columns, too_wide
from nccs_cli.tables.text.decoding import LONGEST_LINE, TextFile
from nccs_cli.tables.text.header import ROWS_TO_SEE, Header, find_header
from nccs_cli.tables.text.records import Records, first_wider_than, tidy

# Commas come last, because they also turn up inside numbers and names.
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_ONE_COLUMN = "\x1f"
_DECLARATION = re.compile(rb'\s*"?sep=([ -~\t])"?[,;\t]*\r?\n', re.IGNORECASE)
_COMMENTS = re.compile(rb"\A(?:\s*#.*\n)+")
# BindingDB follows this column with a group of columns for each chain of the protein.
_CHAIN_COUNT = re.compile("Number of Protein Chains", re.IGNORECASE)
_GLANCE = 2**16
_MOST_CELLS = 300_000


@dataclass(frozen=True)
class Dialect:
    """How a file is laid out. Rows have `fields` fields, and those after `names` are empty.

    The last names may be `ragged`: a group of columns that each row repeats as often as it needs.
    If the table `is_open_ended`, that can be more often than the header does.
    """

    separator: str
    names: list[str]
    unnamed: frozenset[str]
    fields: int
    lines_before_data: int
    bytes_per_row: int
    ragged: list[str]
    is_open_ended: bool
    units: dict[str, str]


@dataclass(frozen=True)
class _Reading:
    records: Records
    places: list[int]
    rows: list[list[str]]
    header: Header


def detect(file: TextFile, options: Reading, expected: Collection[str]) -> Dialect:
    """The reading of the file's first lines that best fits the `expected` column names."""
    head, separator = _head(file), options.separator
    if declared := _DECLARATION.match(head):
        separator = separator or declared[1].decode()
        head = b"\n" * declared[0].count(b"\n") + head[declared.end() :]

    # A lone quote in a comment must not open a cell.
    head = _COMMENTS.sub(lambda found: _unquoted(found[0]), head, count=1)

    wide_lines: list[int] = []

    def read(mark: str) -> _Reading | None:
        if line := first_wider_than(MOST_COLUMNS, head, mark):
            wide_lines.append(line)
            return None
        return _read(head, mark, expected, options.no_header)

    best = read(separator) if separator else _best_reading(head, read)
    if wide_lines and not (best and best.header.found):
        raise too_wide(f"{file.name}, line {wide_lines[0]:,}")
    if best is None:
        problem = "has a quote that is never closed" if head.count(b'"') % 2 else "is empty"
        raise NccsError(f"{file.name} {problem}.\nIt needs a header row, then one row per line.")
    best.header.accept(file.name, expected, file.messages)
    chosen = best.records.separator
    if separator is None and chosen in ";| ":
        kind = _SEPARATORS.get(chosen, "spaces")
        file.messages.note(f"{file.name}: split columns at {kind} (override with --separator).")
    return _dialect(file.name, best)


def _best_reading(head: bytes, read: Callable[[str], _Reading | None]) -> _Reading | None:
    """Spaces separate only if nothing else makes a table."""
    marks = [mark for mark in _SEPARATORS if mark.encode() in head] or [_ONE_COLUMN]
    readings = [reading for mark in marks if (reading := read(mark))]
    if not readings:
        return None
    best = max(readings, key=lambda reading: reading.header.merit)
    if not best.header.merit[1] and b" " in head:
        spaced = read(" ")
        best = spaced if spaced and spaced.header.merit > best.header.merit else best
    return (read(_ONE_COLUMN) or best) if len(best.rows[best.header.titles]) == 1 else best


def _unquoted(comments: bytes) -> bytes:
    lines = comments.splitlines(keepends=True)
    return b"".join(line.replace(b'"', b"'") if line.count(b'"') % 2 else line for line in lines)


def _head(file: TextFile) -> bytes:
    head = b""
    for lines in file.lines(_GLANCE):
        head += lines.data
        if head.count(b"\n") - head.count(b"\n\n") >= 50 or len(head) > LONGEST_LINE / 8:
            break
    return head


def _read(
    head: bytes, separator: str, expected: Collection[str], no_header: bool
) -> _Reading | None:
    records = Records.find(tidy(head, separator), separator)
    places = np.flatnonzero(~records.blank())[:ROWS_TO_SEE]
    if len(places) == 0:
        return None
    counts = records.field_counts()[places]
    seen = places[: max(int(np.searchsorted(counts.cumsum(), _MOST_CELLS)), 2)].tolist()
    rows = [records.fields(place) for place in seen]
    return _Reading(records, seen, rows, find_header(rows, expected, no_header))


def _dialect(file: str, reading: _Reading) -> Dialect:
    header, records = reading.header, reading.records
    names, unnamed = name_columns(file, header.cells)
    data = reading.rows[header.first_data :]
    padded = Counter(len(row) for row in data if not "".join(row[len(names) :]).strip())
    fields = max(len(reading.rows[header.titles]), *(n for n, _ in padded.most_common(1)), 0)
    above = reading.places[: header.first_data]
    has_header = header.first_data > header.titles
    start = records.ends[above[-1]] if has_header else records.starts[reading.places[header.titles]]
    rows = int(np.count_nonzero(records.ends > start))
    bytes_per_row = (records.size - int(start)) // rows if rows else 100
    lines = records.data.count(b"\n", 0, start)
    chains = [place for place, name in enumerate(names, 1) if _CHAIN_COUNT.match(name)]
    fixed = chains[0] if chains else _before_repeats(header.cells)
    layout = fields, lines, max(bytes_per_row, 1)
    units = {name: unit for name, unit in zip(names, header.units, strict=False) if unit}
    return Dialect(records.separator, names, unnamed, *layout, names[fixed:], bool(chains), units)


def _before_repeats(header: Sequence[str]) -> int:
    """How many columns come before a group of names that repeats up to the end.

    A group of several may be numbered. A lone `x1, x2, x3` is an ordinary header.
    """
    exact = [cell.strip() for cell in header]
    for names, shortest in (exact, 1), ([name.rstrip("0123456789") for name in exact], 2):
        size = names[-2::-1].index(names[-1]) + 1 if names[-1:] and names[-1] in names[:-1] else 0
        start = len(names) - size
        while size >= shortest and start and names[start - 1] == names[start - 1 + size]:
            start -= 1
        if size >= shortest and 0 < start <= len(names) - 2 * size and all(names[start:]):
            return start
    return len(header)
