"""Null-calibrated conformal p-values.

A candidate's *rank* c is the number of null calibration rows that score at least as high. Its
p-value is (1 + c) / (N₀ + 1). For a null candidate that is exchangeable with the null calibration
rows, under a score that those rows did not influence, P(p ≤ t) ≤ t.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nccs_cli.stats.arrays import Counts, Floats, Mask


def count_nulls_at_least(null_scores: Floats, scores: Floats) -> Counts:
    """How many null calibration scores are at least as high as each score.

    Ties count against the candidate, which keeps the p-value conservative.
    `null_scores` is sorted ascending.
    """
    return len(null_scores) - np.searchsorted(null_scores, scores, side="left")


def randomized_ranks(null_scores: Floats, scores: Floats, uniforms: Floats) -> Floats:
    """The numerators of the exact p-values: nulls above, plus a uniform share of the ties."""
    above = len(null_scores) - np.searchsorted(null_scores, scores, side="right")
    ties = count_nulls_at_least(null_scores, scores) - above
    return above + uniforms * (1 + ties)


@dataclass(frozen=True)
class Reference:
    """The scores of the calibration rows, and which of those rows are hits."""

    scores: Floats
    hit: Mask

    @cached_property
    def null_scores(self) -> Floats:
        return np.sort(self.scores[~self.hit])

    @property
    def rows(self) -> int:
        return len(self.scores)

    @property
    def nulls(self) -> int:
        return len(self.null_scores)

    def ranks(self, scores: Floats) -> Counts:
        return count_nulls_at_least(self.null_scores, scores)

    def histogram(self, ranks: Counts) -> Counts:
        """The number of rows at each rank from 0 to N₀. Histograms of batches add."""
        return np.bincount(ranks, minlength=self.nulls + 1)

    def p_values(self, ranks: Counts) -> Floats:
        return (1 + ranks) / (self.nulls + 1)
