"""The grammar of target specs.

target    = condition {"and" condition}
condition = [name ["in"]] piece {("|" | "U" | "∪" | "or") [name ["in"]] piece}
piece     = ("[" | "(") number "," number ("]" | ")")
          | ("<" | "<=" | ">" | ">=") number
          | "=" value
          | "{" value {"," value} "}"
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from typing import NoReturn

from nccs_cli.errors import UsageError
from nccs_cli.runtime.messages import printable
from nccs_cli.target.region import Condition, Interval, Region, Target, fold

LONGEST_SPEC = 10_000

_TOKEN = re.compile(
    r"""(?P<quoted>'(?:[^']|'')*'|"(?:[^"]|"")*")
      | (?P<symbol><=|>=|==|!=|[\[\](){},|∪<>=≤≥])
      | (?P<word>[^\s\[\](){},|∪<>=≤≥'"!]+)
      | (?P<stray>\S)""",
    re.VERBOSE,
)
_NUMBER = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf|infinity)")
_SPELLINGS = {"≤": "<=", "≥": ">=", "==": "=", "∪": "|"}
_TRUTH = {"true": 1.0, "false": 0.0}
_ANY_FORM = '"[1,3]", ">=0.5", "{CA,CM}", "<0 or >4" or "LogD in [1,3] and \'HLM CLint\' <= 20"'


def parse_target(spec: str, *more: str) -> Target:
    """Parse a target spec. Several specs must all hold.

    Raises `NccsError`, with a caret under the fault, if a spec is malformed.
    """
    conditions = [condition for text in (spec, *more) for condition in _Parser(text).conditions()]
    merged: dict[str | None, Condition] = {}
    for condition in conditions:
        key = None if condition.response is None else fold(condition.response)
        if first := merged.get(key):
            condition = Condition(first.response, first.region & condition.region)
        merged[key] = condition
    shown = printable(" and ".join((spec, *more)))[:200]
    if None in merged and len(merged) > 1:
        raise UsageError(
            f"the target {shown} names the response of only some conditions.\n"
            'Name each one, as in "LogD in [1,3] and KSOL >= 100".'
        )
    if any(condition.region.is_empty for condition in merged.values()):
        raise UsageError(f'no value can meet the target {shown}.\nFor either side, use "<0 or >4".')
    if any(condition.region.is_everything for condition in merged.values()):
        raise UsageError(f'every value meets the target {shown}.\nFor both limits, use "[0,4]".')
    return Target(tuple(merged[key] for key in sorted(merged, key=str)))


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    start: int

    def is_one_of(self, *texts: str) -> bool:
        return self.kind in ("symbol", "word") and self.text.lower() in texts


class _Parser:
    def __init__(self, spec: str) -> None:
        if len(spec) > LONGEST_SPEC:
            raise UsageError(
                f"the target has {len(spec):,} characters, and the limit is {LONGEST_SPEC:,}."
            )
        self.spec = spec
        self.tokens = [
            _Token(str(match.lastgroup), _SPELLINGS.get(match[0], match[0]), match.start())
            for match in _TOKEN.finditer(spec)
        ] + [_Token("end", "", len(spec))]
        self.place = 0

    @property
    def next(self) -> _Token:
        return self.tokens[self.place]

    def conditions(self) -> list[Condition]:
        found = [self._condition(None)]
        while self._take("and"):
            found.append(self._condition(found[-1].response))
        if self.next.kind != "end":
            self._fail('expected "and", "or" or the end', _ANY_FORM)
        return found

    def _condition(self, previous: str | None) -> Condition:
        name = self._name() or previous
        pieces = [self._piece()]
        while self._take("|", "u", "or"):
            start = self.next
            again = self._name()
            if again is not None and fold(again) != fold(name or ""):
                self._fail('"or" cannot join different responses', '"y < 0 or > 4"', start)
            pieces.append(self._piece())
        intervals = (interval for piece in pieces for interval in piece.intervals)
        return Condition(name, Region.of(intervals, (x for piece in pieces for x in piece.labels)))

    def _name(self) -> str | None:
        start = self.next
        name = self._text(until=("in", "and", "or"))
        if name is not None and start.kind == "word" and _as_number(name) is not None:
            self._fail("a number cannot stand first", '"=1", ">=1" or "(0,1)"', start)
        self._take("in")
        return name

    def _piece(self) -> Region:
        start = self.next
        if self._take("[", "("):
            return self._interval(start)
        if self._take("<", "<=", ">", ">="):
            edge, closed = self._number('">=0.5"'), start.text.endswith("=")
            if start.text.startswith("<"):
                return self._stretch(-math.inf, edge, False, closed, start)
            return self._stretch(edge, math.inf, closed, False, start)
        if self._take("="):
            return self._value(until=("and", "or", "u"))
        if not self._take("{"):
            self._fail("expected an interval, a comparison or a set", _ANY_FORM)
        region = self._value(until=())
        while self._take(","):
            region |= self._value(until=())
        if not self._take("}"):
            self._fail('expected "," or "}"', '"{CA,CM}"')
        return region

    def _interval(self, opening: _Token) -> Region:
        example = '"[-0.35,0.35]" or "(1, inf)"'
        low = self._number(example)
        if not self._take(","):
            self._fail('expected ","', example)
        high = self._number(example)
        closing = self.next
        if not self._take("]", ")"):
            self._fail('expected "]" or ")"', example)
        return self._stretch(low, high, opening.text == "[", closing.text == "]", opening)

    def _stretch(
        self, low: float, high: float, low_closed: bool, high_closed: bool, start: _Token
    ) -> Region:
        interval = Interval(
            low, high, low_closed and math.isfinite(low), high_closed and math.isfinite(high)
        )
        if interval.is_empty:
            self._fail("this holds no value", '"[1,3]", with the lower end first', start)
        return Region.of([interval])

    def _value(self, until: tuple[str, ...]) -> Region:
        start = self.next
        text = self._text(until)
        if text is None:
            self._fail("expected a number or a label", '"=1" or "{CA,CM}"')
        number = _TRUTH.get(text.lower(), _as_number(text))
        if number is None or (start.kind == "quoted" and math.isinf(number)):
            return Region.of(labels=[text])
        return self._stretch(number, number, True, True, start)

    def _number(self, example: str) -> float:
        number = _as_number(self.next.text)
        if number is None:
            self._fail("expected a number", example)
        self.place += 1
        return number

    def _text(self, until: tuple[str, ...]) -> str | None:
        """A quoted name or label, or a run of bare words."""
        first = last = self.next
        if first.kind == "quoted":
            quote = first.text[0]
            text = first.text[1:-1].replace(quote * 2, quote).strip()
            if not text:
                self._fail("there is nothing between these quotes", "\"'HLM CLint' <= 20\"")
            self.place += 1
            return text
        place = self.place
        while self.next.kind == "word" and not self.next.is_one_of(*until):
            last = self.next
            self.place += 1
        return self.spec[first.start : last.start + len(last.text)] if self.place > place else None

    def _take(self, *texts: str) -> bool:
        found = self.next.is_one_of(*texts)
        self.place += found
        return found

    def _fail(self, problem: str, example: str, at: _Token | None = None) -> NoReturn:
        place = (at or self.next).start
        line = re.sub(r"\s", " ", self.spec)
        before, after = printable(line[max(place - 50, 0) : place]), printable(line[place:][:25])
        raise UsageError(
            f"bad target: {problem}.\n  {before}{after}\n  {' ' * len(before)}^\n"
            f"Write it like {example}."
        )


def _as_number(text: str) -> float | None:
    plain = text.lower().replace("−", "-").replace("∞", "inf")
    return float(plain) if _NUMBER.fullmatch(plain) else None
