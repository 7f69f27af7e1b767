"""The last steps of `select`: say what is in doubt, keep to any budget, and write the picks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import polars as pl

from nccs_cli.bundle.doubts import warn_of
from nccs_cli.errors import NccsError
from nccs_cli.runtime.messages import Messages
from nccs_cli.screening.advice import advise
from nccs_cli.screening.budget import Ordering, spread_out
from nccs_cli.screening.checks.repeats import repeats_among_picks
from nccs_cli.screening.delivery import Delivery
from nccs_cli.screening.findings import Findings
from nccs_cli.screening.screen import Screen
from nccs_cli.screening.summary import Summary, summarise

# For some picks, the name, similarity and SMILES of the most similar labeled hit.
NearestHits = Callable[[pl.DataFrame], pl.DataFrame | None]


@dataclass(frozen=True)
class Selection:
    """The public members are `rows` and `summary`. `rows` is None if they went to `output`."""

    rows: pl.DataFrame | None
    summary: Summary
    findings: Findings = field(repr=False)
    top: pl.DataFrame = field(repr=False)
    cut_off: float | None = field(default=None, repr=False)
    smiles_column: str | None = field(default=None, repr=False)
    nearest_hits: NearestHits = field(default=lambda _top: None, repr=False)


class DriftError(NccsError):
    """The candidates have drifted, and the caller asked to stop. `selection` has the summary."""

    exit_code = 3

    def __init__(self, selection: Selection) -> None:
        super().__init__("the candidates have drifted, so --fail-on-drift wrote no selection.")
        self.selection = selection


def write_selection(
    findings: Findings, screen: Screen, messages: Messages, ordering: Ordering | None = None
) -> Selection:
    warn_of(findings.checks.doubts, messages)
    if findings.checks.drift["detected"] and findings.request.deciding.fail_on_drift:
        summary = summarise(findings, messages, stopped=True)
        raise DriftError(Selection(None, summary, findings, screen.columns.schema.to_frame()))
    scan = findings.scan
    decision = spread_out(screen, scan, findings.decision, ordering)
    repeats = repeats_among_picks("structure", scan, screen.shards, decision).count
    findings = replace(findings, decision=decision, repeated_picks=repeats)
    advise(findings, messages)
    delivery = Delivery(screen, scan, decision)
    rows = delivery.deliver(messages)
    return Selection(rows, summarise(findings, messages), findings, delivery.top, delivery.cut_off)
