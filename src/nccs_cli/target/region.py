"""Targets in canonical form: two specs that mean the same compare and print the same."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from nccs_cli.errors import UsageError

KEYWORDS = ("and", "or", "in", "u", "inf", "infinity", "nan", "true", "false")


@dataclass(frozen=True)
class Interval:
    """A stretch of the number line. A single value is a closed interval of no length."""

    low: float
    high: float
    low_closed: bool
    high_closed: bool

    @property
    def is_empty(self) -> bool:
        return self.low > self.high or (
            self.low == self.high and not (self.low_closed and self.high_closed)
        )

    @property
    def is_point(self) -> bool:
        return self.low == self.high

    def __and__(self, other: Interval) -> Interval:
        low, low_open = max((i.low, not i.low_closed) for i in (self, other))
        high, high_closed = min((i.high, i.high_closed) for i in (self, other))
        return Interval(low, high, not low_open, high_closed)

    def __str__(self) -> str:
        opening, closing = "[" if self.low_closed else "(", "]" if self.high_closed else ")"
        return f"{opening}{_number(self.low)},{_number(self.high)}{closing}"


@dataclass(frozen=True)
class Region:
    """The values of one response that count as a hit. Labels match in any letter case."""

    intervals: tuple[Interval, ...] = ()
    folded_labels: tuple[str, ...] = ()
    labels: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, intervals: Iterable[Interval] = (), labels: Iterable[str] = ()) -> Region:
        """Sort the pieces, and merge those that touch."""
        merged: list[Interval] = []
        pieces = (interval for interval in intervals if not interval.is_empty)
        for new in sorted(pieces, key=lambda i: (i.low, not i.low_closed)):
            last = merged[-1] if merged else None
            if last and (new.low, False) < (last.high, last.high_closed or new.low_closed):
                high, closed = max((i.high, i.high_closed) for i in (last, new))
                merged[-1] = Interval(last.low, high, last.low_closed, closed)
            else:
                merged.append(new)
        spellings = dict(sorted({label.lower(): label for label in labels}.items()))
        return cls(tuple(merged), tuple(spellings), tuple(spellings.values()))

    @property
    def is_empty(self) -> bool:
        return not self.intervals and not self.labels

    @property
    def is_everything(self) -> bool:
        return any(i.low == -math.inf and i.high == math.inf for i in self.intervals)

    def __or__(self, other: Region) -> Region:
        return Region.of(self.intervals + other.intervals, self.labels + other.labels)

    def __and__(self, other: Region) -> Region:
        return Region.of(
            (ours & theirs for ours in self.intervals for theirs in other.intervals),
            (label for label in self.labels if label.lower() in other.folded_labels),
        )

    def __str__(self) -> str:
        values = [_number(i.low) for i in self.intervals if i.is_point]
        values += [_word(label) for label in self.labels]
        pieces = [str(i) for i in self.intervals if not i.is_point]
        return " | ".join(pieces + (["{" + ",".join(values) + "}"] if values else []))


@dataclass(frozen=True)
class Condition:
    """A region for one response. With no name, the response is given by `--response`."""

    response: str | None
    region: Region

    def __str__(self) -> str:
        return (f"{_word(self.response)} in " if self.response is not None else "") + str(
            self.region
        )


@dataclass(frozen=True)
class Target:
    """What makes a row a hit: every condition holds. `str` gives the canonical spec."""

    conditions: tuple[Condition, ...]

    @property
    def responses(self) -> list[str]:
        return [c.response for c in self.conditions if c.response is not None]

    def for_response(self, response: str | None) -> Target:
        """This target with its response named, by itself or by `--response`."""
        if not self.responses:
            if response is None:
                raise UsageError(
                    f"the target {self} does not say which column it is about.\n"
                    "Add --response COLUMN."
                )
            return Target((Condition(response, self.conditions[0].region),))
        if response is not None and [fold(name) for name in self.responses] != [fold(response)]:
            raise UsageError(f"the target {self} names its own responses. Drop --response.")
        return self

    def describes(self, stored: Target) -> bool:
        """Whether this is the target of a model, perhaps without the name of its response."""
        return len(self.conditions) == len(stored.conditions) and all(
            ours.region == theirs.region
            and (ours.response is None or fold(ours.response) == fold(theirs.response or ""))
            for ours, theirs in zip(self.conditions, stored.conditions, strict=True)
        )

    @property
    def short(self) -> str:
        """The canonical spec, without the name of a single response."""
        return str(self.conditions[0].region) if len(self.conditions) == 1 else str(self)

    def __str__(self) -> str:
        return " and ".join(map(str, self.conditions))


def fold(name: str) -> str:
    """The form in which column names are compared: no letter case, no surrounding spaces."""
    return name.strip().casefold()


def _number(value: float) -> str:
    return repr(value + 0.0).removesuffix(".0")


def _word(text: str) -> str:
    if re.fullmatch(r"[A-Za-z_][A-Za-z0-9_.]*", text) and text.lower() not in KEYWORDS:
        return text
    return "'" + text.replace("'", "''") + "'"
