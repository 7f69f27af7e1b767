"""A target is a range of bare numbers, so all values of a response must be in one unit."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl

from nccs_cli.errors import NccsError
from nccs_cli.runtime.messages import Messages, counted, listed, quoted
from nccs_cli.stats.arrays import Floats
from nccs_cli.tables import units
from nccs_cli.tables.cells import Cells

# Such a response has no unit, or names its own, so a column named just `Units` serves another.
_OWN_SCALE = re.compile(r"(?i)^p[ _]?(chembl|[a-z]{1,3}\d\d|k[abdim]\b|act)|^log ?[pds]\b")
_MAY_BE_MOLAR = re.compile("(?i)dos|conc|stock|size")
_BRACKETED = re.compile(r"[(\[]([^()\[\]]+)[)\]]")


class _Statement(NamedTuple):
    """A column that gives units, with null for the rows that have no value."""

    column: str
    units: pl.Series
    is_sure: bool


def check_unit(
    cells: Cells, name: str, values: Floats, written: pl.Series, model_unit: str | None
) -> None:
    """Refuse a response in several units, or in another than the model's. `written` are those in
    its own cells."""
    if found := units.distinct(written):
        is_bare = written.is_null().to_numpy() & ~np.isnan(values) & (values != 0)
        if is_bare.sum() > written.count():
            row, others = int(written.is_not_null().arg_true()[0]), "has no unit"
        else:
            odd = is_bare | units.other_than(found[0], written)
            row, others = int(odd.argmax()) if odd.any() else -1, f"is in {found[0]}"
        if row >= 0:
            raise NccsError(
                f"{cells.describe(row, name)}, and most of that column {others}.\n"
                "Write it all in one unit: that of the target."
            )
    for column, stated, is_sure in [_Statement(name, written, True), *_beside(cells, name, values)]:
        found = units.distinct(stated)
        if len(found) > 1 and is_sure:
            remedy = _remedy(cells, name, column, model_unit or found[0])
            raise NccsError(f"{_mixed(cells, name, column, stated)}\n{remedy}")
        if found and is_sure and model_unit and (odd := units.other_than(model_unit, stated)).any():
            raise NccsError(
                f"{cells.describe(int(odd.argmax()), column)}, and the model's target for "
                f"{quoted(name)} is in {model_unit}.\nConvert the values to {model_unit}."
            )


def describe_unit(
    cells: Cells, name: str, values: Floats, written: pl.Series, messages: Messages
) -> str | None:
    """The unit of a response that has passed `check_unit`. Any doubt that is left is reported."""
    unit = next(iter(units.distinct(written)), None)
    for column, stated, is_sure in _beside(cells, name, values):
        found = units.distinct(stated)
        if len(found) > 1:
            messages.warn(
                f"{_mixed(cells, name, column, stated)} {_remedy(cells, name, column, found[0])}"
            )
        elif is_sure:
            unit = unit or found[0]
            if blank := int(np.count_nonzero(~np.isnan(values))) - stated.count():
                messages.warn(
                    f"{quoted(column)} is blank for {counted(blank, 'value')} of {quoted(name)}, "
                    f"taken to be in {unit}. To leave those out, pass {_where(column, found[0])}."
                )
    if unit:
        messages.note(f"{quoted(name)} is in {unit}, and so is the target.")
    return unit


def warn_of_mixed_features(cells: Cells, features: Iterable[str], messages: Messages) -> None:
    """A model can be given both a number and its unit, so this costs power and nothing else."""
    for name in dict.fromkeys(features) if any(map(units.names_units, cells.names)) else ():
        for column in units.unit_columns(name, cells.names):
            stated = cells.units(column).filter(~np.isnan(cells.numbers(name).values))
            if sum(units.are_known(found := units.distinct(stated))) > 1:
                messages.warn(
                    f"{quoted(column)} gives {quoted(name)} in several units: {listed(found)}. "
                    "The numbers are used as they stand, so convert them to one."
                )


def _beside(cells: Cells, name: str, values: Floats) -> list[_Statement]:
    """Columns of units that are named after the response, or else after no other column."""
    names, is_known = cells.names, ~np.isnan(values)
    own = units.unit_columns(name, names)
    has_own_scale = _OWN_SCALE.search(name) or any(units.are_known(_BRACKETED.findall(name)))
    loose = [] if own or has_own_scale or np.isin(values[is_known], (0, 1)).all() else names
    loose = [n for n in loose if units.names_units(n) and not units.is_claimed(n, names)]
    rivals = [other for other in names if loose and other != name and units.is_quantity(other)]
    statements = []
    for column in own or loose:
        stated = cells.units(column).set(pl.Series(~is_known), None)
        found = units.distinct(stated.filter(cells.numbers(column).stray))
        if found and column != name and (own or any(units.are_known(found))):
            is_molar = any(re.fullmatch("[fpnum]?[mM]", units.unit_key(unit)) for unit in found)
            has_rival = any(not is_molar or _MAY_BE_MOLAR.search(rival) for rival in rivals)
            statements.append(_Statement(column, stated, not has_rival))
    return statements


def _mixed(cells: Cells, name: str, column: str, stated: pl.Series) -> str:
    found = units.distinct(stated)
    counts = [stated.count() - int(units.other_than(unit, stated).sum()) for unit in found[:6]]
    each = ", ".join(
        f"{quoted(u)} in {counted(n, 'row')}" for u, n in zip(found, counts, strict=False)
    )
    first = cells.locate(int(units.other_than(found[0], stated).argmax()))
    return (
        f"{first}: {quoted(column)} gives {quoted(name)} in {len(found)} units: {each}"
        f"{', …' * (len(found) > 6)}. One target cannot fit them all."
    )


def _remedy(cells: Cells, name: str, column: str, unit: str) -> str:
    remedy = f"Keep one unit with {_where(column, unit)}, or convert the values."
    if column in units.unit_columns(name, cells.names):
        return remedy
    return f'{remedy} If it is the unit of another column, name it after that, as in "dose unit".'


def _where(column: str, unit: str) -> str:
    text = f"{column}={unit}"
    return "--where " + (shlex.quote(text) if re.search(r'["$`!\\]', text) else f'"{text}"')
