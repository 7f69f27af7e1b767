"""Do the candidates look like some mixture of the labeled hits and nulls?

Each column is reduced to a few *probes*: whether it is missing, whether it is below each of several
quantiles, and its rank. Without drift, one hit rate explains the candidates' mean of every probe.
There is drift when each possible hit rate leaves some probe off by a margin that is both
significant (after Bonferroni's correction) and large.
"""

from __future__ import annotations

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from nccs_cli.stats.arrays import Floats, Mask
from nccs_cli.stats.weighted import effective_size

FEWEST_ROWS = 10
_FALSE_ALARMS, _FALSE_RATE_CHANGES = 0.03, 0.01
_LEADING_FEATURES = 10
_LARGE_GAP, _LARGE_GAP_IN_A_MINOR_FEATURE = 0.1, 0.15
_LARGE_RATE_CHANGE = 0.05
_QUANTILES = np.array([0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95])
_HIT_RATES = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class Comparison:
    """What the check found.

    `gaps` has one entry per column: roughly, the share of candidates that would have to move for it
    to match the best mixture. `moved` lists the columns at fault, worst first.
    """

    gaps: Floats
    moved: list[int]
    labeled_hit_rate: float
    candidate_hit_rate: float | None
    hit_rate_changed: bool


@dataclass(frozen=True)
class _Moments:
    """The mean and variance of each probe in a set of rows, and the size of that set."""

    mean: Floats
    variance: Floats
    size: Floats | float

    @classmethod
    def of(cls, probes: Floats, weights: Floats) -> _Moments:
        mean = np.average(probes, axis=0, weights=weights)
        variance = np.average((probes - mean) ** 2, axis=0, weights=weights)
        return cls(mean, variance, effective_size(weights))

    def z_scores(self, other: _Moments) -> Floats:
        """The two-sample statistic, with the variance pooled as if nothing had changed."""
        share = self.size / (self.size + other.size)
        gap = self.mean - other.mean
        pooled = share * self.variance + (1 - share) * other.variance + share * (1 - share) * gap**2
        return np.abs(gap) / np.sqrt(pooled * (1 / self.size + 1 / other.size) + 1e-12)


def compare(
    labeled: Floats, hit: Mask, weights: Floats, candidates: Floats, features: int | None = None
) -> Comparison:
    """Compare a sample of candidates with weighted labeled rows, column by column.

    The first `features` columns come in order of importance. Any others are computed from those,
    and so move whenever one does.
    """
    ours, theirs = _probes(labeled, candidates)
    batch = _Moments.of(theirs, np.ones(len(theirs)))
    nulls = _Moments.of(ours[~hit], weights[~hit])
    hits = _Moments.of(ours[hit], weights[hit]) if weights[hit].any() else nulls
    mixtures = _mixtures(nulls, hits)

    gaps = np.abs(batch.mean - mixtures.mean)
    critical = _critical_value(_FALSE_ALARMS / ours.shape[1])
    z_scores = batch.z_scores(mixtures)
    large = np.full(labeled.shape[1], _LARGE_GAP)
    large[_LEADING_FEATURES:features] = _LARGE_GAP_IN_A_MINOR_FEATURE
    alarm = np.minimum(z_scores / critical, gaps / large.repeat(ours.shape[1] // len(large)))
    drifted = alarm.max(axis=1).min() > 1

    # Blame goes by the simplest story: the fewest moved features, then the least change of rate.
    labeled_rate = float(np.average(hit, weights=weights))
    by_column = (len(_HIT_RATES), labeled.shape[1], -1)
    column_gaps = gaps.reshape(by_column).max(axis=2)
    at_fault = alarm.reshape(by_column).max(axis=2) > 1
    faults = at_fault[:, :features].sum(axis=1) if drifted else column_gaps.sum(axis=1)
    best = int(np.lexsort((np.abs(_HIT_RATES - labeled_rate), faults))[0])
    worst_first = np.argsort(-column_gaps[best], kind="stable")
    moved = [int(column) for column in worst_first if drifted and at_fault[best, column]]

    rate, changed = _hit_rate(batch, nulls, hits, _Moments.of(ours, weights), labeled_rate)
    return Comparison(column_gaps[best], moved, labeled_rate, rate, changed)


def _probes(labeled: Floats, candidates: Floats) -> tuple[Floats, Floats]:
    """The probes of both sets. Each has a standard deviation of at most about one half."""
    probes = []
    for values in np.concatenate([labeled, candidates]).T:
        missing = np.isnan(values)
        known = np.sort(values[: len(labeled)][~missing[: len(labeled)]])
        known = known if len(known) else np.zeros(1)
        cuts = known[(_QUANTILES * len(known)).astype(int)]
        middle = np.searchsorted(known, values, "left") + np.searchsorted(known, values, "right")
        rank = np.where(missing, 0.5, middle / (2 * len(known))) * np.sqrt(3)
        probes += [missing, rank, *(values <= cut for cut in cuts)]
    table = np.array(probes, dtype=np.float64).T
    return table[: len(labeled)], table[len(labeled) :]


def _mixtures(nulls: _Moments, hits: _Moments) -> _Moments:
    """One row of moments for each possible hit rate."""
    rate = _HIT_RATES[:, None] if hits is not nulls else np.zeros((len(_HIT_RATES), 1))
    spread = rate * (1 - rate) * (hits.mean - nulls.mean) ** 2
    return _Moments(
        rate * hits.mean + (1 - rate) * nulls.mean,
        rate * hits.variance + (1 - rate) * nulls.variance + spread,
        1 / (rate**2 / hits.size + (1 - rate) ** 2 / nulls.size),
    )


def _hit_rate(
    batch: _Moments, nulls: _Moments, hits: _Moments, labeled: _Moments, labeled_rate: float
) -> tuple[float | None, bool]:
    """The batch's hit rate, read off the probe that best tells hits from nulls, and if it moved."""
    separation = hits.z_scores(nulls)
    probe = int(separation.argmax())
    if separation[probe] < _critical_value(_FALSE_RATE_CHANGES / len(separation)):
        return None, False
    between = (batch.mean - nulls.mean)[probe] / (hits.mean - nulls.mean)[probe]
    rate = float(np.clip(between, 0, 1))
    significant = batch.z_scores(labeled)[probe] > _critical_value(_FALSE_RATE_CHANGES)
    return rate, bool(significant and abs(rate - labeled_rate) >= _LARGE_RATE_CHANGE)


def _critical_value(level: float) -> float:
    return -NormalDist().inv_cdf(level / 2)
