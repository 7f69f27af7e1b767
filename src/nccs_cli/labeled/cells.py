"""The cells of labeled files, under one set of column names."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from nccs_cli.bundle.manifest import Roles
from nccs_cli.errors import NccsError
from nccs_cli.features.schema import Molecules
from nccs_cli.labeled.where import conditions, kept
from nccs_cli.options import Reading
from nccs_cli.runtime.messages import Messages, listed
from nccs_cli.tables.cells import Cells, Part
from nccs_cli.tables.names import Columns
from nccs_cli.tables.table import Rows, Table
from nccs_cli.tables.text.decimal_mark import decimal_mark
from nccs_cli.tables.units import names_units
from nccs_cli.target.region import Target, fold

MOST_SPARE_COLUMNS = 500


@dataclass(frozen=True)
class Needs:
    """The columns that each labeled file must have, and the part that each plays."""

    target: Target
    roles: Roles
    molecules: Molecules | None
    features: Sequence[str]
    others: Sequence[str] = ()

    @property
    def smiles(self) -> str | None:
        return self.molecules.column if self.molecules else None

    @property
    def numbers(self) -> list[str]:
        special = (self.roles.score_column, self.roles.weight_column)
        return [*self.target.responses, *self.features, *filter(None, special)]

    @property
    def required(self) -> list[str]:
        named = (self.smiles, self.roles.group, self.roles.relation_column)
        return list(dict.fromkeys([*self.numbers, *filter(None, named), *self.others]))


def read_cells(
    tables: Sequence[Table], needs: Needs, reading: Reading, messages: Messages
) -> Cells:
    """The rows that `--where` keeps. A column of units is blank for a file that lacks it."""
    headers = [Columns(table.name, table.columns) for table in tables]
    spare = _spare_columns(tables, headers, needs)
    of_units = {fold(n): n for h in reversed(headers) for n in h.names if names_units(n)}
    of_units |= {fold(name): name for name in needs.required if names_units(name)}
    parts = []
    for table, header in zip(tables, headers, strict=True):
        names = {}
        if smiles := needs.smiles:
            names[smiles] = table.structure_column or header.find_smiles(smiles, messages)
        names |= header.find_all([n for n in needs.required if n not in names], "the model")
        mark = decimal_mark(table, [names[n] for n in needs.numbers], reading.decimal, messages)
        names |= {name: header.find(name, "the model") for name in spare}
        own = {fold(n): n for n in header.names if n not in table.ragged}
        names = {ours: own[key] for key, ours in of_units.items() if key in own} | names
        wanted = conditions(reading.where, header)
        rows = _read_whole(table, {*names.values(), *wanted})
        part = Part.of(table.name, kept(table.name, rows, wanted, mark, messages), 0, names, mark)
        stated = {f"{n} unit": table.units.get(names[n]) for n in needs.target.responses}
        parts.append(_filled(part, {name: unit for name, unit in stated.items() if unit}))
    every = dict.fromkeys(name for part in parts for name in part.columns)
    cells = Cells([_filled(part, every) for part in parts])
    if reading.where and not len(cells):
        raise NccsError(
            f"--where {listed(reading.where)} leaves no labeled row.\nCheck the values."
        )
    return cells


def _filled(part: Part, cells: Mapping[str, str | None]) -> Part:
    """With a column of one value for each of these names that it lacks."""
    rows = len(part.row_numbers)
    lacking = (name for name in cells if name not in part.columns)
    more = {name: pl.repeat(cells[name], rows, dtype=pl.String, eager=True) for name in lacking}
    return replace(part, columns={**part.columns, **more})


def _spare_columns(tables: Sequence[Table], headers: list[Columns], needs: Needs) -> list[str]:
    """Other columns that every file has, since one may turn out to hold weights."""
    taken = {*needs.required, *map(headers[0].get, needs.required)}
    for table, header in zip(tables, headers, strict=True):
        taken.update(table.ragged, header.repeats)
    others = [name for name in headers[0].names if name not in taken][:MOST_SPARE_COLUMNS]
    return [name for name in others if all(name in header.names for header in headers)]


def _read_whole(table: Table, columns: Collection[str]) -> Rows:
    names = [name for name in table.columns if name in columns]
    frames = [pl.DataFrame(schema={name: table.schema[name] for name in names})]
    offsets = [np.empty(0, dtype=np.int64)]
    for block in table.blocks(table.block_rows):
        rows = block.read(names)
        frames.append(rows.frame)
        offsets.append(block.first_row + rows.offsets)
    return Rows(pl.concat(frames, rechunk=True), np.concatenate(offsets))
