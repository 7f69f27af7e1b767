"""One decision over all candidates, as a table in which each row can look up its verdict."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from nccs_cli.options import Method
from nccs_cli.screening.request import Request
from nccs_cli.screening.scan import Scan
from nccs_cli.screening.shards import Shards
from nccs_cli.stats import rules
from nccs_cli.stats.arrays import Counts, Floats, Mask
from nccs_cli.stats.draws import Purpose, generator, uniforms_at
from nccs_cli.stats.pvalues import Reference, randomized_ranks
from nccs_cli.stats.weighted import WeightedBatch

VERDICT = pl.Schema(
    {
        "p_value": pl.Float64,
        "q_bh": pl.Float64,
        "q_by": pl.Float64,
        "selected_bh": pl.Boolean,
        "selected_by": pl.Boolean,
        "q_value": pl.Float64,
        "selected": pl.Boolean,
    }
)


@dataclass(frozen=True)
class Verdicts:
    """The part of a `Decision` that one piece needs. `chosen` holds offsets."""

    table: pl.DataFrame
    by_rank: bool
    chosen: Counts | None

    def beside(self, shard: pl.DataFrame, *, only_picks: bool) -> pl.DataFrame:
        scored = pl.col("rank").is_not_null()
        entry = pl.col("rank") if self.by_rank else pl.when(scored).then(scored.cum_sum() - 1)
        shard = shard.with_columns(entry=entry)
        if self.chosen is None:
            selected = self.table["selected"].gather(shard["entry"]).fill_null(False)
        else:
            selected = pl.Series(np.isin(shard["offset"].to_numpy(), self.chosen))
        shard = shard.with_columns(selected=selected)
        shard = shard.filter("selected") if only_picks else shard
        others = self.table.drop("selected")
        rows = shard.hstack([column.gather(shard["entry"]) for column in others])
        # A rejected row is never selected, but a column that is empty for all stays empty.
        decided = [c.name for c in others if c.dtype == pl.Boolean and not c.has_nulls()]
        return rows.with_columns(pl.col(decided).fill_null(False))


@dataclass(frozen=True)
class Decision:
    """`table` has a row for each rank if `by_rank`, and otherwise one for each candidate.

    `counts` is the number of candidates that each row stands for, `picked` is the histogram of the
    selected candidates' ranks, and `picks_at` says how many another level would have selected.
    With a budget, the picks are the candidates at the `chosen` positions, whatever the table says.
    """

    table: pl.DataFrame
    by_rank: bool
    counts: Counts
    picked: Counts
    picks_at: Callable[[float], int]
    chosen: Counts | None = None
    lowest_of_top: float | None = None

    def only(self, rows: pl.DataFrame) -> Decision:
        """With these rows, each a `position` and a `rank`, as the picks."""
        picked = np.bincount(rows["rank"].to_numpy(), minlength=len(self.picked))
        return replace(self, picked=picked, chosen=np.sort(rows["position"].to_numpy()))

    def of_piece(self, scan: Scan, number: int) -> Verdicts:
        start, stop = scan.scored_before[number : number + 2]
        table = self.table if self.by_rank else self.table[start:stop]
        if self.chosen is None:
            return Verdicts(table, self.by_rank, None)
        first, last = np.searchsorted(self.chosen, scan.positions[number : number + 2])
        return Verdicts(table, self.by_rank, self.chosen[first:last] - scan.positions[number])

    def picks(self, scan: Scan, shards: Shards) -> Iterator[pl.DataFrame]:
        """For each piece, the picks' rows of its shard, with their `position`."""
        for number in range(scan.pieces):
            rows = self.of_piece(scan, number).beside(shards.read(number), only_picks=True)
            yield rows.with_columns(position=pl.col("offset") + scan.positions[number])

    @property
    def selected(self) -> int:
        return int(self.picked.sum())

    @property
    def smallest_q(self) -> float | None:
        """The lowest level that selects anything."""
        least = self.table["q_value"].filter(self.counts > 0).min()
        return least if isinstance(least, float) else None


