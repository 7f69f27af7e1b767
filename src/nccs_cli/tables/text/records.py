"""Where the records and fields of delimited text begin and end.

Polars pads a short row with nulls, and ignores the extra fields of a long one unless every column
is parsed. So the structure is checked here, on the bytes, before Polars sees them.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from nccs_cli.stats.arrays import Counts, Mask

_QUOTE, _FEED = ord('"'), ord("\n")
_SLICE = 2**18
# A quoted cell up to its closing quote.
_OPEN_CELL = rb'"(?:[^"]++|"")*+'
_SPARE_SPACES = re.compile(rb'("[^"]*")|^[ \t]+|[ \t]+(?=\r?$)|( )[ \t]+', re.MULTILINE)


@dataclass(frozen=True)
class Records:
    """The complete records at the start of `data`. A record ends with its line feed."""

    data: bytes
    separator: str
    starts: Counts
    ends: Counts

    @classmethod
    def find(cls, data: bytes, separator: str) -> Records:
        """`data` must have passed through `tidy`."""
        ends = _outside_quotes(data, _FEED) + 1
        return cls(data, separator, np.append(0, ends)[:-1], ends)

    def __len__(self) -> int:
        return len(self.ends)

    @property
    def size(self) -> int:
        return int(self.ends[-1]) if len(self) else 0

    def text(self, record: int) -> bytes:
        return self.data[self.starts[record] : self.ends[record]]

    def line(self, record: int) -> int:
        """How many lines come before a record."""
        return self.data.count(b"\n", 0, self.starts[record])

    def field_counts(self) -> Counts:
        separators = _outside_quotes(self.data, ord(self.separator))
        return np.diff(np.searchsorted(separators, self.ends), prepend=0) + 1

    def fields(self, record: int) -> list[str]:
        """The cells of one record. For looking at a few: Polars parses the bulk."""
        text = self.text(record).decode().rstrip("\r\n")
        if '"' not in text:
            return text.split(self.separator)
        mark = re.escape(self.separator)
        found = re.findall(rf'(?:"((?:[^"]++|"")*+)"|([^{mark}]*+)){mark}', text + self.separator)
        return [inside.replace('""', '"') or bare for inside, bare in found]

    def blank(self) -> Mask:
        """Which records hold nothing but separators, spaces and empty quotes."""
        filler = b' \t\r\n"\x1a' + self.separator.encode()
        is_filler = np.isin(np.arange(256), list(filler))
        codes = np.frombuffer(self.data, np.uint8)
        suspects = np.arange(len(self))
        for step in range(3):
            places = np.minimum(self.starts[suspects] + step, self.ends[suspects] - 1)
            suspects = suspects[is_filler[codes[places]]]
        blank = np.zeros(len(self), dtype=bool)
        blank[suspects] = [not self.text(record).strip(filler) for record in suspects.tolist()]
        return blank

    def join(self, records: Counts) -> bytes:
        """The text of some records, in order."""
        if len(records) == 0:
            return b""
        breaks = np.flatnonzero(np.diff(records) != 1)
        starts = self.starts[records[np.append(0, breaks + 1)]].tolist()
        ends = self.ends[records[np.append(breaks, -1)]].tolist()
        return b"".join([self.data[start:end] for start, end in zip(starts, ends, strict=True)])


def tidy(data: bytes, separator: str) -> bytes:
    """Whole lines, with their quoting made strict. Text that needs no change is returned as is.

    Spaces around a quoted cell are dropped, and a quote inside a bare cell, as in `5" disk`,
    becomes part of that cell. A quote that is still open at the end is left for the next call.
    """
    if separator == " ":
        data = _SPARE_SPACES.sub(rb"\1\2", data)
    if b'"' not in data or _is_strictly_quoted(data, separator):
        return data
    mark = re.escape(separator.encode())
    spaces = b"" if separator == " " else b" *+"
    cell_with_quote = re.compile(
        rb"(?<![^%b\n])(?:%b(%b\")%b(?=%b|\r*\n)|(%b%b\Z)|([^%b\r\n\"]*+\"[^%b\r\n]*+))"
        % (mark, spaces, _OPEN_CELL, spaces, mark, spaces, _OPEN_CELL, mark, mark)
    )
    return cell_with_quote.sub(
        lambda cell: cell[1] or cell[2] or b'"%b"' % cell[3].replace(b'"', b'""'), data
    )


def first_wider_than(fields: int, data: bytes, separator: str) -> int | None:
    """The 1-based line of the first record with more fields, if any. `data` need not be tidy.

    It stops counting there, so it is quick however many fields that record has.
    """
    mark = re.escape(separator.encode())
    spaces, gap = (b"", b" ++") if separator == " " else (b" *+", mark)
    quoted = rb'%b%b(?:"%b(?=[%b\r\n])|\Z)' % (spaces, _OPEN_CELL, spaces, mark)
    cell = rb"(?>%b|[^%b\n]*+)" % (quoted, mark)
    records = rb"(?: *+%b(?:%b%b){0,%d}+\r*+(?:\n|\Z))*+" % (cell, gap, cell, fields - 1)
    narrow = re.match(records, data) if len(data) > fields else None
    return 1 + data.count(b"\n", 0, narrow.end()) if narrow and narrow.end() < len(data) else None


def _is_strictly_quoted(data: bytes, separator: str) -> bool:
    codes = np.frombuffer(data, np.uint8)
    quotes = _places(data, _QUOTE)
    borders = np.isin(np.arange(256), list(b'"\r\n' + separator.encode()))
    # Before the first byte, index -1 finds the line feed that ends the data.
    return bool(borders[codes[quotes[::2] - 1]].all() and borders[codes[quotes[1::2] + 1]].all())


def _outside_quotes(data: bytes, code: int) -> Counts:
    places = _places(data, code)
    if b'"' not in data:
        return places
    outside: Mask = np.searchsorted(_places(data, _QUOTE), places) % 2 == 0
    return places[outside]


def _places(data: bytes, code: int) -> Counts:
    """Where a byte occurs. Slices that fit the processor's cache make this faster."""
    codes = np.frombuffer(data, np.uint8)
    starts = range(0, max(len(codes), 1), _SLICE)
    return np.concatenate([np.flatnonzero(codes[i : i + _SLICE] == code) + i for i in starts])
