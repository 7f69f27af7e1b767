"""Column names: checking a header, and finding the columns that a user or a model asks for."""

from __future__ import annotations

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from nccs_cli.errors import NccsError
from nccs_cli.runtime.messages import listed, quoted
from nccs_cli.target.region import fold

MOST_COLUMNS = 100_000
_MOST_NAMES_TO_COMPARE = 2_000


def too_wide(place: str, columns: str = "too many") -> NccsError:
    return NccsError(
        f"{place} has {columns} columns, and the limit is {MOST_COLUMNS:,}.\n"
        "Check the separator and line endings, or save fewer columns."
    )


def name_columns(file: str, header: Sequence[str]) -> tuple[list[str], frozenset[str]]:
    """Trimmed, distinct names for a header's cells, and which of them had to be made up."""
    if len(header) > MOST_COLUMNS:
        raise too_wide(file, f"{len(header):,}")
    names = [cell.strip() or f"column_{place}" for place, cell in enumerate(header, 1)]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        places = [str(place) for place, name in enumerate(names, 1) if name == repeated[0]]
        raise NccsError(
            f"{file} has more than one column named {listed(repeated)} "
            f"(columns {' and '.join(places[:2])}).\nGive each column its own name."
        )
    made_up = (name for name, cell in zip(names, header, strict=True) if not cell.strip())
    return names, frozenset(made_up)


def name_key(name: str) -> str:
    """`fold`, and without the `# ` that NumPy and gnuplot put before a header."""
    return fold(name).removeprefix("# ")


class Columns:
    """The columns of one file. A name matches exactly, or else in any letter case."""

    def __init__(self, file: str, names: Iterable[str]) -> None:
        self.file = file
        self.names = list(names)
        self._spellings: dict[str, list[str]] = defaultdict(list)
        for name in self.names:
            self._spellings[name_key(name)].append(name)

    def get(self, wanted: str) -> str | None:
        """The file's spelling of a name, or None if it has no such column."""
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
            exact = self.get(pattern)
            matches = [n for n in self.names if re.fullmatch(glob, fold(n), re.DOTALL)]
            picked.update([exact] if exact else matches or [self.find(pattern, flag)])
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
