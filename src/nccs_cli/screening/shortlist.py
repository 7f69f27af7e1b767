"""Freezing the best candidates as a pilot's shortlist, and drawing the plate from them."""

from __future__ import annotations

from collections.abc import Collection
from hashlib import sha256

import numpy as np
import polars as pl

from nccs_cli.bundle.pilot_folder import DRAWN, PILOT_ID
from nccs_cli.labeled.clusters import similar_together
from nccs_cli.runtime.messages import Messages
from nccs_cli.screening.budget import best_rows
from nccs_cli.screening.decision import decide
from nccs_cli.screening.delivery import Delivery
from nccs_cli.screening.explain import HIT_SMILES, NEAREST, Explainer
from nccs_cli.screening.export import SCORE
from nccs_cli.screening.output_columns import unclaimed
from nccs_cli.screening.scan import Scan
from nccs_cli.screening.screen import COLUMNS, Screen
from nccs_cli.stats.designs import draw_pilot
from nccs_cli.stats.draws import Purpose, generator
from nccs_cli.stats.pvalues import Reference
from nccs_cli.tables.table import MOLECULE
from nccs_cli.tables.writing import converted, text_dtype
from nccs_cli.target.region import fold

# What a later `select` needs of the model, which it will not have.
ORDER, STRUCTURE = "similarity_order", "structure_hash"
ADDED = pl.Schema({SCORE: pl.Float64, "selected": pl.Boolean})
RESERVED = [PILOT_ID, DRAWN, ORDER, STRUCTURE, HIT_SMILES, *NEAREST, *COLUMNS, *MOLECULE]
# Nothing calibrates yet, so every candidate has the same rank.
NO_CALIBRATION = Reference(np.empty(0), np.empty(0, dtype=bool))


def freeze(
    screen: Screen, scan: Scan, rows: int, explainer: Explainer | None, messages: Messages
) -> pl.DataFrame:
    """The best candidates, best first."""
    best = best_rows(scan, screen.shards, rows)
    decision = decide(scan, screen.shards, NO_CALIBRATION, None, screen.request).only(best)
    best_first = np.argsort(np.argsort(best["position"].to_numpy()))
    traits = screen.traits_of_picks(scan, decision)[best_first]
    shortlist = Delivery(screen, scan, decision).deliver(messages)
    assert shortlist is not None
    columns = {
        ORDER: pl.Series(np.argsort(similar_together(screen.scorer.points(traits, like=traits))))
    }
    if screen.scorer.schema.molecules:
        structures = pl.concat(picks["structure"] for picks in decision.picks(scan, screen.shards))
        columns[STRUCTURE] = structures.gather(best_first)
    more = pl.DataFrame(columns).hstack(explainer.nearest(traits) if explainer else [])
    return shortlist.drop("selected").hstack(more)


def with_draw(shortlist: pl.DataFrame, size: int, seed: int) -> pl.DataFrame:
    """Mark the drawn rows. Ids carry a tag, so that no other pilot's results pass for these."""
    content = (
        shortlist["source_row"].to_numpy().astype("<i8").tobytes()
        + shortlist[SCORE].to_numpy().astype("<f8").tobytes()
    )
    digest = sha256(content + f"{size} {seed}".encode()).digest()
    rng = generator(seed, Purpose.PILOT, int.from_bytes(digest[4:8], "little"))
    numbers = [f"P{digest[:2].hex().upper()}-{n + 1:0{len(str(size))}}" for n in range(size)]
    ids = np.full(shortlist.height, None, dtype=object)
    ids[draw_pilot(shortlist.height, size, rng)] = numbers
    column = pl.Series(PILOT_ID, ids.tolist(), dtype=pl.String)
    return shortlist.hstack([column.is_not_null().alias(DRAWN), column])


def plate(
    shortlist: pl.DataFrame, columns: list[str], responses: list[str], taken: Collection[str]
) -> pl.DataFrame:
    """What to measure: in the order of the draw and without scores, so that the assay is blind.

    An input column is renamed if it would pass for a response, or has one of the `taken` names.
    """
    drawn = shortlist.filter(pl.col(DRAWN)).sort(PILOT_ID)
    clashing = {fold(name) for name in (*responses, *taken, PILOT_ID, "source_row")}
    ours = [name for name in columns if fold(name) in clashing]
    carried = [
        converted(drawn[name], text_dtype(drawn[name].dtype)).alias(unclaimed(name, ours, columns))
        for name in columns
    ]
    places = [drawn[name] for name in ("source_file", "source_row") if name in drawn]
    blanks = [pl.Series(name, [None] * drawn.height, dtype=pl.String) for name in responses]
    return pl.DataFrame([drawn[PILOT_ID], *carried, *places, *blanks])
