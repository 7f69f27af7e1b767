"""Keeping a spreadsheet from running the cells of a text file as formulas."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import polars as pl

from nccs_cli.stats.arrays import Mask

_FORMULA = r"^\s*[=+\-@]"
_HARMLESS = r"(?i)^\s*[+-]+\s*$|^\s*[+-]([\d.,' ]*\d[.,]?(e[+\-−]?\d+)?|inf(inity)?|nan)\s*$"
# Each search has a fixed cost, so the short columns of a wide table are searched together.
_CELLS_PER_SEARCH = 2**14


def defuse(frame: pl.DataFrame, skip: Collection[str] = ()) -> tuple[pl.DataFrame, int]:
    """Put `'` before each text cell that a spreadsheet would run, and count them."""
    columns, count = frame.to_dict(), 0
    names = [
        name for name, cells in columns.items() if cells.dtype == pl.String and name not in skip
    ]
    step = _CELLS_PER_SEARCH // max(frame.height, 1) + 1
    for start in range(0, len(names), step):
        together = names[start : start + step]
        cells = pl.concat([columns[name].alias("cell") for name in together], rechunk=step > 1)
        formulas = _would_run(cells).reshape(len(together), frame.height)
        count += int(formulas.sum())
        for place in np.flatnonzero(formulas.any(axis=1)).tolist():
            own = cells.slice(place * frame.height, frame.height)
            columns[together[place]] = ("'" + own).zip_with(pl.Series(formulas[place]), own)
    return pl.DataFrame(columns) if count else frame, count


def _would_run(cells: pl.Series) -> Mask:
    runs = cells.str.contains(_FORMULA).fill_null(False)
    if runs.any():
        runs &= ~cells.str.contains(_HARMLESS).fill_null(True)
    return runs.to_numpy()
