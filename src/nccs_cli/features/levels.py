"""Levels of a category that are probably one level, typed in two ways."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable

import polars as pl

from nccs_cli.runtime.messages import Messages, quoted
from nccs_cli.tables.cells import Cells
from nccs_cli.tables.values import MISSING_NUMBERS

_MOST_LEVELS = 1000


def warn_of_lookalikes(cells: Cells, names: Iterable[str], messages: Messages) -> None:
    """They are not merged, since letter case can matter, as in Co and CO."""
    for name in (name for name in dict.fromkeys(names) if not _is_not_text(cells, name)):
        text = cells.text(name)
        words = text.filter(text.str.contains(r"\p{L}\p{M}*\p{L}|[^\x00-\x7f]")).unique()
        first: dict[str, str] = {}
        for level in sorted(words) if len(words) <= _MOST_LEVELS else ():
            key = _key(level)
            if first.setdefault(key, level) != level and key not in (
                *MISSING_NUMBERS,
                "true",
                "false",
            ):
                row = int((text == level).arg_true()[0])
                messages.warn(
                    f"{cells.describe(row, name)}, and another row {quoted(first[key], 60)}. "
                    "They count as two levels. If they are one, spell them alike."
                )
                break


def _is_not_text(cells: Cells, name: str) -> bool:
    is_text = any(dtype in (pl.String, pl.Categorical, pl.Enum) for dtype in cells.dtypes(name))
    return not is_text or not cells.quantities(name).stray.any()


def _key(level: str) -> str:
    """Short codes and formulas keep their letter case."""
    plain = unicodedata.normalize("NFKC", level).rstrip(".")
    is_word = len(plain) > 2 and not any(character.isdigit() for character in plain)
    return plain.casefold() if is_word else plain
