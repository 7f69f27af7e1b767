"""The results of a pilot plate, as they come back from other people's software."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from nccs_cli.bundle.manifest import Roles
from nccs_cli.bundle.pilot_folder import PILOT_ID
from nccs_cli.errors import NccsError
from nccs_cli.labeled.cells import Needs, read_cells
from nccs_cli.labeled.outcomes import read_outcomes, warn_of_unread_relations
from nccs_cli.options import Reading
from nccs_cli.runtime.messages import Messages, counted, listed, quoted
from nccs_cli.stats.arrays import Counts, Mask
from nccs_cli.tables.cells import Cells
from nccs_cli.tables.names import Columns
from nccs_cli.tables.sources import Source
from nccs_cli.tables.values import as_labels
from nccs_cli.target.region import Target


@dataclass(frozen=True)
class Plate:
    """The drawn rows: `pilot_id`, `source_row`, and perhaps `id` and `id_is_shared`.

    The results must have this `relation_column`, and may have that of `roles`.
    """

    keys: pl.DataFrame
    target: Target
    roles: Roles
    relation_column: str | None


@dataclass(frozen=True)
class Results:
    """For each drawn row. One without a result is a null: insoluble compounds go missing too."""

    measured: Mask
    hit: Mask


def read_results(
    plate: Plate, sources: Sequence[Source], reading: Reading, messages: Messages
) -> Results:
    """A row that comes several times is a hit only if every result is."""
    each = [_read(plate, source, reading, messages) for source in sources]
    drawn, hit, strangers = (np.concatenate(parts) for parts in zip(*each, strict=True))
    results, hits = (np.bincount(rows, minlength=plate.keys.height) for rows in (drawn, drawn[hit]))
    names = plate.keys[PILOT_ID]
    if not results.any():
        remedy = (
            f"Fill in the column {listed(plate.target.responses)}, or name a file with --results."
        )
        if len(strangers):
            remedy = (
                f"Its results are for other rows. Check that it is the right file, and that it has "
                f"the {PILOT_ID} of measure.csv, such as {names.min()!s}."
            )
        raise NccsError(
            f"{listed(s.name for s in sources)} has no result for any row of this pilot.\n{remedy}"
        )
    if not results.all():
        messages.warn(
            f"counted {counted(int((results == 0).sum()), 'drawn row')} without a result as null: "
            f"{listed(names.filter(results == 0).sort(), 3)}."
        )
    if (mixed := (hits > 0) & (hits < results)).any():
        messages.warn(
            f"counted {counted(int(mixed.sum()), 'drawn row')} as null because their results "
            f"disagree: {listed(names.filter(mixed).sort(), 3)}."
        )
    return Results(results > 0, (results > 0) & (hits == results))


def _read(
    plate: Plate, source: Source, reading: Reading, messages: Messages
) -> tuple[Counts, Mask, Counts]:
    """For each result in one file, its drawn row and whether it is a hit. Then any other rows."""
    target, roles = plate.target, plate.roles
    table = source.open(reading, target.responses, messages)
    header = Columns(table.name, table.columns)
    own_id = roles.id if roles.id and "id" in plate.keys and header.get(roles.id) else None
    if not own_id:
        otherwise = f" Or give them the column {quoted(roles.id)}." * ("id" in plate.keys)
        header.find(PILOT_ID, "a pilot", "Copy it from measure.csv." + otherwise)
    keys = [name for name in (PILOT_ID, "source_row", own_id) if name and header.get(name)]
    relation = plate.relation_column or (
        roles.relation_column and header.get(roles.relation_column)
    )
    unused = dict.fromkeys(["group", "score_column", "weight_column"])
    roles = roles.model_copy(
        update=unused | {"relation_column": relation or None, "blank_is_miss": False}
    )
    cells = read_cells([table], Needs(target, roles, None, [], keys), reading, messages)
    source.check_unchanged()

    pairs = _pair(plate, cells, own_id)
    rows = np.unique(pairs["row"].to_numpy())
    has_value = np.any([cells.text(name).fill_null("") != "" for name in target.responses], axis=0)
    others = np.setdiff1d(np.flatnonzero(has_value), rows)
    if len(others):
        messages.warn(
            f"left out {counted(len(others), 'result')} of rows that this pilot did not draw. "
            f"First: {cells.locate(int(others[0]))}."
        )
    outcomes = read_outcomes(cells.take(rows), target, roles)
    warn_of_unread_relations(cells.take(rows), target, roles, messages)
    if undecided := int((outcomes.undecided & outcomes.measured).sum()):
        messages.warn(
            f"counted {counted(undecided, 'censored row')} as null because the bound does "
            "not decide the target."
        )
    outcomes = outcomes[np.searchsorted(rows, pairs["row"].to_numpy())]
    drawn = pairs["drawn"].to_numpy().astype(np.int64)
    return drawn[outcomes.measured], outcomes.hit[outcomes.measured], others


def _pair(plate: Plate, cells: Cells, own_id: str | None) -> pl.DataFrame:
    """Each `row` of the results beside its `drawn` row: by pilot_id, or failing that, by id."""

    def column(name: str | None) -> pl.Series:
        if name is None or name not in cells:
            return pl.repeat(None, len(cells), dtype=pl.String, eager=True)
        return cells.labels(name).str.strip_prefix("'")

    found = pl.DataFrame(
        {
            PILOT_ID: column(PILOT_ID).str.to_uppercase(),
            "id": column(own_id),
            "place": column("source_row"),
        }
    ).with_row_index("row")
    keys = plate.keys.with_row_index("drawn")
    if own_id:
        keys = keys.with_columns(id=as_labels(keys["id"], "."))
    pairs = found.join(keys, on=PILOT_ID, suffix="_drawn").sort("row")
    moved = pairs.filter(pl.col("place").cast(pl.Int64, strict=False) != pl.col("source_row"))
    if moved.height:
        truth = f"row {moved['source_row'][0]:,} of the library"
        raise _sorted_apart(cells, moved, "source_row", truth)
    if own_id is None:
        return pairs.select("row", "drawn")
    # A spreadsheet may respell an id, but not as that of another drawn row.
    moved = pairs.filter(
        pl.col("id") != pl.col("id_drawn"), pl.col("id").is_in(keys["id"].implode())
    )
    if moved.height:
        raise _sorted_apart(cells, moved, own_id, quoted(moved["id_drawn"][0]))
    by_id = found.filter(pl.col(PILOT_ID).is_null()).join(keys, on="id")
    if (shared := by_id.filter("id_is_shared").sort("row")).height:
        raise NccsError(
            f"{cells.describe(shared['row'][0], own_id)}, which several rows of the shortlist do.\n"
            f"Give the results the column {PILOT_ID} from measure.csv."
        )
    return pl.concat([one.select("row", "drawn") for one in (pairs, by_id)])


def _sorted_apart(cells: Cells, moved: pl.DataFrame, column: str, truth: str) -> NccsError:
    return NccsError(
        f"{cells.describe(moved['row'][0], column)}, but {moved[PILOT_ID][0]} is {truth}.\n"
        "Some columns may have been sorted without the others. Check which result belongs to "
        "which row."
    )
