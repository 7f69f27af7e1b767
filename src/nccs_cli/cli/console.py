"""Everything meant for people. Text from files is always shown as text, never as markup."""

from __future__ import annotations

import json
import logging
import os
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.text import Text

from nccs_cli.runtime.cores import thread_count
from nccs_cli.runtime.files import replacing
from nccs_cli.runtime.messages import DISPLAY, LOGGER, Advance, no_display, printable

_STYLES = {"error": "bold red", "warning": "bold yellow", "note": "cyan"}


def terminal(*, stderr: bool = True) -> Console:
    """The console for messages, or with `stderr=False`, for what a command was asked to show."""
    return _current(stderr, sys.stderr if stderr else sys.stdout)


@lru_cache(maxsize=2)
def _current(stderr: bool, _stream: object) -> Console:
    """One for each stream, so that messages appear above a progress bar and not through it."""
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def tell(kind: str, message: str) -> None:
    """An error, a warning or a note, with later lines under the first."""
    text = printable(message).replace("\n", "\n" + " " * (len(kind) + 2))
    terminal().print(Text.assemble((f"{kind}: ", _STYLES[kind]), text), soft_wrap=True)


def say(message: str, style: str = "", *, stderr: bool = True) -> None:
    terminal(stderr=stderr).print(Text(printable(message), style), soft_wrap=True)


def say_facts(facts: Iterable[tuple[str, str]], *, stderr: bool = True) -> None:
    for label, value in facts:
        line = Text.assemble((f"  {label:<18}", "dim"), printable(value))
        terminal(stderr=stderr).print(line, soft_wrap=True)


def write_json(path: Path, content: Any) -> None:
    with replacing(path) as stream:
        stream.write(json.dumps(content, indent=2).encode() + b"\n")


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell("warning" if record.levelno >= logging.WARNING else "note", record.getMessage())


@contextmanager
def running(*, quiet: bool, threads: int | None) -> Iterator[None]:
    """Show messages and progress while a command works. Enter it before Polars is imported."""
    if threads is not None:
        os.environ["POLARS_MAX_THREADS"] = str(thread_count(threads))
    handler = _Handler()
    LOGGER.addHandler(handler)
    LOGGER.setLevel(logging.WARNING if quiet else logging.INFO)
    shows_progress = not quiet and sys.stderr is not None and sys.stderr.isatty()
    token = DISPLAY.set(_progress_bar if shows_progress else no_display)
    try:
        yield
    finally:
        DISPLAY.reset(token)
        LOGGER.removeHandler(handler)
        LOGGER.setLevel(logging.NOTSET)


@contextmanager
def _progress_bar(title: str, unit: str) -> Iterator[Advance]:
    from rich import progress

    bar = progress.Progress(
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[rate]}"),
        progress.TimeRemainingColumn(),
        console=terminal(),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = bar.add_task(title, total=None, rate="")
    started, done = time.monotonic(), 0

    def advance(units: int, share: float | None) -> None:
        nonlocal done
        done += units
        rate = done / max(time.monotonic() - started, 1e-3)
        shown = f"{done:,} {unit}, {rate:,.{0 if rate >= 10 else 1}f}/s"
        bar.update(task, total=1, completed=share, rate=shown)

    with bar:
        yield advance
