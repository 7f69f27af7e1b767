"""The responses on a scale that suits a Gaussian process, and the target on that scale."""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from nccs_cli.stats.arrays import Floats, Mask
from nccs_cli.stats.metrics import mid_ranks
from nccs_cli.training.training_set import TrainingSet

# Values that correlate so well with their normal ranks are used as they are.
_NEARLY_NORMAL = 0.95
_MOST_DEVIATIONS = 4


@dataclass(frozen=True)
class Responses:
    """`values` has a column for each condition, with mean 0. `intervals` is as in the process."""

    values: Floats
    intervals: Floats

    @classmethod
    def of(cls, data: TrainingSet, sample: Mask) -> Responses:
        """Each has a standard deviation of 1 in the `sample`, on which the kernel is tuned."""
        columns, intervals = [], []
        for number, meets in enumerate(data.meets.T):
            values = _normalised(_numbers(data.values[:, number], data.distances[:, number], meets))
            values = (values - values.mean()) / (values[sample].std() or 1)
            columns.append(values)
            intervals += [(number, *ends) for ends in _intervals(values, meets)]
        return cls(np.column_stack(columns), np.reshape(intervals, (-1, 3)).astype(np.float64))


def _numbers(values: Floats, distances: Floats, meets: Mask) -> Floats:
    """A bound counts as its value, unless that is on the wrong side of the target's edge.

    Such a row, like a label or a blank, gets the middle value of its side.
    """
    known, numbers = ~np.isnan(distances), values.copy()
    for side in (meets, ~meets):
        if not (side & known).any():
            return meets.astype(np.float64)
        numbers[side & ~known] = np.quantile(values[side & known], 0.5, method="lower")
    return numbers


def _normalised(values: Floats) -> Floats:
    """Skewed values, such as concentrations, give way to their normal ranks."""
    ranks = np.array(list(map(NormalDist().inv_cdf, mid_ranks(values))))
    if not np.ptp(ranks):
        return ranks
    plain, ranks = _standard(values / np.abs(values).max()), _standard(ranks)
    is_normal = np.mean(plain * ranks) >= _NEARLY_NORMAL
    return plain.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS) if is_normal else ranks


def _standard(values: Floats) -> Floats:
    return np.asarray((values - values.mean()) / (values.std() or 1))


def _intervals(values: Floats, meets: Mask) -> Floats:
    """The runs of values that meet the condition. An edge lies halfway between two values."""
    levels, index, counts = np.unique(values, return_inverse=True, return_counts=True)
    shares = np.bincount(index, meets) / counts
    inside = shares >= shares.max() / 2
    between = np.r_[-np.inf, (levels[:-1] + levels[1:]) / 2, np.inf]
    return np.asarray(between[np.diff(inside, prepend=False, append=False)].reshape(-1, 2))
