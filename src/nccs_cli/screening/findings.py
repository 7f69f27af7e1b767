"""What a run of `select` has found out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypedDict

from nccs_cli.screening.checks.doubts import Checks
from nccs_cli.screening.decision import Decision
from nccs_cli.screening.request import Request
from nccs_cli.screening.scan import Scan
from nccs_cli.stats.arrays import Floats
from nccs_cli.stats.pvalues import Reference
from nccs_cli.tables.sources import Source
from nccs_cli.target.region import Target


class PilotSummary(TypedDict):
    size: int
    shortlist: int
    measured: int
    hits: int
    hit_rate: float
    hit_rate_interval: list[float]


@dataclass(frozen=True)
class Findings:
    """Everything that is known once the decision is made.

    `model` describes the bundle, if there was one.
    """

    request: Request
    target: Target
    model: dict[str, Any] | None
    sources: Sequence[Source]
    reference: Reference
    scan: Scan
    decision: Decision
    checks: Checks = field(default_factory=Checks)
    weights: Floats | None = None
    pilot: PilotSummary | None = None
    repeated_picks: int = 0
