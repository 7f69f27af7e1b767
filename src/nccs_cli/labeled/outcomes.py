"""From the response columns to hits and nulls."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from nccs_cli.bundle.manifest import Roles
from nccs_cli.errors import NccsError, UsageError
from nccs_cli.labeled.units import check_unit, describe_unit
from nccs_cli.runtime.messages import Messages, counted, listed, quoted
from nccs_cli.stats.arrays import Counts, Floats, Mask
from nccs_cli.tables.cells import Cells
from nccs_cli.tables.units import Quantities, as_quantities
from nccs_cli.tables.values import DecimalMark, as_text
from nccs_cli.target.membership import Measurements, signed_distance
from nccs_cli.target.region import Region, Target, fold

_RELATION = r"^(<=|>=|=<|=>|<<|>>|[<>≤≥~=≈])\s*"
_BELOW, _ABOVE = ["<", "<<", "<=", "=<", "≤"], [">", ">>", ">=", "=>", "≥"]
_STRICT, _EXACT = ["<", "<<", ">", ">>"], ["", "=", "==", "~", "≈"]


@dataclass(frozen=True)
class Outcomes:
    """For each row. The last three have one column per condition of the target."""

    measured: Mask
    hit: Mask
    censored: Mask
    undecided: Mask
    meets: Mask
    values: Floats
    distances: Floats

    def __getitem__(self, rows: Counts) -> Outcomes:
        return Outcomes(**{name: array[rows] for name, array in vars(self).items()})


def read_outcomes(cells: Cells, target: Target, roles: Roles) -> Outcomes:
    """A row is measured only if every response is: any less would let in easy nulls alone."""
    if roles.relation_column and len(target.conditions) > 1:
        raise UsageError(
            "--relation-column qualifies one response, and the target has several.\n"
            'Write the bounds in the cells instead, as in ">10000".'
        )
    each = [
        _condition(cells, name, condition.region, roles)
        for name, condition in zip(target.responses, target.conditions, strict=True)
    ]
    measured = np.all([one.measured for one in each], axis=0)
    hit = np.all([one.hit for one in each], axis=0)
    may_be_hit = np.all([one.hit | one.undecided for one in each], axis=0)
    return Outcomes(
        measured=measured | roles.blank_is_miss,
        hit=hit,
        censored=np.any([one.censored for one in each], axis=0),
        undecided=may_be_hit & ~hit,
        meets=np.hstack([one.meets for one in each]),
        values=np.hstack([one.values for one in each]),
        distances=np.hstack([one.distances for one in each]),
    )


def warn_of_unread_relations(
    cells: Cells, target: Target, roles: Roles, messages: Messages
) -> None:
    """A column of signs that nobody named makes hits of values that are only bounds."""
    if roles.relation_column:
        return
    for column in [name for name in cells.names if _holds_bounds(cells, name)]:
        qualified = roles.model_copy(update={"relation_column": column})
        owners = [name for name in cells.names if name != column and _is_named_after(column, name)]
        for name, condition in zip(target.responses, target.conditions, strict=True):
            if owners and name not in owners:
                continue
            plain, bounded = (
                _condition(cells, name, condition.region, r) for r in (roles, qualified)
            )
            if lost := int((plain.hit & ~bounded.hit).sum()):
                messages.warn(
                    f"{quoted(column)} marks {counted(lost, 'hit')} with < or >, and was not read. "
                    f"If it qualifies {quoted(name)}, pass --relation-column {quoted(column)}."
                )


def with_units(cells: Cells, target: Target, roles: Roles, messages: Messages) -> Roles:
    """The roles, with the unit that each response is in, for later rows to be held to."""
    found = {}
    for name, condition in zip(target.responses, target.conditions, strict=True):
        values, _, units = cells.measure(name, _without_relation)
        if not condition.region.labels and (
            unit := describe_unit(cells, name, values, units, messages)
        ):
            found[name] = unit
    return roles.model_copy(update={"units": found | roles.units})


def observed_range(cells: Cells, target: Target, outcomes: Outcomes) -> str:
    """What the responses hold, for a message about a target that fits nothing."""
    ranges = []
    for name, values in zip(target.responses, outcomes.values.T, strict=True):
        if np.isnan(values).all():
            labels = cells.labels(name).drop_nulls().unique().sort()
            seen = f"holds {listed(labels)}" if len(labels) else "has no values"
        else:
            seen = f"runs from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"
        ranges.append(f"{quoted(name)} {seen}")
    return "; ".join(ranges)


def _condition(cells: Cells, name: str, region: Region, roles: Roles) -> Outcomes:
    values, stray, units = cells.measure(name, _without_relation)
    if region.labels:
        values[units.is_not_null().to_numpy()] = np.nan
    elif not stray.any():
        check_unit(cells, name, values, units, roles.units.get(name))
    relations = cells.text(name).str.extract(_RELATION).fill_null("")
    if roles.relation_column:
        given = _relations(cells, roles.relation_column, needed=~np.isnan(values))
        relations = given.zip_with(relations.is_in(_EXACT), relations)
    below, above, strict = (relations.is_in(s).to_numpy() for s in (_BELOW, _ABOVE, _STRICT))
    measurements = Measurements(values, below, above, ~strict)
    measured, hit = ~np.isnan(values), measurements.within(region)
    if region.labels:
        labels = cells.labels(name).str.to_lowercase()
        measured |= labels.is_not_null().to_numpy()
        hit |= labels.is_in(list(region.folded_labels)).fill_null(False).to_numpy()
    elif stray.any():
        raise NccsError(
            f"{cells.describe(int(stray.argmax()), name)}, which is not a number.\n"
            'Mend or blank that cell. If the responses are labels, use a target such as "{active}".'
        )
    distances = signed_distance(values, region, hit)
    censored, undecided = (below | above) & measured, measurements.undecided(region)
    return Outcomes(
        measured, hit, censored, undecided, hit[:, None], values[:, None], distances[:, None]
    )


def _without_relation(column: pl.Series, mark: DecimalMark) -> Quantities:
    if column.dtype.is_numeric():
        return as_quantities(column, mark)
    return as_quantities(as_text(column).str.replace(_RELATION, ""), mark, booleans=True)


def _signs(cells: Cells, name: str) -> pl.Series:
    """ChEMBL wraps its relations in single quotes."""
    return cells.labels(name).str.strip_chars("'\" ").fill_null("").replace("None", "")


def _holds_bounds(cells: Cells, name: str) -> bool:
    if any(
        kind not in (pl.String, pl.Categorical, pl.Enum, pl.Null) for kind in cells.dtypes(name)
    ):
        return False
    if not cells.text(name).str.contains("[<>≤≥]").any():
        return False
    return bool(_signs(cells, name).is_in(_BELOW + _ABOVE + _EXACT).all())


def _is_named_after(column: str, other: str) -> bool:
    return bool(re.search(rf"(?<![^\W_]){re.escape(fold(other))}(?![^\W_])", fold(column)))


def _relations(cells: Cells, name: str, needed: Mask) -> pl.Series:
    relations = _signs(cells, name)
    unknown = ~relations.is_in(_BELOW + _ABOVE + _EXACT).to_numpy() & needed
    if unknown.any():
        raise NccsError(
            f"{cells.describe(int(unknown.argmax()), name)}, which is not a relation.\n"
            "Use =, <, <=, > or >=, or leave the cell blank."
        )
    return relations
