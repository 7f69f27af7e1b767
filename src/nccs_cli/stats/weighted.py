"""Weighted Conformalized Selection (Jin and Candès), on the null calibration rows.

A weight is the density ratio of candidates to labeled rows, up to a constant. With the true
weights FDR ≤ q holds in finite samples. With estimated ones it holds approximately.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nccs_cli.stats.arrays import Counts, Floats, Mask

# Equal weights reproduce exact ties such as p = q·k/m, which rounding must not lose.
_ROUNDING = 1 + 1e-12


@dataclass(frozen=True)
class WeightedBatch:
    """Candidates beside the weighted nulls: A, w and W of the method."""

    weight_above: Floats
    weights: Floats
    null_weight: float

    @classmethod
    def of(
        cls, null_scores: Floats, null_weights: Floats, scores: Floats, weights: Floats
    ) -> WeightedBatch:
        order = np.argsort(null_scores, kind="stable")
        from_here_up = np.append(np.cumsum(null_weights[order][::-1])[::-1], 0)
        above = from_here_up[np.searchsorted(null_scores[order], scores, side="left")]
        return cls(above, weights, float(from_here_up[0]))

    @property
    def p_values(self) -> Floats:
        """pⱼ = (Aⱼ + wⱼ) / (W + wⱼ), super-uniform for a null candidate."""
        return (self.weight_above + self.weights) / (self.null_weight + self.weights)

    def select(self, q: float, uniform: float) -> Mask:
        """Keep j if pⱼ ≤ q·Rⱼ/m, then prune with one shared uniform draw."""
        m = len(self.weights)
        sizes = self._rejection_sizes(q)
        kept = (sizes > 0) & (self.p_values <= q * sizes / max(m, 1) * _ROUNDING)
        scaled = np.sort(uniform * sizes[kept])
        enough = np.flatnonzero(scaled <= np.arange(1, len(scaled) + 1))
        return kept & (uniform * sizes <= (enough[-1] + 1 if len(enough) else -1))

    def _rejection_sizes(self, q: float) -> Counts:
        """Rⱼ = max{k : A₍ₖ₎ + wⱼ ≤ q·k·(W + wⱼ)/m}, for every j at once.

        Each k admits the weights up to a limit, so the largest k that admits wⱼ is found by
        binary search in the suffix maximum of those limits.
        """
        m = len(self.weights)
        levels = q * np.arange(1, m + 1) / m * _ROUNDING
        limits = (levels * self.null_weight - np.sort(self.weight_above)) / (1 - levels)
        ascending = np.maximum.accumulate(limits[::-1])
        return m - np.searchsorted(ascending, self.weights, side="left")


def effective_size(weights: Floats) -> float:
    """How many equally weighted rows carry the same information (Kish)."""
    return float(weights.sum() ** 2 / (weights**2).sum()) if weights.any() else 0.0
