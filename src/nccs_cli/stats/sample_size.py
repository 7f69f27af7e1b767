"""Why nothing was selected."""

from __future__ import annotations

import math
from fractions import Fraction

from nccs_cli.options import Method
from nccs_cli.stats.arrays import Counts
from nccs_cli.stats.pvalues import Reference
from nccs_cli.stats.rules import step_up_slope

# Among nulls alone, the count that beats every calibration null is about exponential,
# so it exceeds three times its mean in one batch of twenty.
_BEYOND_CHANCE = 3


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
