"""The result of `select`, for a person."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from rich.text import Text

from nccs_cli.cli.console import say, terminal
from nccs_cli.report.wording import cell_text, decision_sentence, outlook
from nccs_cli.runtime.messages import printable
from nccs_cli.screening.selection import Selection
from nccs_cli.screening.summary import Summary

_PREVIEW_ROWS = 10
_WIDEST_CELL = 32
_OURS = ("source_row", "membership_score", "p_value", "q_value")


def show_selection(summary: Summary, written: Sequence[Path | None]) -> None:
    say(decision_sentence(summary), "bold")
    for sentence in outlook(summary):
        say(sentence)
    if files := [str(path) for path in written if path and str(path) != "-"]:
        say("Wrote " + ", ".join(files))


def show_preview(selection: Selection) -> None:
    """The best picks, with as many of the input's columns as fit."""
    from rich import box
    from rich.table import Table

    top, console = selection.top.head(_PREVIEW_ROWS), terminal(stderr=False)
    if top.is_empty():
        return
    names = top.columns[: top.columns.index("source_row")][: console.width]
    cells = {
        name: [printable(cell_text(cell, _WIDEST_CELL)) for cell in top[name]]
        for name in (*names, *_OURS)
    }
    widths = {name: max(len(printable(name)), *map(len, cells[name])) + 2 for name in cells}
    while names and sum(widths[name] for name in (*names, *_OURS)) > console.width:
        names.pop()
    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), show_edge=False)
    for name in (*names, *_OURS):
        side = "right" if top[name].dtype.is_numeric() else "left"
        table.add_column(Text(printable(name)), justify=side, no_wrap=True)  # type: ignore[arg-type]
    for row in zip(*(cells[name] for name in (*names, *_OURS)), strict=True):
        table.add_row(*map(Text, row))
    console.print(table)
    if (more := selection.summary["selected"] - top.height) > 0:
        say(f"… and {more:,} more", "dim", stderr=False)
