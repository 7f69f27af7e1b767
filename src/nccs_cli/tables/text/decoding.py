"""From the bytes of a text file to runs of whole UTF-8 lines."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nccs_cli.errors import NccsError
from nccs_cli.runtime.messages import Messages
from nccs_cli.tables.packing import File, Unpacked

LONGEST_LINE = 16 * 2**20

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_GLANCE = 2**16


class Lines(NamedTuple):
    """Whole lines, each ending in a line feed. `offset` is set if the file has these very bytes.

    A last line that had no line feed of its own comes alone, and `is_unfinished`.
    """

    data: bytes
    offset: int | None
    share_done: float
    is_unfinished: bool = False


@dataclass
class TextFile:
    """A file that may be compressed, in any encoding, with any line endings."""

    stored: File
    given_encoding: str | None
    messages: Messages

    @property
    def name(self) -> str:
        return self.stored.name

    @cached_property
    def start(self) -> bytes:
        """The first bytes, once unpacked."""
        with self._open() as (stream, _, _):
            return bytes(stream.read(_GLANCE))

    @cached_property
    def first_lines(self) -> list[str]:
        """Enough to tell the format by."""
        text = self.start.decode(self.encoding or "utf-8", errors="replace")
        lines = re.split(r"\r*\n|\r", text.removeprefix("\ufeff"))
        return (lines[:-1] or lines) if len(self.start) == _GLANCE else lines

    @cached_property
    def encoding(self) -> str | None:
        """None stands for UTF-8, with Windows-1252 for any line that is not valid UTF-8."""
        if self.given_encoding is not None:
            return self.given_encoding
        for mark, encoding in _BYTE_ORDER_MARKS.items():
            if self.start.startswith(mark):
                return encoding
        for encoding, high_bytes in ("utf-16-le", self.start[1::2]), ("utf-16-be", self.start[::2]):
            if high_bytes.count(0) > len(high_bytes) / 2 and self.start.count(0) < len(self.start):
                self.messages.note(f"{self.name}: read as {encoding} (override with --encoding).")
                return encoding
        return None

    def lines(self, size: int) -> Iterator[Lines]:
        """The text in pieces of about `size` bytes."""
        rest, position, line = b"", 0, 1
        for chunk, verbatim, share in self._chunks(size):
            cut = chunk.rfind(b"\n") + 1
            if len(rest) + (chunk.find(b"\n") if cut else len(chunk)) > LONGEST_LINE:
                raise self.too_long(line)
            if cut:
                raw = b"".join([rest, memoryview(chunk)[:cut]])
                data = self._valid(raw.removeprefix(codecs.BOM_UTF8) if line == 1 else raw, line)
                yield Lines(data, position if verbatim and data is raw else None, share)
                rest, position, line = b"", position + len(raw), line + count_lines(raw)
            rest += chunk[cut:]
        if rest:
            last = rest.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
            yield Lines(self._valid(last + b"\n", line), None, 1.0, is_unfinished=True)

    def too_long(self, line: int) -> NccsError:
        return NccsError(
            f"{self.name}, line {line:,} is longer than the limit of {LONGEST_LINE >> 20} MB.\n"
            "Check for a quote that is never closed, and that this file is a table."
        )

    def _chunks(self, size: int) -> Iterator[tuple[bytes, bool, float]]:
        decoder = codecs.getincrementaldecoder(self.encoding)() if self.encoding else None
        start = self.start.decode(self.encoding or "latin-1", errors="replace")
        if "\0" in start[:1024]:
            raise NccsError(
                f"{self.name} is not a table that can be read: it holds binary data.\n"
                "Unpack it, or save it as CSV, Parquet or .xlsx. If it is text, name its "
                "--encoding."
            )
        bare = re.sub(r'"[^"]*"', "", start)
        only_returns = bare.count("\r") > 2 * bare.count("\n") + bare.endswith("\r")
        with self._open() as (stream, is_verbatim, share_done):
            verbatim = is_verbatim and decoder is None and not only_returns
            wanted = min(size, LONGEST_LINE)
            while chunk := stream.read(wanted):
                chunk = decoder.decode(chunk).encode() if decoder else chunk
                chunk = chunk.replace(b"\r", b"\n") if only_returns else chunk
                yield chunk, verbatim, share_done()
                wanted = min(size if b"\n" in chunk else 2 * wanted, LONGEST_LINE)
            if decoder:
                decoder.decode(b"", final=True)

    def _valid(self, data: bytes, first_line: int) -> bytes:
        if data.isascii() or _is_utf8(data):
            return data
        self.messages.note(f"{self.name}: read as Windows-1252 (override with --encoding).")
        lines = data.split(b"\n")
        for index, line in enumerate(lines):
            try:
                lines[index] = line if _is_utf8(line) else line.decode("cp1252").encode()
            except UnicodeError:
                raise NccsError(
                    f"{self.name}, line {first_line + index:,} is neither UTF-8 nor "
                    "Windows-1252.\nName the file's encoding with --encoding."
                ) from None
        return b"\n".join(lines)

    @contextmanager
    def _open(self) -> Iterator[Unpacked]:
        try:
            with self.stored.open() as unpacked:
                yield unpacked
        except UnicodeError:
            raise NccsError(
                f"{self.name} is not valid {self.encoding}.\n"
                "Name the file's encoding with --encoding, or save it as UTF-8."
            ) from None


def count_lines(data: bytes) -> int:
    """`data.count(b"\\n")`, several times faster."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeError:
        return False
    return True
