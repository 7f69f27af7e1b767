"""One decision over all candidates, as a table in which each row can look up its verdict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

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
class Decision:
    """`table` has a row for each rank if `by_rank`, and otherwise one for each candidate.

    `counts` is the number of candidates that each row stands for, `picked` is the histogram of the
    selected candidates' ranks, and `picks_at` says how many another level would have selected.
    """

    table: pl.DataFrame
    by_rank: bool
    counts: Counts
    picked: Counts
    picks_at: Callable[[float], int]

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
    rule, seed = (request.deciding.method, request.deciding.q), request.scanning.seed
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
    rows = _scored_rows(scan, shards)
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
    rows, null = _scored_rows(scan, shards), ~reference.hit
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


def _scored_rows(scan: Scan, shards: Shards) -> pl.DataFrame:
    """A few numbers for every candidate, all in memory."""
    pieces = (
        shards.read(piece)
        .drop_nulls("score")
        .select(
            pl.exclude("offset", "reason", "kept"),
            position=pl.col("offset") + scan.positions[piece],
        )
        for piece in range(scan.pieces)
    )
    return pl.concat(pieces, rechunk=True)
