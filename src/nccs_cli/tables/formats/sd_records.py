"""Where the records of an SD file, and their parts, begin and end. RDKit reads the molecules.

RDKit's own supplier finds its way past damage by skipping ahead, which can join one record's
molecule to the next one's fields. Here a record that shows traces of a second one is an error.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from nccs_cli.errors import NccsError
from nccs_cli.tables.text.decoding import LONGEST_LINE, TextFile

# A field's name, and how many fields of that name came before it in the record.
Tag = tuple[str, int]

# Files that were joined end to end can have the next title right after the dollars.
_END = re.compile(r"\n[ \t]*\$\$\$\$(?:[ \t]*(?=\n))?")
_ATOM = r"(?: *-?\d+\.\d+){3} +\S"
_COUNTS = re.compile(
    rf"\n(?:[ \d]{{2}}\d[ \d]{{2}}\d)(?:[ \d]*[Vv][23]000[ \t]*(?=\n)|[ \d]*(?=\n{_ATOM}))"
)
_MOLECULE_END = re.compile(r"\nM +END[ \t]*(?=\n)")
_FIELD = re.compile(r">[^<]*<(.*)>|>\s*(.*?)\s*$")
_SURELY_FIELD = re.compile(r"^>[ \t]*((DT)?\d+[ \t]+|\([^()\n]*\)[ \t]*)*<.+>", re.MULTILINE)
_PROGRAM_LINE = re.compile(r"\s|.*[\d ][23][Dd]\b")


class Record(NamedTuple):
    """`molblock` is None if there is no sign of one. `stray` is some text that is in no field."""

    title: str
    molblock: str | None
    values: dict[Tag, str]
    stray: str | None


def has_counts_line(lines: Sequence[str]) -> bool:
    """Whether these lines start as a molfile does, and not as a table that has one in a cell."""
    start = "\n" + "\n".join(lines[:50])
    if counts := _COUNTS.search(start):
        header = start[: counts.start()].lstrip()
        return header.count("\n") < 3 and not re.search(r'[,;\t]"[^"]*$', header)
    return False


def records(file: TextFile, size: int) -> Iterator[tuple[list[tuple[int, str]], float]]:
    """Some records, each with the number of its first line, and the share of the file that is done.

    Each line of a record starts with a line feed, except a title that followed `$$$$` directly.
    """
    rest, line, is_unfinished, count = "\n", 0, False, 0
    for lines in file.lines(size):
        new = lines.data.decode().replace("\r", "").replace("\ufeff", "")
        *texts, rest = _END.split(rest + new)
        found = []
        for text in texts:
            if text.strip():
                found.append((line + text.startswith("\n"), text + "\n"))
            line += text.count("\n") + 1
        if len(rest) > LONGEST_LINE:
            raise file.too_long(line + 1)
        is_unfinished, count = lines.is_unfinished, count + len(found)
        if found:
            yield found, lines.share_done
    if not rest.strip():
        return
    last = rest.rsplit("\n", 2)[-2].strip()
    if is_unfinished and last.strip("$") and not _MOLECULE_END.match(f"\n{last}\n"):
        raise NccsError(
            f"{file.name}, line {line + rest.count(chr(10)) - 1:,} ends inside a record.\n"
            "The file may be cut short. If it is whole, end it with a line of $$$$."
        )
    if count:
        file.messages.warn(f"{file.name} does not end with $$$$, so it may be cut short.")
    yield [(line + 1, rest)], 1.0


def parse(text: str, place: str | None = None, line: int = 0) -> Record:
    """With a `place` for the message, the record is checked too. It starts at that `line`."""
    text = text if text.startswith("\n") else "\n" + text
    counts = _COUNTS.search(text)
    end = _MOLECULE_END.search(text, counts.end() if counts else 0)
    fields = end.end() if end else _before_fields(text, counts.end() if counts else 0)
    if place and (trace := _second_record(text, counts, fields)) is not None:
        raise NccsError(
            f"{place} {line + text.count(chr(10), 0, trace):,} does not fit the record that starts "
            f"at line {line:,}. Two records may have run together.\n"
            "Put back the line of $$$$ and whatever else was lost there, or delete both records."
        )
    values, stray = _values(text[fields:])
    if counts is None:
        title = text[1:fields].partition("\n")[0]
        return Record(title.strip(), text[1:fields] + "\n" if end else None, values, stray)
    header = _three_lines(text[: counts.start()].split("\n")[1:])
    body = counts[0].upper() + text[counts.end() : end.start()] + "\nM  END\n" if end else None
    return Record(header[0].strip(), body and "\n".join(header) + body, values, stray)


def _before_fields(text: str, start: int) -> int:
    found = text.find("\n>", start)
    return len(text) if found < 0 else found


def _second_record(text: str, counts: re.Match[str] | None, fields: int) -> int | None:
    """Where there is a part that one record cannot have, such as a second end of a molecule."""
    start = counts.end() if counts else 0
    if counts:
        header = text[: counts.start()]
        is_long = header.lstrip().count("\n") > 2
        if is_long or "\nM  END" in header or _SURELY_FIELD.search(header):
            return counts.start()
    if second := _COUNTS.search(text, start) or _MOLECULE_END.search(text, fields):
        return second.start()
    # Only R groups and templates give a V3000 molecule several blocks of atoms or bonds.
    for part in () if "BEGIN RGROUP" in text or "BEGIN TEMPLATE" in text else ("ATOM", "BOND"):
        if text.count(opening := f"\nM  V30 BEGIN {part}", start, fields) > 1:
            return text.rindex(opening, start, fields)
    is_likely = counts and text.find("\n>", start, fields) >= 0
    misplaced = _SURELY_FIELD.search(text, start, fields) if is_likely else None
    return misplaced.start() - 1 if misplaced else None


def _three_lines(header: list[str]) -> list[str]:
    """Title, program and comment, though blank lines were added between records, or stripped."""
    header = header[-3:]
    if len(header) < 3 and header and _PROGRAM_LINE.match(header[0]):
        header.insert(0, "")
    return [*header, "", "", ""][:3]


def _values(text: str) -> tuple[dict[Tag, str], str | None]:
    """A value ends at a blank line, or at the next field. It may itself start with `>`."""
    values: dict[Tag, list[str]] = {}
    seen: Counter[str] = Counter()
    lines: list[str] | None = None
    stray = None
    for line in text.split("\n"):
        if not line.strip():
            lines = None
        elif line[0] == ">" and (lines is None or _SURELY_FIELD.match(line)):
            field = _FIELD.match(line)
            assert field is not None
            name = (field[1] or field[2] or "").strip()
            lines = values[name, seen[name]] = []
            seen[name] += 1
        elif lines is not None:
            lines.append(line)
        elif line.strip("$"):
            stray = stray or line
    return {tag: "\n".join(lines).strip() for tag, lines in values.items()}, stray
