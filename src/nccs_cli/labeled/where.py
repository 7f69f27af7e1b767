"""`--where COLUMN=VALUE`: keeping only some of the labeled rows."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import polars as pl

from nccs_cli.errors import UsageError
from nccs_cli.runtime.messages import Messages, counted, listed, quoted
from nccs_cli.stats.arrays import Mask
from nccs_cli.tables.names import Columns
from nccs_cli.tables.table import Rows
from nccs_cli.tables.units import names_units, unit_key
from nccs_cli.tables.values import DecimalMark, as_labels


def conditions(where: Iterable[str], header: Columns) -> dict[str, list[str]]:
    """The values wanted in each of the file's columns. Both sides may hold `=` themselves."""
    wanted: dict[str, list[str]] = {}
    for text in where:
        cuts = [place for place, character in enumerate(text) if character == "=" and place]
        if not cuts:
            raise UsageError(f'--where takes COLUMN=VALUE, as in "Units=nM", not {quoted(text)}.')
        cut = next((cut for cut in cuts if header.get(text[:cut])), cuts[0])
        wanted.setdefault(header.find(text[:cut], "--where"), []).append(text[cut + 1 :])
    return wanted


def kept(
    file: str,
    rows: Rows,
    wanted: Mapping[str, Sequence[str]],
    mark: DecimalMark,
    messages: Messages,
) -> Rows:
    """The rows that have, in every one of these columns, one of its values."""
    if not wanted:
        return rows
    keep = np.ones(rows.frame.height, dtype=bool)
    for name, values in wanted.items():
        cells = as_labels(rows.frame.get_column(name), mark).fill_null("")
        matches = [_matching(name, cells, value) for value in values]
        for value in (
            value for value, rows_ in zip(values, matches, strict=True) if not rows_.any()
        ):
            messages.warn(
                f"{file} has no row with {quoted(value)} in {quoted(name)} (--where). "
                f"It has {listed(cells.unique().sort())}."
            )
        keep &= np.any(matches, axis=0)
    messages.note(f"{file}: --where kept {keep.sum():,} of {counted(len(keep), 'row')}.")
    return Rows(rows.frame.filter(keep), rows.offsets[keep])


def _matching(name: str, cells: pl.Series, value: str) -> Mask:
    """In any letter case or spelling of a unit, and with or without the quotes of ChEMBL's '='."""

    def key(text: str) -> str:
        text = "" if text == "None" else text.strip("'\" ")
        return unit_key(text) if names_units(name) else text.casefold()

    wanted = key(as_labels(pl.Series([value]), "either").fill_null("")[0])
    return cells.is_in([cell for cell in cells.unique() if key(cell) == wanted]).to_numpy()
