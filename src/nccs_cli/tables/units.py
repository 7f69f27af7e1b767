"""Units: in a cell after its number, or in a column of their own. None is ever converted."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import polars as pl

from nccs_cli.stats.arrays import Floats, Mask
from nccs_cli.tables.names import MOST_COLUMNS
from nccs_cli.tables.values import DecimalMark, as_numbers, as_text, without_spread

_BASE = (
    r"[fpnuµμmcdkMG]?(?:M|mol|g|[lL]|m|s|Pa|bar|Hz|V|W|J|cal|eV|Da)|[numµμ][ASN]|[%‰ÅK]|[°º] ?[CF]?"
    r"|(?i:(?:milli|micro|nano|pico)?molar|[npu]m|percent|(?:wt|mol|vol|at)\.? ?%|sec|min|hr?s?"
    r"|hours?|d|days?|weeks?|years?|pp[mb]|rpm|eq|equiv|atm|psi|torr|cp|i?u|x|fold|cells|℃)"
)
_POWER = r"(?:\^?-?\d|[²³]|⁻[¹²³])?"
KNOWN_UNIT = rf"(?:{_BASE}){_POWER}(?: ?[/·.* ] ?(?:{_BASE}){_POWER}){{0,3}}"

_NUMBER = r"[+\-−–]?(?:\d(?:[\d.,'’]|[ \u00a0\u2009\u202f]\d{3})*|[.,]\d+)(?:[eE][+\-−]?\d+)?"
_ANY_UNIT = r"[\p{L}%°][^\s\d]{0,11}"
_SYNONYMS = {
    **dict.fromkeys(["hr", "hrs", "hour", "hours"], "h"),
    **dict.fromkeys(["day", "days"], "d"),
    **{"weeks": "week", "years": "year", "sec": "s", "equiv": "eq", "percent": "%", "x": "fold"},
}
_PREFIXES = {"milli": "m", "micro": "u", "nano": "n", "pico": "p"}
_UNIT_WORDS = {"unit", "units", "uom", "einheit", "einheiten", "unité", "unite", "unidad"}
_FILLER_WORDS = {"value", "values", "val", "wert", "of", "measure", "measurement"}
_COMPUTED = {"mol", "molecular", "molar", "exact", "formula", "monoisotopic", "ring"}
_QUANTITY = re.compile(
    r"dos(e|age)|conc(entration)?|amount|quantity|qty|stock|time|temp(erature)?|mass|weight"
    r"|vol(ume)?|pressure|size|price"
)


class Quantities(NamedTuple):
    """As `Parsed`, and each cell's unit, or null."""

    values: Floats
    stray: Mask
    units: pl.Series


def as_quantities(column: pl.Series, mark: DecimalMark, *, booleans: bool = False) -> Quantities:
    """Each cell as a number, which a unit may follow. An unknown unit needs a space before it."""
    values, stray = as_numbers(column, mark, booleans=booleans)
    units = pl.repeat(None, len(column), dtype=pl.String, eager=True)
    if not stray.any() or column.dtype.is_nested():
        return Quantities(values, stray, units)
    places = np.flatnonzero(stray)
    text = without_spread(as_text(column).gather(places))
    known = text.str.extract_groups(rf"^({_NUMBER})\s*({KNOWN_UNIT})$").struct
    # The decimal mark is settled without a look at such cells, so they must have no comma.
    other = text.str.extract_groups(rf"^([+\-−]?[\d.]+)\s+({_ANY_UNIT})$").struct
    numbers = as_numbers(known[0].fill_null(other[0]), mark).values
    is_read = ~np.isnan(numbers)
    values, stray = values.copy(), stray.copy()
    values[places[is_read]], stray[places[is_read]] = numbers[is_read], False
    found = known[1].fill_null(other[1]).filter(is_read)
    return Quantities(values, stray, units.scatter(places[is_read], found))


def unit_key(unit: str) -> str:
    """What the spellings of one unit share: µM, uM, µmol/l and MICROMOLAR all give `um`."""
    key = unicodedata.normalize("NFKC", unit).replace("μ", "u").replace("−", "-")
    key = re.sub(r"[\s'\"]", "", re.sub(r"[.·* ]([A-Za-z]+)\^?-1", r"/\1", key))
    for word, letter in _PREFIXES.items():
        key = re.sub(f"(?i)^{word}", letter, key)
    key = re.sub(r"(?i)mol/l$|molar$", "M", key)
    # Letter case matters only where it tells milli from mega.
    key = ("M" if re.fullmatch("M[A-Za-z]{1,3}", key) else key[:1].lower()) + key[1:].lower()
    return _SYNONYMS.get(key, key)


def distinct(units: pl.Series) -> list[str]:
    """One spelling of each unit, from the most common down."""
    counts = units.alias("unit").drop_nulls().value_counts()
    spellings: dict[str, str] = {}
    for unit in counts.sort("count", "unit", descending=[True, False])["unit"]:
        spellings.setdefault(unit_key(unit), unit)
    return list(spellings.values())


def other_than(unit: str, units: pl.Series) -> Mask:
    """Which cells name another unit. A cell that names none does not."""
    key = unit_key(unit)
    others = [found for found in units.drop_nulls().unique() if unit_key(found) != key]
    return units.is_in(others).fill_null(False).to_numpy()


def are_known(units: Iterable[str]) -> list[bool]:
    return pl.Series(list(units), dtype=pl.String).str.contains(f"^(?:{KNOWN_UNIT})$").to_list()


@lru_cache(maxsize=MOST_COLUMNS)
def names_units(name: str) -> bool:
    """Whether a column's name is like `Standard Units`, `dose_unit` or `UoM`."""
    return not _UNIT_WORDS.isdisjoint(_words(name))


def unit_columns(name: str, names: Collection[str]) -> list[str]:
    """The columns, among `names`, whose own names say that they give the unit of `name`."""
    own, found = _subject(name), []
    for column in () if names_units(name) else filter(names_units, names):
        subject = _subject(column)
        others = (n for n in names if n != name and not names_units(n))
        is_like = subject < own if subject else is_quantity(name)
        rivals = (_subject(n) == subject or (not subject and is_quantity(n)) for n in others)
        if subject == own or (is_like and not any(rivals)):
            found.append(column)
    return found


def is_claimed(column: str, names: Collection[str]) -> bool:
    """Whether a column of units is named after one of `names`."""
    return any(_subject(n) == _subject(column) for n in names if not names_units(n))


def is_quantity(name: str) -> bool:
    """Whether a name is like `dose` or `Amount`, which a column named just `Unit` may serve."""
    words = _words(name)
    return any(map(_QUANTITY.fullmatch, words)) and _COMPUTED.isdisjoint(words)


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z\d])(?=Unit|Value|UOM)", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())


@lru_cache(maxsize=MOST_COLUMNS)
def _subject(name: str) -> frozenset[str]:
    return frozenset(_words(name)) - _UNIT_WORDS - _FILLER_WORDS
