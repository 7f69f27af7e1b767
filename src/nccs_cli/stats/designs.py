"""Random designs: the pilot plate, and a fixed budget of picks."""

from __future__ import annotations

from bisect import bisect_left

import numpy as np

from nccs_cli.stats.arrays import Counts
from nccs_cli.stats.excess import Share, chance_of_excess
from nccs_cli.stats.pvalues import Reference

INTERVAL_CONFIDENCE = 0.95
SHORTLIST_PER_DRAWN_ROW = 8


def draw_pilot(shortlist: int, size: int, rng: np.random.Generator) -> Counts:
    """A uniform draw without replacement, in random order. It makes the rows exchangeable."""
    return rng.permutation(shortlist)[:size]


def most_undrawn(drawn: Share, undrawn: int, risk: float) -> int:
    """An exact upper limit on the undrawn rows of some kind, given their share of the draw."""

    def too_many(count: int) -> bool:
        return chance_of_excess(Share(count, undrawn), drawn) <= risk

    return bisect_left(range(1, undrawn + 1), True, key=too_many)


def hit_rate_interval(hits: Share, shortlist: int) -> tuple[float, float]:
    """An exact interval for the whole shortlist's hit rate: the drawn hits are hypergeometric."""
    nulls, risk = Share(hits.total - hits.count, hits.total), (1 - INTERVAL_CONFIDENCE) / 2
    most_hits, most_nulls = (
        kind.count + most_undrawn(kind, shortlist - hits.total, risk) for kind in (hits, nulls)
    )
    return (shortlist - most_nulls) / shortlist, most_hits / shortlist


def equal_steps(rows: int, wanted: int, start: int) -> Counts:
    """Places at equal steps. If `start` is uniform below `rows`, each has the same chance."""
    return (start + rows * np.arange(wanted)) // wanted


def estimate_nulls(histogram: Counts, reference: Reference, *, hits_were_reused: bool) -> float:
    """About how many candidates are null, from how many score below the nulls' median."""
    low = slice((len(histogram) + 1) // 2, None)
    known = reference.null_scores if hits_were_reused else reference.scores
    known_low = reference.histogram(reference.ranks(known))[low].sum()
    estimate = histogram[low].sum() * reference.nulls / known_low if known_low else np.inf
    return float(min(estimate, histogram.sum()))


def expected_hits(
    picks: int, cut: float, histogram: Counts, reference: Reference, nulls: float
) -> float:
    """About how many of the best `picks` candidates hit, if the last of them scores `cut`."""
    if not reference.nulls:
        return float(picks)
    rank = int(reference.ranks(np.array([cut]))[0])
    # Above every null, or level with one, the picks stand for all candidates of their rank.
    is_level = rank == 0 or reference.null_scores[-rank] == cut
    peers = int(histogram[: rank + 1].sum()) if is_level else picks
    return picks * max(0.0, 1 - nulls * max(rank, 0.5) / reference.nulls / peers)
