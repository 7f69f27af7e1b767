"""The choices that commands share, with their defaults. Importing this is cheap."""

from __future__ import annotations

import codecs
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, TypedDict, get_args

from nccs_cli.errors import UsageError

Method = Literal["bh", "by", "storey", "pooled", "fdp-threshold"]
Recipe = Literal["auto", "classifier", "ranking", "stacked", "smoothed", "regression"]
OutputFormat = Literal["csv", "tsv", "parquet"]
Shift = Literal["none", "estimate"]
Setting = Literal["upper-tail", "interval"]
Names = str | Sequence[str]

METHODS: tuple[Method, ...] = get_args(Method)
RARE_HITS = 0.1
BACKTEST_LEVELS = (0.05, 0.1, 0.2, 0.3)
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class ReadingKeywords(TypedDict, total=False):
    """`Reading`, as the Python API takes it."""

    separator: str | None
    decimal: str | None
    encoding: str | None
    no_header: bool
    sheet: str | None


class TrainingKeywords(ReadingKeywords, total=False):
    """`Training` and `Reading`, as the Python API takes them."""

    response: str | None
    target: Names
    id: str | None
    feature: Names
    drop: Names
    categorical: Names
    holdout: float
    seed: int
    score: Recipe
    null_cost: float
    reuse_hits: bool | None
    score_column: str | None
    lower_is_better: bool
    smiles: str | None
    group: str | None
    relation_column: str | None
    blank_is_miss: bool
    weight_column: str | None


@dataclass(frozen=True, kw_only=True)
class Reading:
    """Overrides for what the reader would otherwise detect."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    no_header: bool = False
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.separator is not None:
            separator = _SEPARATOR_NAMES.get(self.separator, self.separator)
            if len(separator) != 1 or not separator.isascii() or separator in '"\r\n':
                raise UsageError('--separator takes one character, "tab" or "space".')
            object.__setattr__(self, "separator", separator)
        if self.decimal not in (None, ".", ","):
            raise UsageError('--decimal takes "." or ",".')
        if self.encoding is not None:
            try:
                b"text".decode(codecs.lookup(self.encoding).name, errors="replace")
            except (LookupError, ValueError):
                raise UsageError(
                    f'--encoding "{self.encoding}" is unknown. Try utf-8, utf-16 or cp1252.'
                ) from None


@dataclass(frozen=True, kw_only=True)
class Training:
    """What to learn, from which columns, and how."""

    response: str | None = None
    target: Sequence[str] = ()
    id: str | None = None
    feature: Sequence[str] = ()
    drop: Sequence[str] = ()
    categorical: Sequence[str] = ()
    holdout: float = 0.3
    seed: int = 0
    score: Recipe = "auto"
    null_cost: float = 1.0
    reuse_hits: bool | None = None
    score_column: str | None = None
    lower_is_better: bool = False
    smiles: str | None = None
    group: str | None = None
    relation_column: str | None = None
    blank_is_miss: bool = False
    weight_column: str | None = None

    def __post_init__(self) -> None:
        for name in ("target", "feature", "drop", "categorical"):
            object.__setattr__(self, name, as_names(getattr(self, name)))
        require_choice("--score", self.score, Recipe)
        if not 0 <= self.holdout < 1:
            raise UsageError(f"--holdout must be at least 0 and below 1, not {self.holdout}.")
        if not 0 < self.null_cost < math.inf:
            raise UsageError(f"--null-cost must be above 0, not {self.null_cost}.")
        if self.seed < 0:
            raise UsageError(f"--seed must be 0 or more, not {self.seed}.")
        if self.lower_is_better and self.score_column is None:
            raise UsageError("--lower-is-better describes --score-column, which was not given.")
        if self.null_cost != 1 and self.score not in ("auto", "classifier", "stacked"):
            raise UsageError(f"--null-cost does not apply to --score {self.score}.")
        learning = self.changed("feature", "categorical", "smiles", "score", "reuse_hits")
        if self.score_column is not None and learning:
            raise UsageError(f"--score-column trains nothing, so {learning[0]} does not apply.")

    def changed(self, *names: str) -> list[str]:
        """The flags, among these fields, that differ from their defaults."""
        return [
            "--" + field.name.replace("_", "-")
            for field in fields(self)
            if field.name in names and getattr(self, field.name) != field.default
        ]


def split_keywords(keywords: Mapping[str, Any]) -> tuple[Training, Reading]:
    """Sort the keywords of an API call into their two groups."""
    reading = {k: v for k, v in keywords.items() if k in ReadingKeywords.__annotations__}
    training = {k: v for k, v in keywords.items() if k not in reading}
    return Training(**training), Reading(**reading)


def as_names(names: Names | None) -> tuple[str, ...]:
    """A repeatable option as a tuple, so that one string is not taken for its letters."""
    return (names,) if isinstance(names, str) else tuple(names or ())


def require_choice(flag: str, value: object, choices: object) -> None:
    """Refuse a value that is not in a `Literal` type."""
    if value not in get_args(choices):
        raise UsageError(f'{flag} takes {", ".join(get_args(choices))}, not "{value}".')
