"""An upper confidence bound on the false picks of one batch.

The counts of null candidates over the N₀ + 1 ranks are Dirichlet-multinomial, whatever the data
(Gazin, Blanchard and Roquain 2024). Simulating that law with every candidate null gives an
envelope that holds at all thresholds at once (Song, Jin and Candès 2026), and so at the one that
the rule picked after seeing the batch.
"""

from __future__ import annotations

import math

import numpy as np

from nccs_cli.stats.arrays import Counts

CONFIDENCE = 0.9
_SIMULATIONS = 999
_GRID_RATIO = 1.07


def false_picks_bound(picked: Counts, candidates: int, rng: np.random.Generator) -> int:
    """At most this many picks are null, with probability `CONFIDENCE` or more.

    `picked` is the histogram of the selected candidates' ranks.
    """
    picks = int(picked.sum())
    if picks == 0:
        return 0
    cells = _grid(len(picked))
    envelope = _envelope(cells, candidates, rng)
    # The nulls in the best cells are under the envelope; at worst, every later pick is null.
    beyond = picks - np.cumsum(picked)[cells - 1]
    return min(picks, int((envelope + beyond).min()))


def _grid(cells: int) -> Counts:
    """Numbers of leading cells at which to check: every small one, then ever fewer."""
    steps = np.arange(math.ceil(math.log(cells, _GRID_RATIO)) + 1)
    return np.unique(np.append(np.minimum(_GRID_RATIO**steps, cells).astype(np.int64), cells))


def _envelope(cells: Counts, candidates: int, rng: np.random.Generator) -> Counts:
    """Limits that the null counts in the leading `cells` all respect, with `CONFIDENCE`.

    Counts are compared on a cube-root scale, where their skewed law is nearly normal at every
    threshold. That gives short lists the same share of the risk as long ones.
    """
    shares = rng.dirichlet(np.diff(cells, prepend=0), _SIMULATIONS)
    counts = rng.multinomial(candidates, shares).cumsum(axis=1)[:, :-1]
    total, share = cells[-1], cells[:-1] / cells[-1]
    mean = candidates * share
    deviation = np.sqrt(mean * (1 - share) * (candidates + total) / (total + 1))
    centre = np.cbrt(mean + 1)
    scale = deviation / (3 * centre**2)
    worst = np.sort(((np.cbrt(counts + 1) - centre) / scale).max(axis=1))
    # The real batch is exchangeable with the simulated ones, so this rank is exact.
    limit = worst[math.ceil(CONFIDENCE * (_SIMULATIONS + 1)) - 1]
    limits = np.floor((centre + limit * scale) ** 3 - 1 + 1e-6).clip(0, candidates)
    return np.append(limits.astype(np.int64), candidates)
