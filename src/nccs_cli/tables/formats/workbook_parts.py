"""A look at the XML of an .xlsx file, for what fastexcel would hide or could not survive."""

from __future__ import annotations

import re
import zipfile
from dataclasses import dataclass, field
from html import unescape
from io import BytesIO

import numpy as np
import polars as pl

from nccs_cli.errors import NccsError
from nccs_cli.runtime.messages import Messages, counted, quoted
from nccs_cli.tables.packing import LARGEST_UNPACKED

_ERROR_CELL = re.compile(
    rb"""( t=["']e["'][^>]*(?<!/)>(?:(?!</(?:\w+:)?c>).)*?<(?:\w+:)?v>)([^<]*)""", re.DOTALL
)
_FILLED_CELL = (
    r"""<(?:\w+:)?c\s(?:[^>]*\s)?r=["'][A-Za-z]{1,3}\d{1,9}["'](?:[^>]*[^/>])?>\s*<[^/]"""
)
_READABLE_ERRORS = {b"#DIV/0!", b"#N/A", b"#NAME?", b"#NULL!", b"#NUM!", b"#REF!", b"#VALUE!"}
# fastexcel holds a sheet as a full rectangle, at 32 bytes a cell.
_LARGEST_SPARSE_AREA = 5_000_000
_LEAST_SHARE_FILLED = 0.02
_BYTES_PER_LOOK = 2**23
_PLACE = pl.Schema({"row": pl.Int32, "column": pl.Int32})


@dataclass
class Parts:
    """`data` is the workbook for fastexcel. `sprawling` names the far cell of such sheets."""

    data: bytes
    hidden: set[str] | None = None
    sprawling: dict[str, str] = field(default_factory=dict)
    errors: dict[str, list[bytes]] = field(default_factory=dict)
    counts_from_1904: bool = False

    @classmethod
    def of(cls, name: str, data: bytes) -> Parts:
        if not zipfile.is_zipfile(BytesIO(data)):
            return cls(data)
        with zipfile.ZipFile(BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > LARGEST_UNPACKED:
                raise NccsError(f"{name} unpacks to more than the limit of 2 GB.\nSave it as CSV.")
            parts = cls(data)
            if {"xl/workbook.xml", "xl/_rels/workbook.xml.rels"} <= set(archive.namelist()):
                parts._look(archive)
        return parts

    def check(self, name: str, sheet: str) -> None:
        if cell := self.sprawling.get(sheet):
            raise NccsError(
                f"{name}, sheet {quoted(sheet)} has a value in the cell {cell}, far from the "
                "others.\nDelete that cell's row and column, or name another sheet with --sheet."
            )

    def report_errors(self, name: str, sheet: str, messages: Messages) -> None:
        """fastexcel reads an error cell as a blank. `#N/A` means just that."""
        if errors := [error for error in self.errors.get(sheet, ()) if error != b"#N/A"]:
            example = errors[0].decode(errors="replace")
            messages.warn(
                f"{name}: {counted(len(errors), 'error cell')}, such as {example}, read as blank."
            )

    def _look(self, archive: zipfile.ZipFile) -> None:
        book, links = (archive.read(f"xl/{n}") for n in ("workbook.xml", "_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in _tags("Relationship", links)}
        settings = _tags("workbookPr", book)
        self.counts_from_1904 = any(tag.get("date1904") in ("1", "true") for tag in settings)
        self.hidden, mended = set(), {}
        for tag in _tags("sheet", book):
            sheet, target = tag.get("name", ""), targets.get(tag.get("id"), "")
            part = "xl/" + target.removeprefix("/").removeprefix("xl/")
            if tag.get("state", "visible") != "visible" or "chartsheets/" in part:
                self.hidden.add(sheet)
            if part not in archive.namelist():
                continue
            xml = archive.read(part)
            if cell := _far_cell(xml):
                self.sprawling[sheet] = cell
            self.errors[sheet] = [error for _, error in _ERROR_CELL.findall(xml)]
            if not _READABLE_ERRORS.issuperset(self.errors[sheet]):
                mended[part] = _ERROR_CELL.sub(rb"\1#N/A", xml)
        if mended:
            self.data = _with_parts(archive, mended)


def _tags(tag: str, xml: bytes) -> list[dict[str, str]]:
    """The attributes of each such tag, without namespaces."""
    attribute = r"""(?:\w+:)?(\w+)\s*=\s*("[^"]*"|'[^']*')"""
    found = re.finditer(
        rf"<(?:\w+:)?{tag}(?:\s+[\w:]+\s*=\s*(?:\"[^\"]*\"|'[^']*'))+", xml.decode(errors="replace")
    )
    return [{k: unescape(v[1:-1]) for k, v in re.findall(attribute, one[0])} for one in found]


def _far_cell(xml: bytes) -> str | None:
    """The cell that is most to blame, if the values span a huge rectangle that is nearly empty."""
    starts = range(0, len(xml), _BYTES_PER_LOOK)
    pieces = (
        xml[start : start + _BYTES_PER_LOOK + 200].decode(errors="replace") for start in starts
    )
    cells = pl.concat([pl.DataFrame(schema=_PLACE), *map(_places, pieces)])
    if cells.is_empty():
        return None
    rows, columns = cells["row"].to_numpy(), cells["column"].to_numpy()
    area = (int(np.ptp(rows)) + 1) * (int(np.ptp(columns)) + 1)
    if area <= max(_LARGEST_SPARSE_AREA, cells.height / _LEAST_SHARE_FILLED):
        return None
    distance = (1 + abs(rows - np.median(rows))) * (1 + abs(columns - np.median(columns)))
    row, column = cells.row(int(distance.argmax()))
    letters = ""
    while column:
        column, letter = divmod(column - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{row}"


def _places(xml: str) -> pl.DataFrame:
    tags = pl.Series([xml]).str.extract_all(_FILLED_CELL).explode().drop_nulls()
    places = tags.str.extract_groups(r"""\sr=["']([A-Za-z]+)(\d+)""").struct
    letters = places[0].str.to_uppercase()
    numbers = {
        name: sum((ord(letter) - ord("A") + 1) * 26**n for n, letter in enumerate(name[::-1]))
        for name in letters.unique()
    }
    columns = letters.replace_strict(numbers, return_dtype=pl.Int32)
    return pl.DataFrame({"row": places[1], "column": columns}).cast(_PLACE)


def _with_parts(archive: zipfile.ZipFile, parts: dict[str, bytes]) -> bytes:
    packed = BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in archive.namelist():
            copy.writestr(name, parts.get(name) or archive.read(name))
    return packed.getvalue()