def decide(
    scan: Scan, shards: Shards, reference: Reference, weights: Floats | None, request: Request
) -> Decision:
    rule, seed = (request.deciding.method, request.deciding.q), request.seed
    if scan.candidates and weights is not None:
        return _weighted(scan, shards, reference, weights, *rule, seed)
    if scan.candidates and request.deciding.randomize:
        return _randomized(scan, shards, reference, *rule, seed)
    return _by_rank(scan, reference, *rule)


def _by_rank(scan: Scan, reference: Reference, method: Method, q: float) -> Decision:
    """The histogram decides everything, in memory that does not grow with the candidates."""
    counts = scan.histogram
    adjusted = {name: rules.q_values(name, counts, reference, q) for name in _with_both(method)}
    table = _table(reference.p_values(np.arange(len(counts))), adjusted, method, q)
    picks_at = lambda level: int(counts[adjusted[method] <= level].sum())  # noqa: E731
    return Decision(table, True, counts, counts * table["selected"].to_numpy(), picks_at)


def _randomized(
    scan: Scan, shards: Shards, reference: Reference, method: Method, q: float, seed: int
) -> Decision:
    rows = pl.concat(scored_rows(scan, shards), rechunk=True)
    uniforms = uniforms_at(seed, Purpose.TIES, 0, scan.positions[-1])[rows["position"].to_numpy()]
    ranks = randomized_ranks(reference.null_scores, rows["score"].to_numpy(), uniforms)
    adjusted = {n: rules.randomized_q_values(n, ranks, reference) for n in _with_both(method)}
    table = _table(ranks / (reference.nulls + 1), adjusted, method, q)
    return _by_row(table, rows, reference, lambda level: adjusted[method] <= level)


def _weighted(
    scan: Scan,
    shards: Shards,
    reference: Reference,
    weights: Floats,
    method: Method,
    q: float,
    seed: int,
) -> Decision:
    """BH is not valid on weighted p-values, so its columns stay empty. BY still is."""
    rows, null = pl.concat(scored_rows(scan, shards), rechunk=True), ~reference.hit
    batch = WeightedBatch.of(
        reference.scores[null], weights[null], rows["score"].to_numpy(), rows["weight"].to_numpy()
    )
    by = rules.step_up(batch.p_values, float(rows.height * rules.harmonic_number(rows.height)))
    uniform = generator(seed, Purpose.PRUNING).random()

    def chosen(level: float) -> Mask:
        return by <= level if method == "by" else batch.select(level, uniform)

    table = _table(batch.p_values, {"by": by}, method, q).with_columns(selected=chosen(q))
    return _by_row(table, rows, reference, chosen)


def _with_both(method: Method) -> set[Method]:
    return {"bh", "by", method}


def _table(
    p_values: Floats, adjusted: dict[Method, Floats], method: Method, q: float
) -> pl.DataFrame:
    def column(name: Method) -> pl.Expr:
        return pl.lit(pl.Series(adjusted[name])) if name in adjusted else pl.lit(None, pl.Float64)

    return pl.DataFrame({"p_value": p_values}).with_columns(
        q_bh=column("bh"),
        q_by=column("by"),
        selected_bh=column("bh") <= q,
        selected_by=column("by") <= q,
        q_value=column(method),
        selected=column(method) <= q,
    )


def _by_row(
    table: pl.DataFrame, rows: pl.DataFrame, reference: Reference, chosen: Callable[[float], Mask]
) -> Decision:
    picked = reference.histogram(rows["rank"].filter(table["selected"]).to_numpy())
    ones = np.broadcast_to(np.int64(1), table.height)
    return Decision(table, False, ones, picked, lambda level: int(chosen(level).sum()))


def scored_rows(scan: Scan, shards: Shards) -> Iterator[pl.DataFrame]:
    """For each piece, a few numbers for each of its candidates."""
    for piece in range(scan.pieces):
        rows = shards.read(piece).drop_nulls("rank")
        yield rows.select(
            pl.col("^(score|rank|weight)$"), position=pl.col("offset") + scan.positions[piece]
        )
