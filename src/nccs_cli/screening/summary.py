"""What a run of `select` says about itself: advice, the reason for no picks, and the summary."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

from nccs_cli.bundle.model import Bundle
from nccs_cli.options import Method
from nccs_cli.runtime.messages import Messages, counted
from nccs_cli.screening.decision import Decision
from nccs_cli.screening.drift import Drift
from nccs_cli.screening.request import Request
from nccs_cli.screening.scan import Scan
from nccs_cli.stats.arrays import Floats
from nccs_cli.stats.bound import CONFIDENCE, false_picks_bound
from nccs_cli.stats.draws import Purpose, generator
from nccs_cli.stats.pvalues import Reference
from nccs_cli.stats.sample_size import nulls_needed
from nccs_cli.stats.weighted import effective_size
from nccs_cli.tables.sources import Source
from nccs_cli.version import __version__

_MUCH_UNSPENT = 0.2

Guarantee = Literal["finite-sample", "approximate", "in doubt", "none"]


class Summary(TypedDict):
    """The content of `--summary`. docs/commands.md describes each key."""

    rows: int
    candidates: int
    rejected: int
    selected: int
    method: Method
    q: float
    target: str
    responses: list[str]
    guarantee: Guarantee
    false_picks_bound: int | None
    bound_confidence: float
    smallest_q: float | None
    empty_reason: str | None
    calibration_rows: int
    null_calibration_rows: int
    effective_null_calibration_rows: float
    labeled: dict[str, int]
    drift: Drift
    warnings: list[str]
    notes: list[str]
    provenance: dict[str, Any]


@dataclass(frozen=True)
class Findings:
    """Everything that is known once the decision is made."""

    request: Request
    bundle: Bundle
    sources: Sequence[Source]
    scan: Scan
    decision: Decision
    drift: Drift
    weights: Floats | None


def advise_on_method(request: Request, reference: Reference, messages: Messages) -> None:
    """From the labeled rows alone, since a rule must be chosen before the candidates are seen."""
    hit_rate = float(reference.hit.mean())
    storey_is_allowed = not (request.scanning.weighted or request.deciding.randomize)
    if request.deciding.method == "fdp-threshold":
        messages.warn("--method fdp-threshold has no FDR guarantee. bh, by and storey have one.")
    elif request.deciding.method == "bh" and hit_rate >= _MUCH_UNSPENT and storey_is_allowed:
        messages.note(
            f"bh will leave about {hit_rate:.0%} of the FDR budget unspent. "
            "--method storey recovers much of it."
        )


def summarise(findings: Findings, messages: Messages, *, stopped: bool = False) -> Summary:
    """A run that `stopped` for drift selected nothing."""
    request, bundle, scan = findings.request, findings.bundle, findings.scan
    reference, decision, weights = bundle.calibration.reference, findings.decision, findings.weights
    bound = None
    if weights is None and not stopped:
        rng = generator(request.scanning.seed, Purpose.BOUND)
        bound = false_picks_bound(decision.picked, scan.candidates, rng)
    reason = None if decision.selected else _why_empty(findings)
    return {
        "rows": scan.candidates + scan.rejected,
        "candidates": scan.candidates,
        "rejected": scan.rejected,
        "selected": 0 if stopped else decision.selected,
        "method": request.deciding.method,
        "q": request.deciding.q,
        "target": bundle.target.short,
        "responses": bundle.target.responses,
        "guarantee": _guarantee(request, findings.drift),
        "false_picks_bound": bound,
        "bound_confidence": CONFIDENCE,
        "smallest_q": decision.smallest_q,
        "empty_reason": "--fail-on-drift stopped the run." if stopped else reason,
        "calibration_rows": reference.rows,
        "null_calibration_rows": reference.nulls,
        "effective_null_calibration_rows": (
            reference.nulls if weights is None else effective_size(weights[~reference.hit])
        ),
        "labeled": bundle.manifest.fitting.labeled.model_dump(),
        "drift": findings.drift,
        "warnings": list(messages.warnings),
        "notes": list(messages.notes),
        "provenance": _provenance(findings),
    }


def _guarantee(request: Request, drift: Drift) -> Guarantee:
    if request.deciding.method == "fdp-threshold":
        return "none"
    if drift["detected"]:
        return "in doubt"
    return "approximate" if request.scanning.shift == "estimate" else "finite-sample"


def _why_empty(findings: Findings) -> str:
    request, scan = findings.request, findings.scan
    reference, smallest = findings.bundle.calibration.reference, findings.decision.smallest_q
    if not scan.candidates:
        return "There are no candidates."
    if findings.weights is not None:
        size = effective_size(findings.weights[~reference.hit])
        return (
            f"The weighted p-values are too large for q = {request.deciding.q}. With these "
            f"weights the {reference.nulls:,} null calibration rows count as {size:,.0f}. "
            "Raise --q, or calibrate on rows that are more like the candidates."
        )
    level = "No q below 1 selects anything."
    if smallest is not None and smallest < 1:
        scale = 10 ** (2 - math.floor(math.log10(smallest)))
        level = f"The smallest q that selects anything is {math.ceil(smallest * scale) / scale:g}."
    if needed := nulls_needed(
        request.deciding.method, scan.histogram, reference, request.deciding.q
    ):
        return (
            f"The calibration set is too small for q = {request.deciding.q} and "
            f"{counted(scan.candidates, 'candidate')}. Null rows: it has {reference.nulls:,}, "
            f"and {needed:,} would do if the best candidates beat them all. {level}"
        )
    return f"The score does not separate these candidates from the nulls well enough. {level}"


def _provenance(findings: Findings) -> dict[str, Any]:
    request = findings.request
    return {
        "tool_version": __version__,
        "bundle": findings.bundle.provenance(),
        "inputs": [{"name": s.name, "bytes": s.stamp and s.stamp[0]} for s in findings.sources],
        "labeled_inputs": [file.model_dump() for file in findings.bundle.manifest.fitting.inputs],
        "seed": request.scanning.seed,
        "options": request.as_json(),
    }
