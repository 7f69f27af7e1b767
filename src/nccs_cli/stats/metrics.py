"""How well a score ranks, and how good a selection was."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from nccs_cli.stats.arrays import Floats, Mask


def mid_ranks(values: Floats) -> Floats:
    """Each value's place in (0, 1), with tied values sharing the middle of their places."""
    _, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    places: Floats = (np.cumsum(counts) - counts / 2) / len(values)
    return places[index]


def auroc(scores: Floats, hit: Mask) -> float | None:
    """The chance that a hit outscores a null, or None if either kind is absent."""
    if hit.all() or not hit.any():
        return None
    ranks = mid_ranks(scores)
    return float(0.5 + ranks[hit].mean() - ranks[~hit].mean())


def average_precision(scores: Floats, hit: Mask) -> float:
    """The mean, over hits, of the share of hits among the rows that score at least as high."""
    hit_scores = np.sort(scores[hit])
    hits_above = len(hit_scores) - np.searchsorted(hit_scores, hit_scores)
    rows_above = len(scores) - np.searchsorted(np.sort(scores), hit_scores)
    return float((hits_above / rows_above).sum() / max(len(hit_scores), 1))


def fdp_and_power(selected: Mask, hit: Mask) -> tuple[float, float]:
    """The share of picks that are null, and the share of hits that are picked."""
    found, picks = int((selected & hit).sum()), int(selected.sum())
    return (picks - found) / max(picks, 1), found / max(int(hit.sum()), 1)


def mean_and_error(values: Sequence[float] | Floats) -> tuple[float, float]:
    """The mean of two or more values, and its standard error."""
    return float(np.mean(values)), float(np.std(values, ddof=1) / math.sqrt(len(values)))
