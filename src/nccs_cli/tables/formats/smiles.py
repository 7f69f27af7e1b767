"""SMILES files: a molecule a line, then perhaps its CXSMILES block, its name and further cells.

One that is an ordinary table under a header is left to the reader of delimited text.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from nccs_cli.errors import NccsError
from nccs_cli.runtime.messages import counted
from nccs_cli.tables.folders import SMILES_NAME
from nccs_cli.tables.formats.frames import FrameBlock
from nccs_cli.tables.names import name_columns, name_key
from nccs_cli.tables.table import Block, Table
from nccs_cli.tables.text.decoding import TextFile

STRUCTURE, NAME = "smiles", "name"

_ATOM = r"\[[^\]\s]+\]|Br|Cl|[BCNOPSFIbcnops*]"
_LOOKS_LIKE_SMILES = re.compile(rf"\s*({_ATOM})({_ATOM}|[\d()=#$:/\\.%<>~\-])*+([\s,;|]|$)")
_STRUCTURE_TITLE = re.compile(
    r"#?((canonical|iso(meric)?|parent|std|cx|mol|ligand|rdkit)[_ .]?)?smi(les?)?"
    r"|structure|mol(ecule)?"
)
# Every feature of a CXSMILES block starts so, which tells the block from a name between bars.
_EXTENSION = r"(?:[ \t]+|)\|(?:(?:[($^&]|r,|[A-Za-z]+\d*:)[^|]*|r|)\|"
# After the first molecule, a word that ends as a SMILES does, and then another word.
_JOINED = r"\S\s.*(?:[Cc](?:[\d()=#\[\]@+\-/\\HNOSFPnos]|Cl|Br)*){4}[ \t]+\S"
_FILLER = " \t\r\x1a"
_LINES_TO_SEE = 300


@dataclass(kw_only=True)
class SmilesTable(Table):
    """Cells after the molecule are split at `gap`. The last column takes all that is left."""

    file: TextFile
    gap: str
    lines_before_data: int
    bytes_per_row: int
    has_more_smiles: bool

    @classmethod
    def open(cls, file: TextFile, expected: Collection[str]) -> SmilesTable | None:
        """None if this is no such file."""
        head = file.first_lines[:_LINES_TO_SEE]
        place = _header_line(head, expected)
        rows = [line for line in head[0 if place is None else place + 1 :] if _is_data(line)]
        header = [] if place is None else head[place].strip().lstrip("# ").split()
        if not _is_ours(file.name, header, rows) or (
            header and re.search('[\t,;"]', head[place or 0])
        ):
            return None
        gap = " " if header else _gap(rows)
        rests = _split(pl.Series(rows, dtype=pl.String), gap)[1].str.strip_chars_end(_FILLER + gap)
        cells = 1 if gap == " " else max(rest.count(gap) + 1 for rest in rests.fill_null(""))
        numbered = [STRUCTURE, NAME, *(f"column_{n + 3}" for n in range(cells - 1))]
        names = name_columns(file.name, header or numbered)[0]
        return cls(
            name=file.name,
            schema=dict.fromkeys(names, pl.String()),
            structure_column=None if header else STRUCTURE,
            file=file,
            gap=gap,
            has_more_smiles=pl.Series(rows, dtype=pl.String).str.contains(_JOINED).sum()
            > max(len(rows) / 10, 1),
            lines_before_data=0 if place is None else place + 1,
            bytes_per_row=sum(map(len, rows)) // max(len(rows), 1) + 1,
        )

    def blocks(self, rows: int) -> Iterator[Block]:
        row, line, warned = 0, 1, False
        for piece in self.file.lines(rows * self.bytes_per_row):
            lines = pl.DataFrame({"text": piece.data.decode().split("\n")[:-1]})
            lines, line = lines.with_row_index("line", line), line + lines.height
            # Files that were joined end to end keep their byte order marks.
            text = pl.col("text").str.strip_chars_start("\ufeff").str.strip_chars_end(_FILLER)
            lines = lines.with_columns(text).filter(
                pl.col("line") > self.lines_before_data, text.str.contains(r"^\s*[^\s#]")
            )
            warned = warned or (not self.has_more_smiles and self._warn_of_joined(lines))
            if lines.height:
                yield FrameBlock(
                    first_row=row,
                    length=lines.height,
                    share_done=piece.share_done,
                    names=self.columns,
                    frame=self._cells(lines["text"], lines["line"]),
                )
            row += lines.height

    def _warn_of_joined(self, lines: pl.DataFrame) -> bool:
        """A name may hold anything, so a lost line feed cannot be told for sure."""
        for number in lines["line"].filter(lines["text"].str.contains(_JOINED))[:1]:
            self.file.messages.warn(
                f"{self.name}, line {number:,} seems to hold a second molecule, which was read as "
                "part of the first one's name. If two lines have run together, part them."
            )
            return True
        return False

    def _cells(self, lines: pl.Series, numbers: pl.Series) -> pl.DataFrame:
        smiles, rest = _split(lines, self.gap)
        width = len(self.schema) - 1
        if self.gap == " " and width > 1:
            rest = rest.str.replace_all(r"\s+", " ")
            counts = (rest.str.count_matches(" ") + 1).fill_null(0)
            for place in (counts != width).arg_true()[:1]:
                fields = counted(counts[place] + 1, "field")
                raise NccsError(
                    f"{self.name}, line {numbers[place]:,} has {fields}"
                    f", and the table has {width + 1:,}.\nMend that line, or separate with tabs."
                )
        cells = rest.str.splitn(self.gap, width).struct.unnest() if width else pl.DataFrame()
        columns = (c.str.strip_chars().str.replace(r'^"([^"]*)"$', "$1") for c in [smiles, *cells])
        named = zip(columns, self.columns, strict=True)
        return pl.DataFrame([column.replace("", None).alias(name) for column, name in named])


def _is_data(line: str) -> bool:
    return line.strip(_FILLER)[:1] not in ("", "#")


def _header_line(head: Sequence[str], expected: Collection[str]) -> int | None:
    """A header needs a known name, or a misspelt first molecule would pass for one."""
    wanted = {name_key(name) for name in expected}
    for place, line in enumerate(head):
        cells = [name_key(cell) for cell in re.split(r'[\s,;|"]+', line.lstrip("# ")) if cell]
        whole = {name_key(cell.strip('"')) for cell in re.split(r"[\t,;|]", line)}
        if _LOOKS_LIKE_SMILES.match(line) and not (cells[0] in wanted or len(whole & wanted) > 1):
            break
        # In a comment, only `# smiles name` is a header, and not a sentence about SMILES.
        is_as_wide = [len(cells)] == [len(row.split()) for row in head[place + 1 : place + 2]]
        titles = cells if _is_data(line) else cells[:1] * (len(cells) <= 2 or is_as_wide)
        if whole & wanted or any(c in wanted or _STRUCTURE_TITLE.fullmatch(c) for c in titles):
            return place
    return None


def _is_ours(name: str, header: Sequence[str], rows: Sequence[str]) -> bool:
    if header:
        is_first = bool(_STRUCTURE_TITLE.fullmatch(name_key(header[0])))
        has_quotes = len(header) > 2 and any('"' in row for row in rows)
        is_spaced = "|" not in "".join(header) and not has_quotes
        return bool(SMILES_NAME.search(name)) and is_first and is_spaced
    if SMILES_NAME.search(name):
        return bool(rows) and not _is_other_table(rows)
    likely = [bool(_LOOKS_LIKE_SMILES.match(row)) and len(row.split()[0]) > 3 for row in rows]
    is_plain = not re.search(r"\.(csv|tsv)\b", name, re.IGNORECASE) and _gap(rows) in " \t"
    return is_plain and any(likely[:1]) and sum(likely) >= 0.8 * len(rows)


def _is_other_table(rows: Sequence[str]) -> bool:
    """Whether the molecules are quoted, or in a later column."""
    later = [re.split(r"[\s,;]+", row.strip())[1:] for row in rows]
    elsewhere = sum(
        any(len(c) > 3 and _LOOKS_LIKE_SMILES.match(c) for c in cells) for cells in later
    )
    first = sum(bool(_LOOKS_LIKE_SMILES.match(row)) for row in rows)
    return rows[-1].startswith('"') or elsewhere > max(2 * first, len(rows) / 2)


def _gap(rows: Sequence[str]) -> str:
    for mark in ",;":
        if sum(bool(re.match(rf"\s*[^\s|]*{mark}", row)) for row in rows) > len(rows) / 2:
            return mark
    return "\t" if any("\t" in row.strip() for row in rows) else " "


def _split(lines: pl.Series, gap: str) -> tuple[pl.Series, pl.Series]:
    """Each line's molecule, and what follows it. A line that starts with `gap` has no molecule."""
    marks = r"\t" if gap in " \t" else gap
    molecule = rf"[^\s|{marks}]*(?:{_EXTENSION})?"
    indent = r"\s*" if gap == " " else " *"
    parts = lines.str.extract_groups(
        rf"(?s)^{indent}({molecule}|[^\s{marks}]*)(?:(?: *[{marks}]|\s+)(.*))?$"
    )
    return parts.struct[0], parts.struct[1]
