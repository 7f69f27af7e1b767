"""Deciding which columns are features, and of what kind. Only training rows are shown here."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np
import polars as pl

from nccs_cli.errors import NccsError
from nccs_cli.features.schema import Column, Kind
from nccs_cli.stats.arrays import Floats
from nccs_cli.tables.cells import Cells
from nccs_cli.tables.names import natural
from nccs_cli.tables.units import are_known, distinct, names_units, other_than, unit_columns
from nccs_cli.tables.values import MISSING_NUMBERS, without_spread
from nccs_cli.target.region import fold

_LOOKS_NUMERIC = (
    r"^[<>≤≥~=]*\s*[+\-−–]?(\d+([.,' \u00a0\u202f]\d{3})*([.,]\d*)?|[.,]\d+)([eE][+\-−]?\d+)?\s*%?$"
)
_INDEX_NAME = re.compile(r"Unnamed: \d+|__index_level_\d+__|\.\.\.\d+")
_ID_NAME = re.compile(
    r"(.*[ _.\-])?(id|index|idx|no\.?)|.*(?-i:[a-z]I[dD])|(pubchem_)?[cs]id", re.IGNORECASE
)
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
    """The feature columns among `names`, and for each of the others the reason why not.

    They are sorted by name, so that the order of a file's columns cannot change the model.
    """
    columns, left_out = [], {}
    of_units = list(filter(names_units, cells.names))
    for name in sorted(names, key=lambda name: (natural(fold(name)), name)):
        if name not in categorical and (length := _list_length(cells, name)):
            columns += [Column(name=name, kind="number", element=n) for n in range(length)]
            continue
        column = _column(cells, name, name in categorical, has_unit_columns=bool(of_units))
        wanted = name in asked_for or name in categorical
        if not wanted and (reason := _objection(cells, column, name in unnamed)):
            left_out[name] = reason
        else:
            columns.append(column)
    return columns, left_out


def _column(cells: Cells, name: str, is_categorical: bool, *, has_unit_columns: bool) -> Column:
    kind: Kind = "category" if is_categorical else _kind(cells, name)
    if kind == "category":
        if not is_categorical and (unit := _unit_in_cells(cells, name)):
            return Column(name=name, kind="number", unit=unit)
        return Column(name=name, kind=kind, levels=_levels(cells.labels(name)))
    unit = _unit_in_cells(cells, name) if kind == "number" else None
    if kind == "number" and has_unit_columns and unit is None:
        unit = _unit_beside(cells, name)
    return Column(name=name, kind=kind, unit=unit)


def _list_length(cells: Cells, name: str) -> int:
    """The length of most cells, if they are lists of numbers. Other cells are then errors."""
    if not any(dtype.is_nested() for dtype in cells.dtypes(name)):
        is_text = pl.String in cells.dtypes(name)
        if not (is_text and cells.text(name).str.starts_with("[").any()):
            return 0
    filled = np.count_nonzero(cells.numbers(name).stray | ~np.isnan(cells.numbers(name).values))
    counts = np.bincount(cells.lists(name).list.len().drop_nulls().to_numpy(), minlength=1)
    return int(counts.argmax()) if counts.max() > _NEARLY_ALL * filled else 0


def _unit_in_cells(cells: Cells, name: str) -> str | None:
    """The unit of a column in which most cells are like `5 mM`. Labels such as `5a` have none."""
    values, stray, units = cells.quantities(name)
    is_bare = units.is_null().to_numpy() & ~np.isnan(values) & (values != 0)
    if units.count() <= is_bare.sum() + stray.sum():
        return None
    found = distinct(units)
    # One value among words is a name, such as 3M.
    if stray.any() and len(np.unique(values[~np.isnan(values)])) == 1:
        return None
    # Polytypes, orbitals and steels, such as 2H, 3s and 316L, are names unless all are alike.
    is_code = cells.text(name).filter(units.is_not_null()).str.contains(r"^\d+[A-Za-z]$").all()
    if is_code and (stray.any() or is_bare.any() or len(found) > 1):
        return None
    if len(found) > 1 and (stray.any() or not all(are_known(found))):
        return None
    if len(found) > 1 or is_bare.any():
        odd = other_than(found[0], units) | is_bare
        raise NccsError(
            f"{cells.describe(int(odd.argmax()), name)}, and most of that column is in "
            f"{found[0]}.\nWrite it all in one unit, or fit with --drop or --categorical for it."
        )
    return found[0]


def _unit_beside(cells: Cells, name: str) -> str | None:
    for column in unit_columns(name, cells.names):
        found = distinct(cells.units(column))
        if len(found) == 1 and cells.numbers(column).stray.any():
            return found[0]
    return None


def _kind(cells: Cells, name: str) -> Kind:
    """Mostly numbers make a numeric column, in which any other text is then an error."""
    values, stray = cells.numbers(name)
    if any(dtype.is_nested() for dtype in cells.dtypes(name)):
        return "category"
    if not stray.any():
        return "boolean" if np.isin(values[~np.isnan(values)], (0, 1)).all() else "number"
    text = cells.text(name).str.to_lowercase().drop_nulls()
    text = text.filter(~text.is_in(MISSING_NUMBERS))
    if text.str.contains(r"^([01]([.,]0*)?|true|false)$").all():
        return "boolean"
    text = without_spread(text)
    numeric = text.str.contains(_LOOKS_NUMERIC) | text.cast(pl.Float64, strict=False).is_not_null()
    numbers, words = text.filter(numeric).n_unique(), text.filter(~numeric).n_unique()
    if 2 * int(numeric.sum()) >= len(text) or numbers > 2 * words:
        return "number"
    is_dated = cells.text(name).str.contains(r"^\d{4}").fill_null(False).to_numpy()
    dates = np.count_nonzero(~np.isnan(cells.days(name).values) & is_dated)
    return "date" if 2 * dates >= len(text) else "category"


def _levels(labels: pl.Series) -> list[str]:
    """From the most common down."""
    counts = labels.drop_nulls().value_counts()
    return counts.sort("count", "cell", descending=[True, False])["cell"].to_list()


def _objection(cells: Cells, column: Column, unnamed: bool) -> str | None:
    name, kind, levels = column.name, column.kind, len(column.levels)
    if unnamed or _INDEX_NAME.fullmatch(name):
        return "an unnamed index"
    if any(dtype in (pl.List, pl.Array) for dtype in cells.dtypes(name)):
        return "lists that are not numbers of one length"
    if any(dtype.is_nested() or dtype in (pl.Binary, pl.Object) for dtype in cells.dtypes(name)):
        return "not a number or text"
    if kind == "category":
        filled = cells.labels(name).count()
        if levels == 1 and filled == len(cells):
            return "constant"
        return "text that is nearly all distinct" if levels > max(_NEARLY_ALL * filled, 5) else None
    values, stray = cells.days(name) if kind == "date" else cells.numbers(name, booleans=True)
    if column.unit:
        values, stray, _ = cells.quantities(name)
    known = values[~np.isnan(values)]
    if len(known) == 0 and not stray.any():
        return "empty"
    if (values == values[0]).all():
        return "constant"
    if column.unit and any(are_known([column.unit])):
        return None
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
