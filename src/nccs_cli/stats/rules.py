"""Selection rules. Each turns the histogram of ranks into one adjusted p-value per rank.

The p-values are fractions, so p = q·k/m really happens. The rules therefore compare integers,
and round so that `q_value <= q` in floating point is the exact decision.
"""

from __future__ import annotations

import math
from fractions import Fraction

import numpy as np

from nccs_cli.errors import UsageError
from nccs_cli.options import Method
from nccs_cli.stats.arrays import Counts, Floats
from nccs_cli.stats.pvalues import Reference

_LONGEST_EXACT_SUM = 200


def check_level(q: float) -> None:
    """Refuse an FDR level that is not a share."""
    if not 0 < q < 1:
        hint = f" For {q:g}%, write {q / 100:g}." if 1 <= q < 100 else ""
        raise UsageError(f"--q must be between 0 and 1, not {q:g}.{hint}")


def check_guarantee(
    method: Method, *, randomize: bool = False, weighted: bool = False, reused_hits: bool = False
) -> None:
    """Refuse a combination for which no guarantee is known."""
    if randomize and method in ("storey", "fdp-threshold"):
        raise UsageError(
            f"--method {method} has no guarantee with --randomize. Drop one of the two."
        )
    if weighted and method not in ("bh", "by"):
        raise UsageError(f"--method {method} has no guarantee with weights. Use --method bh.")
    if weighted and randomize:
        raise UsageError("--randomize has no guarantee with weights. Drop --randomize.")
    if reused_hits and method == "fdp-threshold":
        raise UsageError(
            "--method fdp-threshold needs held-out hits, and this model trained on them.\n"
            "Use another method, or refit with --no-reuse-hits."
        )


def q_values(method: Method, histogram: Counts, reference: Reference, q: float) -> Floats:
    """For each rank, the smallest level at which `method` selects a candidate of that rank."""
    if method == "fdp-threshold":
        return _empirical_fdp(reference, q)
    ranks = np.flatnonzero(histogram)
    slope = step_up_slope(method, histogram, reference)
    # BH's ratio p·m/k at each rank that some candidate holds, where k counts ranks this good.
    ratios = np.ones(len(histogram))
    ratios[ranks] = _divide(
        [(1 + rank) * slope.numerator for rank in ranks.tolist()],
        [k * slope.denominator for k in np.cumsum(histogram[ranks]).tolist()],
        q,
    )
    return _least_from_here_on(ratios)


def randomized_q_values(method: Method, randomized_ranks: Floats, reference: Reference) -> Floats:
    """`q_values` for each candidate's own exact p-value. These are continuous, so never tie."""
    candidates = len(randomized_ranks)
    slope = float(step_up_slope(method, np.array([candidates]), reference))
    return step_up(randomized_ranks, slope)


def step_up(values: Floats, slope: float) -> Floats:
    """Adjust `values` as BH does, with `slope` in the place of m."""
    order = np.argsort(values)
    adjusted = np.empty(len(values))
    adjusted[order] = _least_from_here_on(values[order] * slope / np.arange(1, len(values) + 1))
    return adjusted


def step_up_slope(method: Method, histogram: Counts, reference: Reference) -> Fraction:
    """The s for which a step-up rule selects the best k candidates when s·(1 + c)/k ≤ q."""
    candidates = int(histogram.sum())
    if method == "pooled":
        return Fraction(candidates, reference.rows + 1)
    if method == "storey":
        return _storey_null_count(histogram) / (reference.nulls + 1)
    penalty = harmonic_number(candidates) if method == "by" else Fraction(1)
    return penalty * candidates / (reference.nulls + 1)


def harmonic_number(m: int) -> Fraction:
    """Σ 1/k up to m: exact while a tie with it is possible, and to 16 digits beyond."""
    if m <= _LONGEST_EXACT_SUM:
        return sum((Fraction(1, k) for k in range(1, m + 1)), Fraction(0))
    return Fraction(math.log(m) + np.euler_gamma + 1 / (2 * m) - 1 / (12 * m**2) + 1 / (120 * m**4))


def _storey_null_count(histogram: Counts) -> Fraction:
    """m·π̂₀ = (1 + #{p ≥ λ}) / (1 − λ), with λ on the grid of p-values and no cap."""
    cells = len(histogram)
    middle = math.ceil(cells / 2)
    if cells == 1:  # With no null to compare with, every p-value is 1.
        return Fraction(int(histogram.sum()))
    return (1 + int(histogram[middle - 1 :].sum())) / (1 - Fraction(middle, cells))


def _empirical_fdp(reference: Reference, q: float) -> Floats:
    """The share of nulls among calibration rows above each cut. It carries no guarantee."""
    nulls = np.arange(reference.nulls + 1)
    hits = np.cumsum(reference.histogram(reference.ranks(reference.scores[reference.hit])))
    # No threshold falls between two tied nulls, and one with no rows above it shows nothing.
    possible = np.isin(nulls, np.append(reference.ranks(reference.null_scores), 0))
    cuts = np.flatnonzero(possible & (nulls + hits > 0))
    shares = np.ones(len(nulls))
    shares[cuts] = _divide(cuts.tolist(), (cuts + hits[cuts]).tolist(), q)
    return _least_from_here_on(shares)


def _divide(numerators: list[int], denominators: list[int], q: float) -> Floats:
    """Correctly rounded quotients, except that one just above the decimal q never rounds to it."""
    quotients = np.array([n / d for n, d in zip(numerators, denominators, strict=True)])
    for index in np.flatnonzero(quotients == q):
        if Fraction(numerators[index], denominators[index]) > Fraction(str(q)):
            quotients[index] = math.nextafter(q, 1)
    return quotients


def _least_from_here_on(values: Floats) -> Floats:
    return np.minimum(np.minimum.accumulate(values[::-1])[::-1], 1)
