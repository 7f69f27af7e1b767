"""What the number of calibration rows does to a selection."""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from nccs_cli.options import Method
from nccs_cli.stats.arrays import Counts
from nccs_cli.stats.bound import rank_grid
from nccs_cli.stats.pvalues import Reference
from nccs_cli.stats.rules import step_up_slope

# Among nulls alone, the count that beats every calibration null is about exponential,
# so it exceeds three times its mean in one batch of twenty.
_BEYOND_CHANCE = 3
_REDRAWS = 400


def nulls_needed(method: Method, histogram: Counts, reference: Reference, q: float) -> int | None:
    """How many null calibration rows would do, if their number is what stops the selection.

    It is, when the candidates that beat every null are more than chance would put there and still
    their p-value is too coarse, or when no batch at all could be selected. Otherwise the score is
    at fault, and the answer is None.
    """
    if method == "fdp-threshold":
        return None
    candidates, cells = int(histogram.sum()), reference.nulls + 1
    slope = step_up_slope(method, histogram, reference)
    level = Fraction(str(q))
    on_top = int(histogram[0])
    hopeless = slope / candidates > level
    if not hopeless and on_top * cells < _BEYOND_CHANCE * candidates:
        return None
    return math.ceil(slope * cells / (level * (on_top or candidates))) - 1


def range_of_picks(
    method: Method, histogram: Counts, reference: Reference, q: float, rng: np.random.Generator
) -> tuple[int, int]:
    """About how many picks four in five other draws of calibration rows would give.

    The k-th highest null of another draw falls at a gamma-distributed place among the present ones.
    """
    counts = rank_grid(len(histogram))
    places = rng.gamma(np.diff(counts, prepend=0), size=(_REDRAWS, len(counts))).cumsum(axis=1)
    # Hits crowd towards the top of each stretch, which a square root allows for.
    known = np.sqrt(np.arange(len(histogram) + 1))
    above = np.interp(np.sqrt(places), known, np.append(0, histogram.cumsum()))
    passing = float(step_up_slope(method, histogram, reference)) * counts <= q * above
    low, high = np.quantile((above * passing).max(axis=1), [0.1, 0.9])
    return round(low), round(high)
