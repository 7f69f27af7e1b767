"""One self-contained HTML page for a selection or a backtest."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from nccs_cli.report import charts, wording
from nccs_cli.runtime.messages import printable
from nccs_cli.screening.explain import HIT_SMILES
from nccs_cli.screening.selection import Selection

if TYPE_CHECKING:
    from nccs_cli.workflows.evaluate import Evaluation

_INPUT_COLUMNS = 7


def render(result: Selection | Evaluation) -> str:
    """Every value is escaped, and the page's policy forbids scripts and network requests."""
    templates = Environment(
        loader=PackageLoader("nccs_cli.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    templates.filters["count"] = "{:,.0f}".format
    templates.filters["percent"] = lambda share: f"{100 * share:.3g}%"
    if isinstance(result, Selection):
        name, content = "selection.html", _selection(result)
    else:
        name, content = "evaluation.html", _evaluation(result)
    return templates.get_template(name).render(summary=result.summary, wording=wording, **content)


def _selection(selection: Selection) -> dict[str, Any]:
    findings, summary = selection.findings, selection.summary
    decision, reference = findings.decision, findings.reference
    highest = max(0.5, min(2 * summary["q"], 0.99))
    levels = sorted({*np.linspace(0.005, highest, 50).tolist(), summary["q"]})
    counts = [decision.picks_at(level) for level in levels]
    return {
        "model": findings.model,
        "warnings": [
            text
            for text in summary["warnings"]
            if not any(text.startswith(d["message"]) for d in summary["doubts"])
        ],
        "charts": {
            "scores": charts.scores(
                reference.null_scores, findings.scan.overall_sample.scores, selection.cut_off
            ),
            "p_values": charts.p_values(decision.table["p_value"].to_numpy(), decision.counts),
            "picks": charts.picks(levels, counts, summary["q"], decision.picks_at(summary["q"])),
        },
        **_top_picks(selection),
    }


def _top_picks(selection: Selection) -> dict[str, Any]:
    top, smiles = selection.top, selection.smiles_column
    smiles = smiles if smiles in top.columns else None
    inputs = top.columns[: top.columns.index("source_row")]
    shown = [name for name in inputs if name != smiles][: _INPUT_COLUMNS - 5 * bool(smiles)]
    shown += ["source_row", "membership_score", "p_value", "q_value"]
    nearest = selection.nearest_hits(top) if smiles and top.height else None
    if nearest is None and "nearest_hit_similarity" in top.columns[len(inputs) :]:
        shown += ["nearest_hit", "nearest_hit_similarity"]
    picks: list[dict[str, Any]] = [
        {
            "smiles": smiles and row[smiles],
            "picture": smiles and charts.molecule(row[smiles]),
            "cells": [wording.cell_text(row[name], 80) for name in shown],
        }
        for row in top.iter_rows(named=True)
    ]
    for pick, row in zip(
        picks, [] if nearest is None else nearest.iter_rows(named=True), strict=False
    ):
        pick["nearest"] = {
            "name": row["nearest_hit"],
            "similarity": row["nearest_hit_similarity"],
            "smiles": row[HIT_SMILES],
            "picture": charts.molecule(row[HIT_SMILES]),
        }
    return {
        "headings": shown,
        "draws_molecules": smiles is not None,
        "draws_hits": nearest is not None,
        "picks": picks,
    }


def _evaluation(evaluation: Evaluation) -> dict[str, Any]:
    results = evaluation.summary["results"]
    return {
        "warnings": evaluation.summary["warnings"],
        "charts": {
            "power": charts.backtest(results, "power", "share of hits found"),
            "fdp": charts.backtest(results, "fdp", "share of picks that miss"),
        },
    }
