"""Notes, warnings and progress, for whoever is listening."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

LOGGER = logging.getLogger("nccs_cli")

# Called with the units of work just finished, and the share of the whole that is now done.
Advance = Callable[[int, float | None], None]
Display = Callable[[str, str], AbstractContextManager[Advance]]


@dataclass
class Messages:
    """What one run has to say. Each message is logged once and kept for the summary."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    silent: bool = False

    def note(self, text: str) -> None:
        """Something that was guessed or may help."""
        self._add(self.notes, logging.INFO, text)

    def warn(self, text: str) -> None:
        """Something that may make the result other than what the user expects."""
        self._add(self.warnings, logging.WARNING, text)

    def _add(self, kept: list[str], level: int, text: str) -> None:
        if text not in kept:
            kept.append(text)
            if not self.silent:
                LOGGER.log(level, "%s", text)


@contextmanager
def no_display(_title: str, _unit: str) -> Iterator[Advance]:
    """Progress that nobody watches."""
    yield lambda _units, _share: None


DISPLAY: ContextVar[Display] = ContextVar("display", default=no_display)


@contextmanager
def progress(title: str, unit: str) -> Iterator[Advance]:
    """Report on a long step. Steps inside it stay hidden."""
    with DISPLAY.get()(title, unit) as advance:
        token = DISPLAY.set(no_display)
        try:
            yield advance
        finally:
            DISPLAY.reset(token)


def counted(number: int, noun: str) -> str:
    """`1 row`, `2,400 rows`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted(text: object, most: int = 200) -> str:
    """A name or cell in quotes, cut short if it would swamp the message."""
    shown = str(text)
    return f'"{shown if len(shown) <= most else shown[:most] + "…"}"'


def listed(names: Iterable[object], most: int = 6) -> str:
    """Names in quotes, with a count in place of a long tail."""
    shown = [quoted(name) for name in names]
    rest = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def printable(text: str) -> str:
    """Spell out control characters, so that data cannot drive the terminal."""
    return "".join(
        char if char.isprintable() or char in "\n\xa0" else char.encode("unicode_escape").decode()
        for char in text
    )
