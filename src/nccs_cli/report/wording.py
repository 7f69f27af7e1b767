"""The sentences that the terminal and the report share."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from nccs_cli.runtime.messages import counted
from nccs_cli.screening.advice import rounded_up
from nccs_cli.stats.designs import INTERVAL_CONFIDENCE

if TYPE_CHECKING:
    from nccs_cli.screening.findings import PilotSummary
    from nccs_cli.screening.summary import Summary
    from nccs_cli.workflows.evaluate import Backtest
    from nccs_cli.workflows.pilot import Design

BACKTEST_HEADINGS = ("q", "method", "mean FDP", "power", "picks", "empty")


def decision_sentence(summary: Summary) -> str:
    rejected = f" ({counted(summary['rejected'], 'more row')} rejected)" * bool(summary["rejected"])
    noun = "undrawn candidate" if summary["pilot"] else "candidate"
    among = f"{summary['selected']:,} of {counted(summary['candidates'], noun)}{rejected}"
    options = summary["provenance"]["options"]
    if options["top"]:
        return f"Selected the best {among} for {summary['target']}, with no FDR guarantee."
    spread = ", spread over its picks" if options["diverse"] == summary["selected"] else ""
    return (
        f"Selected {among} for {summary['target']} with {summary['method']} "
        f"at q = {summary['q']:g}{spread}."
    )


def outlook(summary: Summary) -> list[str]:
    """What may be said of the picks. In doubt, that is no confidence statement."""
    said = [_pilot_sentence(summary["pilot"])] if summary["pilot"] else []
    if summary["empty_reason"]:
        said.append(summary["empty_reason"])
    elif summary["false_picks_bound"] is None:
        said.append(
            f"Effective calibration size: {summary['effective_null_calibration_rows']:,.0f} "
            f"of {summary['null_calibration_rows']:,} null rows."
        )
    elif not summary["doubts"]:
        if summary["expected_hits"] is not None:
            said.append(f"About {summary['expected_hits']:,.0f} of them should hit.")
        said.append(
            f"With {summary['bound_confidence']:.0%} confidence, at most "
            f"{summary['false_picks_bound']:,} of these {summary['selected']:,} picks are false."
        )
    if summary["doubts"]:
        codes = ", ".join(dict.fromkeys(doubt["code"] for doubt in summary["doubts"]))
        subject = "calibration" if summary["guarantee"] == "none" else "guarantee"
        unknown = ", so any share of these picks may miss" * bool(summary["selected"])
        said.append(f"The {subject} is in doubt ({codes}){unknown}.")
    return said


def _pilot_sentence(pilot: PilotSummary) -> str:
    low, high = pilot["hit_rate_interval"]
    return (
        f"In the pilot, {pilot['hits']:,} of {pilot['size']:,} rows hit. So {low:.0%} to "
        f"{high:.0%} of the shortlist of {pilot['shortlist']:,} are hits "
        f"({INTERVAL_CONFIDENCE:.0%} interval)."
    )


def design_sentences(design: Design, q: float = 0.1) -> list[str]:
    """What a pilot can show at best: `pooled` picks k rows if (1 + misses) / (n + 1) ≤ q·k / m."""
    size, undrawn = design["size"], design["shortlist"] - design["size"]
    said = [
        f"At best, if every drawn row hits, the other {undrawn:,} are selected at any q from "
        f"{rounded_up(design['smallest_q']):g}."
    ]
    allowed = Fraction(str(q)) * (size + 1)
    if allowed >= 1:
        said.append(
            f"At q = {q:g}, it selects at least {math.ceil(undrawn / allowed):,} rows or none, and "
            f"all {undrawn:,} if at most {math.floor(allowed) - 1:,} drawn rows miss."
        )
    return said


def backtest_sentence(summary: Backtest) -> str:
    kind = "splits by series" if summary["split"] == "series" else "random splits"
    kind = f"batches in order of {summary['order_by']}" if summary["order_by"] else kind
    return (
        f"{summary['repeats']} {kind}, each with about {summary['candidates_per_batch']:,.0f} "
        f"candidates, {summary['hit_rate']:.0%} of them hits."
    )


def backtest_cells(result: dict[str, Any]) -> tuple[str, ...]:
    return (
        f"{result['q']:g}",
        result["method"] + " (no guarantee)" * (result["method"] == "fdp-threshold"),
        f"{result['fdp']:.3f} ± {result['fdp_se']:.3f}",
        f"{result['power']:.3f} ± {result['power_se']:.3f}",
        f"{result['picks']:,.0f}",
        f"{result['empty_share']:.0%}",
    )


def cell_text(cell: object, most: int) -> str:
    """A table cell on one short line."""
    text = "" if cell is None else f"{cell:.4g}" if isinstance(cell, float) else str(cell)
    text = " ".join(text.splitlines())
    return text if len(text) <= most else text[: most - 1] + "…"
