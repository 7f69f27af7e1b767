"""One self-contained HTML page for a selection or a backtest."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from nccs_cli.report import charts, wording
from nccs_cli.runtime.messages import printable
from nccs_cli.target.region import fold
from nccs_cli.workflows.select import Selection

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
    decision, reference = findings.decision, findings.bundle.calibration.reference
    highest = max(0.5, min(2 * summary["q"], 0.99))
    levels = sorted({*np.linspace(0.005, highest, 50).tolist(), summary["q"]})
    counts = [decision.picks_at(level) for level in levels]
    return {
        "model": findings.bundle.describe(),
        "charts": {
            "scores": charts.scores(
                reference.null_scores, findings.scan.sample.scores, selection.cut_off
            ),
            "p_values": charts.p_values(decision.table["p_value"].to_numpy(), decision.counts),
            "picks": charts.picks(levels, counts, summary["q"], decision.selected),
        },
        **_top_picks(selection),
    }


def _top_picks(selection: Selection) -> dict[str, Any]:
    top, molecules = selection.top, selection.findings.bundle.manifest.features.molecules
    inputs = top.columns[: top.columns.index("source_row")]
    given = selection.findings.request.scanning.smiles
    spellings = {fold(given or molecules.column), "smiles"} if molecules else set()
    smiles = next((name for name in inputs if fold(name) in spellings), None)
    shown = [name for name in inputs if name != smiles][: _INPUT_COLUMNS - 3 * bool(smiles)]
    shown += ["source_row", "membership_score", "p_value", "q_value"]
    return {
        "headings": shown,
        "draws_molecules": smiles is not None,
        "picks": [
            {
                "smiles": smiles and row[smiles],
                "picture": smiles and charts.molecule(row[smiles]),
                "cells": [wording.cell_text(row[name], 80) for name in shown],
            }
            for row in top.iter_rows(named=True)
        ],
    }


def _evaluation(evaluation: Evaluation) -> dict[str, Any]:
    results = evaluation.summary["results"]
    return {
        "charts": {
            "power": charts.backtest(results, "power", "share of hits found"),
            "fdp": charts.backtest(results, "fdp", "share of picks that miss"),
        }
    }
