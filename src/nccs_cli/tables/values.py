"""What a cell means as a number, a date or a label, whatever type it was saved with."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from nccs_cli.stats.arrays import Floats, Mask

# In a workbook, cells saved as numbers read with a point even when typed text has commas.
DecimalMark = Literal[".", ",", "either"]

# "-" and "None" are left out here: in a column of text they are usually real labels.
MISSING_LABELS = ["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "null", "NULL", "n.d."]
MISSING_NUMBERS = sorted(
    {label.lower() for label in MISSING_LABELS} | {"none", "nd", "n.d", "n.a.", "-", "--", "—"}
)
PLUS_MINUS = r"(?:±|\+ ?/? ?[\-−])"
_MICROSECONDS_PER_DAY = 86_400e6
_DATE_FORMATS = ["%Y-%m-%d %H:%M:%S%.f%#z", "%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%d %H:%M", "%Y-%m-%d"]
_PLAIN_CHARACTERS = dict(zip("−–－＋．０１２３４５６７８９", "---+.0123456789", strict=True))
_LIST_WORDS = {"null": "nan", "none": "nan", "true": "1", "false": "0", '"': ""}
_CELL = pl.col("cell")


class Parsed(NamedTuple):
    """Numbers, with NaN where a cell is missing or `stray`: text that is not of the right kind."""

    values: Floats
    stray: Mask


def as_text(column: pl.Series) -> pl.Series:
    """Each cell as trimmed text."""
    column = column.alias("cell")
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object, pl.Duration):
        cells = [None if cell is None else str(cell) for cell in column.to_list()]
        return pl.Series("cell", cells, dtype=pl.String)
    return column.cast(pl.String).str.strip_chars()


def as_numbers(column: pl.Series, mark: DecimalMark, *, booleans: bool = False) -> Parsed:
    """Each cell as a number. A 32-bit float counts as the decimal that it prints as."""
    dtype = column.dtype
    if dtype == pl.Float64 or dtype.is_integer() or dtype in (pl.Boolean, pl.Null):
        return Parsed(column.cast(pl.Float64).to_numpy(), np.zeros(len(column), dtype=bool))
    if dtype.is_nested():
        return Parsed(np.full(len(column), np.nan), column.is_not_null().to_numpy())
    text = as_text(column)
    mark = "." if dtype.is_numeric() else mark
    plain = text.str.replace(".", "!", literal=True) if mark == "," else text
    plain = plain if mark == "." else plain.str.replace(",", ".", literal=True)
    numbers = plain.cast(pl.Float64, strict=False)
    values, stray = numbers.to_numpy(writable=True), np.zeros(len(column), dtype=bool)
    unusual = (numbers.is_null() & text.is_not_null()).to_numpy()
    if unusual.any():
        values[unusual], stray[unusual] = _unusual_numbers(text.filter(unusual), mark, booleans)
    return Parsed(values, stray)


def without_spread(text: pl.Series) -> pl.Series:
    """`2.86 ± 0.1` as `2.86`. A unit stays, whether it comes before the spread or after it."""
    if not text.str.contains(r"[±+]|\([nN]").any():
        return text
    spread = rf"{PLUS_MINUS}\s*[\d.,]*\d(?:[eE][+\-−]?\d+)?"
    return (
        text.str.replace(r"\s*\([nN] ?= ?\d+\)$", "")
        .str.replace(rf"^\(([^()]*\d)\s*{spread}\)", "$1")
        .str.replace(rf"^([^±]*\d\s*[\p{{L}}%°][^\s±]*)\s+\(?{spread}\s*[^\s\d]*$", "$1")
        .str.replace(rf"(\d)\s*(?:\({spread}\)|{spread})", "$1")
    )


def as_lists(column: pl.Series) -> pl.Series:
    """Each cell as a list of numbers, or null. Text such as `[0.5, 2]` or `[0.5 2]` is one too."""
    column, numbers = column.alias("cell"), pl.List(pl.Float64)
    if isinstance(column.dtype, pl.List | pl.Array):
        inner = column.dtype.inner
        if inner.is_numeric() or inner == pl.Boolean:
            return column.cast(numbers)
    if column.dtype != pl.String:
        return pl.repeat(None, len(column), dtype=numbers, eager=True).alias("cell")
    inside = column.str.extract(r"(?s)^\s*\[(.*)\]\s*$").str.to_lowercase()
    inside = inside.str.replace_many(_LIST_WORDS)
    items = inside.str.extract_all(r"[^\s,]+").cast(numbers, strict=False)
    is_whole = items.list.drop_nulls().list.len() == items.list.len()
    return items.to_frame().select(pl.when(is_whole).then(_CELL)).to_series()


def as_days(column: pl.Series) -> Parsed:
    """Dates, or their ISO 8601 text, as days since 1970.

    A time alone falls on the day before 1900, as in workbooks, where stored models learned it.
    """
    text = _CELL.str.replace(r"^(\d\d:\d\d:\d\d(\.\d+)?)$", "1899-12-31 $1")
    text = text.str.replace(r"^(\d{4})/(\d\d)/", "$1-$2-").str.replace(r"(\d)T(\d)", "$1 $2")
    readings = (
        pl.when(text.str.contains(r"^\d{4}-"))
        .then(text)
        .str.to_datetime(form, time_unit="us", strict=False)
        .dt.epoch("us")
        for form in _DATE_FORMATS
    )
    return _evaluate(as_text(column), pl.coalesce(readings) / _MICROSECONDS_PER_DAY)


def as_labels(column: pl.Series, mark: DecimalMark) -> pl.Series:
    """Each cell as a category level, so that 1, 1.0 and "1" agree, and 007 and 7 do not."""
    text = as_text(column)
    is_decimal = text.str.contains(r"^[+-]?(0|[1-9]\d{0,14})?([.,]\d+)?$") & (text != "")
    numbers = pl.Series(as_numbers(text.set(~is_decimal.fill_null(False), None), mark).values)
    if column.dtype.is_numeric():
        numbers = text.set(~is_decimal.fill_null(False), None).cast(pl.Float64, strict=False)
    shortest = numbers.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    lower = _CELL.str.to_lowercase()
    level = (
        pl.when(_CELL.is_in(MISSING_LABELS))
        .then(None)
        .when(lower.is_in(["true", "false"]))
        .then(lower)
        .otherwise(pl.coalesce(pl.lit(shortest), _CELL))
    )
    return text.to_frame().select(level.alias("cell")).to_series()


def _unusual_numbers(text: pl.Series, mark: DecimalMark, booleans: bool) -> Parsed:
    """Numbers with grouped digits, typographic characters or a spread, and true and false."""
    point, group = (r"\.", ",") if mark == "." else (",", r"\.")
    cell = _CELL.str.replace_many(_PLAIN_CHARACTERS)
    groups = f"[{group}'’ \u00a0\u2009\u202f]"
    is_grouped = cell.str.contains(rf"^[+-]?[1-9]\d{{0,2}}({groups}\d{{3}})+({point}\d*)?$")
    digits = pl.when(is_grouped).then(cell.str.replace_all(groups, "")).otherwise(cell)
    if mark == ",":
        digits = digits.str.replace(".", "!", literal=True)
    if mark != ".":
        digits = digits.str.replace(",", ".", literal=True)
    if booleans:
        digits = digits.str.to_lowercase().replace({"true": "1", "false": "0"})
    return _evaluate(without_spread(text), digits.cast(pl.Float64, strict=False))


def _evaluate(text: pl.Series, number: pl.Expr) -> Parsed:
    word = _CELL.fill_null("").str.to_lowercase().str.replace_all("[−–]", "-")
    result = text.to_frame().select(value=number, missing=word.is_in(MISSING_NUMBERS))
    stray = result["value"].is_null() & ~result["missing"]
    return Parsed(result["value"].to_numpy(), stray.to_numpy())
