"""The report's pictures, as data URIs. No text from the user's files is drawn into a chart."""

from __future__ import annotations

import base64
import logging
from collections.abc import Sequence
from io import StringIO
from typing import Any

import numpy as np

# With a read-only home, matplotlib says on import that it is using a temporary cache.
logging.getLogger("matplotlib").setLevel(logging.ERROR)

import matplotlib as mpl  # noqa: E402
from matplotlib.axes import Axes  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402

from nccs_cli.stats.arrays import Counts, Floats  # noqa: E402

_GREY, _BLUE, _ORANGE = "#8b95a1", "#1f6fb2", "#c2570c"
_METHOD_COLOURS = {
    "bh": _BLUE,
    "by": _GREY,
    "storey": "#2a9d6f",
    "pooled": _ORANGE,
    "pilot": "black",
}


def scores(nulls: Floats, candidates: Floats, cut_off: float | None) -> str:
    axes = _axes("score (higher is more likely a hit)", "share of rows")
    both = np.concatenate([nulls, candidates])
    edges = np.histogram_bin_edges(both[np.isfinite(both)], 36)
    for values, colour, label in (nulls, _GREY, "known misses"), (candidates, _BLUE, "candidates"):
        shares = np.histogram(values.clip(edges[0], edges[-1]), edges)[0] / max(len(values), 1)
        axes.stairs(shares, edges, fill=True, color=colour, alpha=0.5, label=label)
    if cut_off is not None and np.isfinite(cut_off):
        axes.axvline(cut_off, color=_ORANGE, label="lowest pick")
    return _uri(axes)


def p_values(values: Floats, counts: Counts) -> str:
    axes = _axes("p-value", "candidates")
    heights, edges = np.histogram(values, 20, (0, 1), weights=counts)
    axes.stairs(heights, edges, fill=True, color=_BLUE, alpha=0.6)
    axes.axhline(counts.sum() / 20, color=_GREY, linestyle="--", label="if all were misses")
    return _uri(axes)


def picks(levels: Sequence[float], counts: Sequence[int], q: float, selected: int) -> str:
    axes = _axes("q", "picks")
    axes.plot(levels, counts, color=_BLUE, drawstyle="steps-post")
    axes.plot([q], [selected], "o", color=_ORANGE, label="this run")
    return _uri(axes)


def backtest(results: Sequence[dict[str, Any]], measure: str, label: str) -> str:
    axes = _axes("q", label)
    for method in dict.fromkeys(result["method"] for result in results):
        own = [result for result in results if result["method"] == method]
        levels, means, errors = ([r[key] for r in own] for key in ("q", measure, f"{measure}_se"))
        colour = _METHOD_COLOURS.get(method, "#8a5fbf")
        axes.errorbar(levels, means, errors, marker="o", markersize=4, color=colour, label=method)
    if measure == "fdp":
        top = max(result["q"] for result in results)
        axes.plot([0, top], [0, top], "--", color="black", linewidth=0.8, label="FDP = q")
    axes.set_ylim(bottom=0)
    return _uri(axes)


def molecule(smiles: str | None) -> str | None:
    from rdkit import Chem, rdBase
    from rdkit.Chem.Draw import rdMolDraw2D

    with rdBase.BlockLogs():
        parsed = Chem.MolFromSmiles((smiles or "").strip())
        if parsed is None or not 0 < parsed.GetNumAtoms() < 300:
            return None
        canvas = rdMolDraw2D.MolDraw2DSVG(230, 130)
        canvas.DrawMolecule(parsed)
        canvas.FinishDrawing()
    return _svg_uri(canvas.GetDrawingText())


def _axes(across: str, up: str) -> Axes:
    axes = Figure(figsize=(4.4, 2.9), layout="constrained").subplots()
    axes.set(xlabel=across, ylabel=up)
    axes.locator_params(axis="x", nbins=6)
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def _uri(axes: Axes) -> str:
    axes.legend(
        frameon=False, fontsize="small", ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1)
    )
    drawn = StringIO()
    # A fixed salt and no date make the same result give the same bytes.
    with mpl.rc_context({"svg.hashsalt": "nccs"}):
        axes.figure.savefig(drawn, format="svg", metadata={"Date": None})  # type: ignore[union-attr]
    return _svg_uri(drawn.getvalue())


def _svg_uri(svg: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()
