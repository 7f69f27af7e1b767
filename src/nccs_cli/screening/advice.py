"""What `select` has to add: advice on the method, how steady the picks are, and why there are none.

A run that is in doubt gets no advice that would pick more.
"""

from __future__ import annotations

import math

from nccs_cli.runtime.messages import Messages, counted
from nccs_cli.screening.findings import Findings
from nccs_cli.stats.draws import Purpose, generator
from nccs_cli.stats.sample_size import nulls_needed, range_of_picks
from nccs_cli.stats.weighted import effective_size

_MUCH_UNSPENT = 0.2
_WIDE_SWING, _FEWEST_TO_SWING = 4, 10


def advise(findings: Findings, messages: Messages) -> None:
    deciding, reference = findings.request.deciding, findings.reference
    if findings.repeated_picks:
        messages.warn(
            "the parent structure of a better pick comes again in "
            f"{counted(findings.repeated_picks, 'pick')}."
        )
    if deciding.top:
        return
    if deciding.method == "fdp-threshold":
        messages.warn("--method fdp-threshold has no FDR guarantee. bh, by and storey have one.")
    elif not (findings.checks.doubts or findings.pilot or findings.request.weighted):
        # From the labeled rows alone, since a rule must be chosen before the candidates are seen.
        hit_rate = float(reference.hit.mean())
        if deciding.method == "bh" and hit_rate >= _MUCH_UNSPENT and not deciding.randomize:
            messages.note(
                f"bh will leave about {hit_rate:.0%} of the FDR budget unspent. "
                "--method storey recovers much of it."
            )
        _note_swing(findings, messages)


def _note_swing(findings: Findings, messages: Messages) -> None:
    request, histogram = findings.request, findings.scan.histogram
    rule, rng = request.deciding, generator(request.seed, Purpose.CHECKS, 1)
    low, high = range_of_picks(rule.method, histogram, findings.reference, rule.q, rng)
    if high >= max(_FEWEST_TO_SWING, _WIDE_SWING * low):
        messages.note(
            f"this selection is fragile: another draw of calibration rows could give from {low:,} "
            f"to {high:,} picks. More labeled rows would steady it. Trying seeds until one picks "
            "more voids the guarantee."
        )


def why_empty(findings: Findings) -> str:
    q, scan, reference = findings.request.deciding.q, findings.scan, findings.reference
    if not scan.candidates:
        return (
            "Every candidate is already measured."
            if scan.already_measured
            else "There are no candidates."
        )
    may_loosen = not findings.checks.doubts
    if findings.weights is not None:
        size = effective_size(findings.weights[~reference.hit])
        return (
            f"The weighted p-values are too large for q = {q}. With these weights the "
            f"{reference.nulls:,} null calibration rows count as {size:,.0f}. "
            f"{'Raise --q, or calibrate' if may_loosen else 'Calibrate'} on rows that are "
            "more like the candidates."
        )
    level, smallest = " No q below 1 selects anything.", findings.decision.smallest_q
    if smallest is not None and smallest < 1:
        level = f" The smallest q that selects anything is {rounded_up(smallest):g}."
    level *= may_loosen
    if findings.pilot and findings.request.deciding.method != "pooled":
        return (
            f"This method needs many nulls, and the pilot has {reference.nulls:,}. pooled is "
            f"made for pilots.{level}"
        )
    if findings.pilot:
        return f"No part of the shortlist proved rich enough in hits for q = {q}.{level}"
    if needed := nulls_needed(findings.request.deciding.method, scan.histogram, reference, q):
        return (
            f"The calibration set is too small for q = {q} and "
            f"{counted(scan.candidates, 'candidate')}. Null rows: it has {reference.nulls:,}, "
            f"and {needed:,} would do if the best candidates beat them all.{level}"
        )
    return f"The score does not separate these candidates from the nulls well enough.{level}"


def rounded_up(level: float) -> float:
    """To three digits."""
    scale: int = 10 ** (2 - math.floor(math.log10(level)))
    return math.ceil(level * scale) / scale
