"""Deciding which columns are features, and of what kind. Only training rows are shown here."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from nccs_cli.features.schema import Column, Kind
from nccs_cli.stats.arrays import Floats
from nccs_cli.tables.cells import Cells
from nccs_cli.tables.values import MISSING_NUMBERS

_LOOKS_NUMERIC = (
    r"^[<>≤≥~=]*\s*[+\-−–]?(\d+([.,' \u00a0\u202f]\d{3})*([.,]\d*)?|[.,]\d+)([eE][+\-−]?\d+)?\s*%?$"
)
_INDEX_NAME = re.compile(r"Unnamed: \d+|__index_level_\d+__|\.\.\.\d+")
_ID_NAME = re.compile(r"(.*[ _.\-])?(id|index|idx|no\.?)|.*(?-i:[a-z]I[dD])|[cs]id", re.IGNORECASE)
_NEARLY_ALL = 0.8
_FEWEST_TO_JUDGE = 12


def infer_columns(
    cells: Cells,
    names: Sequence[str],
    *,
    asked_for: Collection[str],
    categorical: Collection[str],
    unnamed: Collection[str],
) -> tuple[list[Column], dict[str, str]]:
    """The feature columns among `names`, and for each of the others the reason why not."""
    columns, left_out = [], {}
    for name in names:
        kind: Kind = "category" if name in categorical else _kind(cells, name)
        levels = _levels(cells.labels(name)) if kind == "category" else []
        wanted = name in asked_for or name in categorical
        if not wanted and (reason := _objection(cells, name, kind, len(levels), name in unnamed)):
            left_out[name] = reason
        else:
            columns.append(Column(name=name, kind=kind, levels=levels))
    return columns, left_out


def _kind(cells: Cells, name: str) -> Kind:
    """Mostly numbers make a numeric column, in which any other text is then an error."""
    values, stray = cells.numbers(name)
    if not stray.any():
        return "boolean" if np.isin(values[~np.isnan(values)], (0, 1)).all() else "number"
    text = cells.text(name).str.to_lowercase().drop_nulls()
    text = text.filter(~text.is_in(MISSING_NUMBERS))
    if text.str.contains(r"^([01]([.,]0*)?|true|false)$").all():
        return "boolean"
    numeric = text.str.contains(_LOOKS_NUMERIC) | text.cast(pl.Float64, strict=False).is_not_null()
    numbers, words = text.filter(numeric).n_unique(), text.filter(~numeric).n_unique()
    if 2 * int(numeric.sum()) >= len(text) or numbers > 2 * words:
        return "number"
    dates = np.count_nonzero(~np.isnan(cells.days(name).values))
    return "date" if 2 * dates >= len(text) else "category"


def _levels(labels: pl.Series) -> list[str]:
    """From the most common down."""
    counts = labels.drop_nulls().value_counts()
    return counts.sort("count", "cell", descending=[True, False])["cell"].to_list()


def _objection(cells: Cells, name: str, kind: Kind, levels: int, unnamed: bool) -> str | None:
    if unnamed or _INDEX_NAME.fullmatch(name):
        return "an unnamed index"
    if any(dtype.is_nested() or dtype in (pl.Binary, pl.Object) for dtype in cells.dtypes(name)):
        return "not a number or text"
    if kind == "category":
        filled = cells.labels(name).count()
        return "text that is nearly all distinct" if levels > max(_NEARLY_ALL * filled, 5) else None
    values, stray = cells.days(name) if kind == "date" else cells.numbers(name, booleans=True)
    known = values[~np.isnan(values)]
    if len(known) == 0 and not stray.any():
        return "empty"
    if kind == "number" and _ID_NAME.fullmatch(name) and _are_ids(cells, name, known):
        return "an identifier"
    return "a running number" if kind == "number" and _is_running_number(known) else None


def _are_ids(cells: Cells, name: str, known: Floats) -> bool:
    text = cells.text(name)
    return bool((known % 1 == 0).all()) and text.n_unique() > _NEARLY_ALL * len(text)


def _is_running_number(values: Floats) -> bool:
    """Whole numbers that lie close together and never repeat, as measurements would."""
    if len(values) < _FEWEST_TO_JUDGE or not np.isfinite(values).all() or (values % 1).any():
        return False
    steps = np.diff(values)
    in_order = (steps > 0).all() or (steps < 0).all()
    # Among n values drawn from a range of r, about n²/2r pairs would be equal by chance.
    crowded = len(values) ** 2 > 14 * np.ptp(values) or (in_order and np.abs(steps).min() == 1)
    dense = np.ptp(values) < 10 * len(values)
    return bool(crowded and dense and len(np.unique(values)) == len(values))
