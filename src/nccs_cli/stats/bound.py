"""An upper confidence bound on the false picks of one batch.

The counts of null candidates over the N₀ + 1 ranks are Dirichlet-multinomial, whatever the data
(Gazin, Blanchard and Roquain 2024). Simulating that law gives an envelope that holds at all
thresholds at once (Song, Jin and Candès 2026), and so for any set of picks, however it was chosen.
A small part of the risk goes to an upper limit on the number of null candidates, and the rest to
the envelope for that many.
"""

from __future__ import annotations

import math
from bisect import bisect_left

import numpy as np

from nccs_cli.stats.arrays import Counts
from nccs_cli.stats.excess import Share, chance_of_excess

CONFIDENCE = 0.9
RISK_OF_MORE_NULLS = 0.02
_SIMULATIONS = 999
_GRID_RATIO = 1.07


def most_nulls(histogram: Counts) -> int:
    """An upper limit on the null candidates, from how many score below the nulls' median."""
    cells, candidates = len(histogram), int(histogram.sum())
    low_cells = cells // 2
    low = int(histogram[cells - low_cells :].sum())

    def too_many(nulls: int) -> bool:
        # The count is beta-binomial, whose lower tail is that of Fisher's test.
        above = Share(nulls - low, nulls), Share(cells - 1 - low_cells, cells - 1)
        return chance_of_excess(*above) <= RISK_OF_MORE_NULLS

    return low + bisect_left(range(low + 1, candidates + 1), True, key=too_many)


def false_picks_bound(picked: Counts, nulls: int, rng: np.random.Generator) -> int:
    """At most this many picks are null, with probability `CONFIDENCE` or more.

    `picked` is the histogram of the selected candidates' ranks. The number of null candidates
    exceeds `nulls` with a probability of at most `RISK_OF_MORE_NULLS`.
    """
    picks = int(picked.sum())
    if picks == 0 or nulls == 0 or len(picked) == 1:
        return min(picks, nulls)
    cells = rank_grid(len(picked))
    envelope = _envelope(cells, nulls, rng)
    # The nulls in the best cells are under the envelope; at worst, every later pick is null.
    beyond = picks - np.cumsum(picked)[cells - 1]
    return min(picks, int((envelope + beyond).min()))


def rank_grid(cells: int) -> Counts:
    """Numbers of leading cells at which to check: every small one, then ever fewer."""
    steps = np.arange(math.ceil(math.log(cells, _GRID_RATIO)) + 1)
    return np.unique(np.append(np.minimum(_GRID_RATIO**steps, cells).astype(np.int64), cells))


def _envelope(cells: Counts, nulls: int, rng: np.random.Generator) -> Counts:
    """Limits that the null counts in the leading `cells` all respect, but for the risk left.

    Counts are compared on a cube-root scale, where their skewed law is nearly normal at every
    threshold. That gives short lists the same share of the risk as long ones.
    """
    shares = rng.dirichlet(np.diff(cells, prepend=0), _SIMULATIONS)
    counts = rng.multinomial(nulls, shares).cumsum(axis=1)[:, :-1]
    total, share = cells[-1], cells[:-1] / cells[-1]
    mean = nulls * share
    deviation = np.sqrt(mean * (1 - share) * (nulls + total) / (total + 1))
    centre = np.cbrt(mean + 1)
    scale = deviation / (3 * centre**2)
    worst = np.sort(((np.cbrt(counts + 1) - centre) / scale).max(axis=1))
    # The real batch is exchangeable with the simulated ones, so this rank is exact.
    limit = worst[round((CONFIDENCE + RISK_OF_MORE_NULLS) * (_SIMULATIONS + 1)) - 1]
    limits = np.floor((centre + limit * scale) ** 3 - 1 + 1e-6).clip(0, nulls)
    return np.append(limits.astype(np.int64), nulls)
