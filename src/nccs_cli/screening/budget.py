"""A fixed number of picks: the best ones, or a spread of those that a rule chose."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from nccs_cli.labeled.clusters import similar_together
from nccs_cli.screening.decision import Decision, scored_rows
from nccs_cli.screening.scan import Scan
from nccs_cli.screening.screen import Screen
from nccs_cli.screening.shards import Shards
from nccs_cli.stats.arrays import Counts
from nccs_cli.stats.designs import equal_steps
from nccs_cli.stats.draws import Purpose, generator, uniforms_at
from nccs_cli.tables.sorting import in_memory

# Puts the picks of a decision, taken in input order, so that similar ones are neighbours.
Ordering = Callable[[Decision], Counts]

_FEWEST_TO_ORDER, _ORDERED_PER_PICK = 2_000, 3


def best_rows(scan: Scan, shards: Shards, count: int) -> pl.DataFrame:
    """The `position`, `score` and `rank` of the best candidates. Of equals, the earlier wins."""
    return _largest(scored_rows(scan, shards), "score", count)


def keep_top(screen: Screen, scan: Scan, decision: Decision) -> Decision:
    """With `--top`, the best rows take the place of the rule's picks."""
    if not (top := screen.request.deciding.top) or not scan.candidates:
        return decision
    best = best_rows(scan, screen.shards, top)
    return replace(decision.only(best), lowest_of_top=best["score"][-1])


def spread_out(
    screen: Screen, scan: Scan, decision: Decision, ordering: Ordering | None = None
) -> Decision:
    """Every pick has the same chance to stay, so the expected FDP is that of all the picks.

    Of very many picks only a uniform sample is put in order, which keeps the chances equal.
    """
    wanted, seed = screen.request.deciding.diverse, screen.request.seed
    if wanted is None or decision.selected <= wanted:
        return decision

    def with_draws(number: int, rows: pl.DataFrame) -> pl.DataFrame:
        start, stop = scan.positions[number : number + 2]
        draws = uniforms_at(seed, Purpose.SPREAD, start, stop - start)[rows["offset"].to_numpy()]
        return rows.select("position", "rank", draw=draws)

    picks = (with_draws(*piece) for piece in enumerate(decision.picks(scan, screen.shards)))
    pool = _largest(picks, "draw", max(_FEWEST_TO_ORDER, _ORDERED_PER_PICK * wanted)).sort(
        "position"
    )
    if ordering:
        order = ordering(decision.only(pool))
    else:
        traits = screen.traits_of_picks(scan, decision.only(pool))
        order = similar_together(screen.scorer.points(traits, like=traits))
    start = int(generator(seed, Purpose.SPREAD, 1).integers(pool.height))
    return decision.only(pool[order[equal_steps(pool.height, wanted, start)]])


def _largest(frames: Iterable[pl.DataFrame], key: str, count: int) -> pl.DataFrame:
    """In memory that grows with `count` alone."""
    held: list[pl.DataFrame] = []
    floor = None
    for frame in frames:
        held.append(frame if floor is None else frame.filter(pl.col(key) > floor))
        if sum(part.height for part in held) > 2 * count:
            held = [in_memory(held, key)[np.arange(count)]]
            floor = held[0][key][-1]
    return in_memory(held, key).head(count)
