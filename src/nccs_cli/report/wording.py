"""The sentences that the terminal and the report share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from nccs_cli.runtime.messages import counted

if TYPE_CHECKING:
    from nccs_cli.screening.summary import Summary
    from nccs_cli.workflows.evaluate import Backtest

BACKTEST_HEADINGS = ("q", "method", "mean FDP", "power", "picks", "empty")


def decision_sentence(summary: Summary) -> str:
    rejected = f" ({counted(summary['rejected'], 'more row')} rejected)" * bool(summary["rejected"])
    candidates = counted(summary["candidates"], "candidate")
    return (
        f"Selected {summary['selected']:,} of {candidates}{rejected} "
        f"for {summary['target']} with {summary['method']} at q = {summary['q']:g}."
    )


def bound_sentence(summary: Summary) -> str:
    caveat = " That assumes no drift." if summary["drift"]["features"] else ""
    return (
        f"With {summary['bound_confidence']:.0%} confidence, at most "
        f"{summary['false_picks_bound']:,} of these {summary['selected']:,} picks are false."
    ) + caveat


def backtest_sentence(summary: Backtest) -> str:
    kind = f"batches in order of {summary['order_by']}" if summary["order_by"] else "random splits"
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
