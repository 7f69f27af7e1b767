"""Whether measurements fall in a region, and how far inside or outside they lie."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nccs_cli.stats.arrays import Floats, Mask
from nccs_cli.target.region import Interval, Region


@dataclass(frozen=True)
class Measurements:
    """Values of one response. NaN is not measured.

    A censored value is a bound: the truth is `below` or `above` it, or also equal to it if
    `inclusive`. An exact value is neither below nor above, and inclusive.
    """

    values: Floats
    below: Mask
    above: Mask
    inclusive: Mask

    @classmethod
    def exact(cls, values: Floats) -> Measurements:
        never = np.zeros(len(values), dtype=bool)
        return cls(values, never, never, ~never)

    def within(self, region: Region) -> Mask:
        """Where every value that the measurement allows is in the region: a confirmed hit."""
        found = np.zeros(len(self.values), dtype=bool)
        for interval in region.intervals:
            from_low = np.where(self.below, interval.low == -np.inf, self._not_under(interval))
            to_high = np.where(self.above, interval.high == np.inf, self._not_over(interval))
            found |= from_low & to_high
        return found

    def undecided(self, region: Region) -> Mask:
        """Where a censored value allows both a hit and a null."""
        overlaps = np.zeros(len(self.values), dtype=bool)
        for i in region.intervals:
            reaches_up = (self.values < i.high) | self._touches(i.high, i.high_closed)
            reaches_down = (self.values > i.low) | self._touches(i.low, i.low_closed)
            overlaps |= (self.above & reaches_up) | (self.below & reaches_down)
        return overlaps & ~self.within(region)

    def _not_under(self, interval: Interval) -> Mask:
        on_edge_is_in = interval.low_closed or interval.low == -np.inf
        on_edge: Mask = (self.values == interval.low) & (on_edge_is_in | ~self.inclusive)
        return (self.values > interval.low) | on_edge

    def _not_over(self, interval: Interval) -> Mask:
        on_edge_is_in = interval.high_closed or interval.high == np.inf
        on_edge: Mask = (self.values == interval.high) & (on_edge_is_in | ~self.inclusive)
        return (self.values < interval.high) | on_edge

    def _touches(self, edge: float, closed: bool) -> Mask:
        return self.inclusive & closed & np.equal(self.values, edge)


def signed_distance(values: Floats, region: Region, hit: Mask) -> Floats:
    """The distance to the region's nearest edge: positive for hits and negative for nulls.

    It is NaN where a row has no number to measure from, or its number is on the wrong side
    because it is only a bound.
    """
    distance = np.full(len(values), -np.inf)
    with np.errstate(invalid="ignore", over="ignore"):
        for interval in region.intervals:
            inside = np.minimum(values - interval.low, interval.high - values)
            distance = np.maximum(distance, inside)
    agrees = np.where(hit, distance >= 0, distance <= 0)
    return np.where(np.isfinite(distance) & agrees, distance, np.nan)
