"""The summary of a selection."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, TypedDict

from nccs_cli.bundle.doubts import Doubt
from nccs_cli.options import Method
from nccs_cli.runtime.messages import Messages
from nccs_cli.screening.advice import why_empty
from nccs_cli.screening.checks.drift import Drift
from nccs_cli.screening.findings import Findings, PilotSummary
from nccs_cli.screening.request import Request
from nccs_cli.stats.bound import CONFIDENCE, RISK_OF_MORE_NULLS, false_picks_bound, most_nulls
from nccs_cli.stats.designs import estimate_nulls, expected_hits, most_undrawn
from nccs_cli.stats.draws import Purpose, generator
from nccs_cli.stats.excess import Share
from nccs_cli.stats.weighted import effective_size
from nccs_cli.tables.sources import Source
from nccs_cli.version import __version__

Guarantee = Literal["finite-sample", "approximate", "in doubt", "none"]


class Summary(TypedDict):
    """The content of `--summary`. docs/commands.md describes each key."""

    rows: int
    candidates: int
    rejected: int
    already_measured: int
    selected: int
    repeated_picks: int
    method: Method
    q: float
    target: str
    responses: list[str]
    guarantee: Guarantee
    doubts: list[Doubt]
    false_picks_bound: int | None
    bound_confidence: float
    expected_hits: float | None
    smallest_q: float | None
    empty_reason: str | None
    calibration_rows: int
    null_calibration_rows: int
    effective_null_calibration_rows: float
    labeled: dict[str, int] | None
    drift: Drift
    pilot: PilotSummary | None
    warnings: list[str]
    notes: list[str]
    provenance: dict[str, Any]


def summarise(findings: Findings, messages: Messages, *, stopped: bool = False) -> Summary:
    """A run that `stopped` for drift selected nothing."""
    scan, reference, weights = findings.scan, findings.reference, findings.weights
    decision, deciding = findings.decision, findings.request.deciding
    is_plain = weights is None and not stopped
    reason = None if decision.selected else why_empty(findings)
    return {
        "rows": scan.candidates + scan.rejected,
        "candidates": scan.candidates,
        "rejected": scan.rejected,
        "already_measured": scan.already_measured,
        "selected": 0 if stopped else decision.selected,
        "repeated_picks": findings.repeated_picks,
        "method": deciding.method,
        "q": deciding.q,
        "target": findings.target.short,
        "responses": findings.target.responses,
        "guarantee": _guarantee(findings),
        "doubts": findings.checks.doubts,
        "false_picks_bound": _bound(findings) if is_plain else None,
        "bound_confidence": CONFIDENCE,
        "expected_hits": _expected_hits(findings) if is_plain else None,
        "smallest_q": decision.smallest_q,
        "empty_reason": "--fail-on-drift stopped the run." if stopped else reason,
        "calibration_rows": reference.rows,
        "null_calibration_rows": reference.nulls,
        "effective_null_calibration_rows": (
            reference.nulls if weights is None else effective_size(weights[~reference.hit])
        ),
        "labeled": findings.model["fitting"]["labeled"] if findings.model else None,
        "drift": findings.checks.drift,
        "pilot": findings.pilot,
        "warnings": list(messages.warnings),
        "notes": list(messages.notes),
        "provenance": provenance(findings.request, findings.model, findings.sources),
    }


def provenance(
    request: Request, model: dict[str, Any] | None, sources: Sequence[Source]
) -> dict[str, Any]:
    return {
        "tool_version": __version__,
        "bundle": model
        and {key: model[key] for key in ("path", "version", "format_version", "sha256")},
        "inputs": [{"name": s.name, "bytes": s.stamp and s.stamp[0]} for s in sources],
        "labeled_inputs": model["fitting"]["inputs"] if model else [],
        "seed": request.seed,
        "options": request.as_json(),
    }


def _guarantee(findings: Findings) -> Guarantee:
    deciding = findings.request.deciding
    if deciding.method == "fdp-threshold" or deciding.top:
        return "none"
    if findings.checks.doubts:
        return "in doubt"
    return "approximate" if deciding.shift == "estimate" else "finite-sample"


def _bound(findings: Findings) -> int:
    reference, scan = findings.reference, findings.scan
    if findings.pilot:
        drawn = Share(reference.nulls, reference.rows)
        nulls = most_undrawn(drawn, scan.candidates, RISK_OF_MORE_NULLS)
    else:
        nulls = most_nulls(scan.histogram)
    rng = generator(findings.request.seed, Purpose.BOUND)
    return false_picks_bound(findings.decision.picked, nulls, rng)


def _expected_hits(findings: Findings) -> float | None:
    reference, histogram = findings.reference, findings.scan.histogram
    if (cut := findings.decision.lowest_of_top) is None:
        return None
    if findings.pilot:
        nulls = findings.scan.candidates * reference.nulls / reference.rows
    else:
        reused = bool(findings.model and findings.model["fitting"]["reused_hits"])
        nulls = estimate_nulls(histogram, reference, hits_were_reused=reused)
    return round(expected_hits(findings.decision.selected, cut, histogram, reference, nulls), 1)
