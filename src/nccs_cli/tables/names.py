"""Column names: checking a header, and finding the columns that a user or a model asks for."""

from __future__ import annotations

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from nccs_cli.errors import NccsError
from nccs_cli.runtime.messages import Messages, listed, quoted
from nccs_cli.target.region import fold

MOST_COLUMNS = 100_000
_MOST_NAMES_TO_COMPARE = 2_000
_AGAIN = re.compile(r"(.*) \(again in column (\d+)\)", re.DOTALL)


def too_wide(place: str, columns: str = "too many") -> NccsError:
    return NccsError(
        f"{place} has {columns} columns, and the limit is {MOST_COLUMNS:,}.\n"
        "Check the separator and line endings, or save fewer columns."
    )


def name_columns(file: str, header: Sequence[str]) -> tuple[list[str], frozenset[str]]:
    """Trimmed, distinct names for a header's cells, and which of them had to be made up.

    A name that is used again says so, by which `Columns` refuses it if it is ever needed.
    """
    if len(header) > MOST_COLUMNS:
        raise too_wide(file, f"{len(header):,}")
    names = [cell.strip() or f"column_{place}" for place, cell in enumerate(header, 1)]
    seen: set[str] = set()
    for place, name in enumerate(names):
        while names[place] in seen:
            names[place] += f" (again in column {place + 1})"
        seen.update((name, names[place]))
    made_up = (name for name, cell in zip(names, header, strict=True) if not cell.strip())
    return names, frozenset(made_up)


def check_repeats(
    file: str, names: Sequence[str], expected: Iterable[str], messages: Messages
) -> None:
    """Refuse a repeated name that is `expected`, and mention the others."""
    if any(map(_AGAIN.fullmatch, names)):
        columns = Columns(file, names)
        for name in expected:
            columns.get(name)
        messages.note(f"{file} has more than one column named {listed(columns.repeats, 3)}.")


def natural(name: str) -> list[str]:
    """A sort key under which part-2 comes before part-10."""
    return [piece.zfill(30) if piece.isdigit() else piece for piece in re.split(r"(\d+)", name)]


def name_key(name: str) -> str:
    """`fold`, and without the `# ` that NumPy and gnuplot put before a header."""
    return fold(name).removeprefix("# ")


class Columns:
    """The columns of one file. A name matches exactly, or else in any letter case."""

    def __init__(self, file: str, names: Iterable[str]) -> None:
        self.file = file
        self.names = list(names)
        self._spellings: dict[str, list[str]] = defaultdict(list)
        self.repeats: dict[str, list[str]] = {}
        for name in self.names:
            self._spellings[name_key(name)].append(name)
            if again := _AGAIN.fullmatch(name):
                self.repeats.setdefault(again[1], []).append(name)

    def get(self, wanted: str) -> str | None:
        """The file's spelling of a name, or None if it has no such column."""
        found = self._spelling(wanted)
        if found in self.repeats:
            first, again = (self.names.index(n) + 1 for n in (found, self.repeats[found][0]))
            raise NccsError(
                f"{self.file} has more than one column named {quoted(found)} "
                f"(columns {first} and {again}).\nGive each column its own name."
            )
        return found

    def _spelling(self, wanted: str) -> str | None:
        matches = self._spellings.get(name_key(wanted), [])
        if wanted.strip() in matches:
            return wanted.strip()
        if len(matches) > 1:
            raise NccsError(
                f"{self.file} has the columns {listed(matches)}, which all match "
                f"{quoted(wanted)}.\nRename one of them."
            )
        return matches[0] if matches else None

    def find(self, wanted: str, needed_by: str, otherwise: str = "") -> str:
        """`get`, or an error that ends with the remedy `otherwise`."""
        if (found := self.get(wanted)) is None:
            raise self._missing(wanted, needed_by, otherwise, self.names)
        return found

    def find_smiles(self, wanted: str, messages: Messages, otherwise: str = "") -> str:
        """`find`, but a file that lacks the model's column of SMILES may call it just that."""
        if self.get(wanted) is None and (found := self.get("smiles")):
            messages.note(f"{self.file}: read {quoted(found)} in place of {quoted(wanted)}.")
            return found
        return self.find(wanted, "the model", otherwise)

    def find_all(
        self, wanted: Sequence[str], needed_by: str, otherwise: str = ""
    ) -> dict[str, str]:
        """The file's column for each name. `{}` in `otherwise` stands for the missing name."""
        found = {name: self.get(name) for name in wanted}
        claims = Counter(found.values())
        for name, column in found.items():
            if column is None or (claims[column] > 1 and column != name):
                spare = [other for other in self.names if other not in claims] or self.names
                raise self._missing(name, needed_by, otherwise.replace("{}", quoted(name)), spare)
        return {name: str(column) for name, column in found.items()}

    def matching(self, patterns: Iterable[str], flag: str) -> list[str]:
        """The columns that names or globs pick, in the file's order.

        Only `*` and `?` are special, because headers such as `IC50 [nM]` hold brackets.
        """
        picked: set[str] = set()
        for pattern in patterns:
            glob = re.escape(fold(pattern)).replace(r"\*", ".*").replace(r"\?", ".")
            exact = self._spelling(pattern)
            matches = [n for n in self.names if re.fullmatch(glob, fold(n), re.DOTALL)]
            picked.update([exact] if exact else matches or [self.find(pattern, flag)])
        picked.update(*(self.repeats[name] for name in picked.intersection(self.repeats)))
        return [name for name in self.names if name in picked]

    def _missing(self, wanted: str, needed_by: str, otherwise: str, among: list[str]) -> NccsError:
        spellings = {fold(name)[:200]: name for name in among[:_MOST_NAMES_TO_COMPARE]}
        nearest = difflib.get_close_matches(fold(wanted)[:200], spellings, n=1, cutoff=0)
        hint = f"Closest: {quoted(spellings[nearest[0]])}. " if nearest else ""
        remedy = otherwise or "Check the name."
        if not difflib.get_close_matches(fold(wanted)[:200], spellings, n=1, cutoff=0.5):
            remedy += f"\nIts columns are {listed(self.names)}."
            is_known = len(among) < len(self.names) or self.names[:1] == ["column_1"]
            if not is_known and not self.file.endswith(".parquet"):
                remedy += " If that is a row of data, pass --no-header."
        return NccsError(
            f"{self.file} has no column {quoted(wanted)}, which {needed_by} needs.\n{hint}{remedy}"
        )
