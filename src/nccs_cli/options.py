"""The options of the API, grouped by when they act. Importing this is cheap."""

from __future__ import annotations

import codecs
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields
from functools import wraps
from inspect import Parameter, signature
from os import PathLike
from typing import Any, Literal, TypeVar, get_args

from nccs_cli.errors import UsageError

Method = Literal["bh", "by", "storey", "pooled", "fdp-threshold"]
Recipe = Literal[
    "auto", "trees", "kernel", "classifier", "ranking", "stacked", "smoothed", "regression"
]
TableFormat = Literal["csv", "tsv", "parquet"]
OutputFormat = Literal[TableFormat, "xlsx", "jsonl", "sdf", "smi"]
Splitting = Literal["random", "series"]
Shift = Literal["none", "estimate"]
Setting = Literal["upper-tail", "interval", "shifted"]
Names = str | Sequence[str]
Group = TypeVar("Group")
Verb = TypeVar("Verb", bound=Callable[..., object])

METHODS: tuple[Method, ...] = get_args(Method)
PILOT_SIZE = 96
BINARY_FORMATS = ("parquet", "xlsx")
RARE_HITS = 0.1
BACKTEST_LEVELS = (0.05, 0.1, 0.2, 0.3)
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True, kw_only=True)
class Reading:
    """Overrides for what the reader would otherwise detect."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    no_header: bool = False
    sheet: str | None = None
    where: Names = ()

    def __post_init__(self) -> None:
        _settle_names(self)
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

    def require_no_where(self) -> None:
        if self.where:
            raise UsageError(
                "--where keeps labeled rows, and this run reads none.\n"
                "Give it to nccs fit, or add --labeled FILE."
            )


@dataclass(frozen=True, kw_only=True)
class Common:
    """What both training and screening are told."""

    response: str | None = None
    target: Names = ()
    seed: int = 0
    smiles: str | None = None
    weight_column: str | None = None

    def __post_init__(self) -> None:
        _settle_names(self)
        if self.seed < 0:
            raise UsageError(f"--seed must be 0 or more, not {self.seed}.")


@dataclass(frozen=True, kw_only=True)
class Training(Common):
    """What to learn, from which columns, and how."""

    id: str | None = None
    feature: Names = ()
    drop: Names = ()
    categorical: Names = ()
    holdout: float = 0.3
    score: Recipe = "auto"
    null_cost: float = 1.0
    reuse_hits: bool | None = None
    score_column: str | None = None
    lower_is_better: bool = False
    keep_salts: bool = False
    group: str | None = None
    relation_column: str | None = None
    blank_is_miss: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("--score", self.score, Recipe)
        if not 0 <= self.holdout < 1:
            raise UsageError(f"--holdout must be at least 0 and below 1, not {self.holdout}.")
        if not 0 < self.null_cost < math.inf:
            raise UsageError(f"--null-cost must be above 0, not {self.null_cost}.")
        if self.lower_is_better and self.score_column is None:
            raise UsageError("--lower-is-better describes --score-column, which was not given.")
        if self.null_cost != 1 and self.score not in ("auto", "trees", "classifier", "stacked"):
            raise UsageError(f"--null-cost does not apply to --score {self.score}.")
        learning = changed(
            self, "feature", "categorical", "smiles", "keep_salts", "score", "reuse_hits"
        )
        if self.score_column is not None and learning:
            raise UsageError(f"--score-column trains nothing, so {learning[0]} does not apply.")


@dataclass(frozen=True, kw_only=True)
class Scanning(Common):
    """How candidates are scored, and where."""

    include_measured: bool = False
    scheduler: str | None = None
    threads: int | None = None
    batch_size: int | None = None
    temp_dir: str | PathLike[str] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("--batch-size", self.batch_size)


@dataclass(frozen=True, kw_only=True)
class Deciding:
    """How p-values become picks."""

    q: float = 0.1
    method: Method = "bh"
    randomize: bool = False
    shift: Shift = "none"
    top: int | None = None
    diverse: int | None = None
    fail_on_drift: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "q", float(self.q))
        require_choice("--method", self.method, Method)
        require_choice("--shift", self.shift, Shift)
        require_count("--top", self.top)
        require_count("--diverse", self.diverse)
        if self.top and self.diverse:
            raise UsageError("--top and --diverse are two ways to fill a budget. Drop one.")


@dataclass(frozen=True, kw_only=True)
class Carrying:
    """What becomes of the input's own columns, and of its unusable rows."""

    keep: Names = ()
    rejects: str | PathLike[str] | None = None
    raw_text: bool = False

    def __post_init__(self) -> None:
        _settle_names(self)


@dataclass(frozen=True, kw_only=True)
class Writing(Carrying):
    """Which rows and columns `select` writes, and where."""

    all_rows: bool = False
    explain: bool = False
    output: str | PathLike[str] | None = None
    output_format: OutputFormat | None = None


def takes(*groups: type) -> Callable[[Verb], Verb]:
    """Give a verb's `**options` the fields of these groups as its keywords, and no others."""

    def declare(verb: Any) -> Any:
        own = signature(verb)
        named = {n: p for n, p in own.parameters.items() if p.kind != Parameter.VAR_KEYWORD}
        shared = {n: p for group in groups for n, p in signature(group).parameters.items()}
        whole = own.replace(
            parameters=[*named.values(), *(shared[n] for n in shared if n not in named)]
        )

        @wraps(verb)
        def checked(*arguments: Any, **keywords: Any) -> Any:
            whole.bind(*arguments, **keywords)
            return verb(*arguments, **keywords)

        checked.__signature__ = whole  # type: ignore[attr-defined]
        return checked

    return declare


def pick(group: type[Group], options: Mapping[str, Any]) -> Group:
    """One group, from the keywords of a call."""
    return group(**{name: options[name] for name in signature(group).parameters if name in options})


def changed(group: Any, *names: str) -> list[str]:
    """The flags, among these fields of a group, that differ from their defaults."""
    return [
        "--" + field.name.replace("_", "-")
        for field in fields(group)
        if field.name in names and getattr(group, field.name) != field.default
    ]


def _settle_names(group: Any) -> None:
    for field in fields(group):
        if field.type == "Names":
            object.__setattr__(group, field.name, as_names(getattr(group, field.name)))


def as_names(names: Names | None) -> tuple[str, ...]:
    """A repeatable option as a tuple, so that one string is not taken for its letters."""
    return (names,) if isinstance(names, str) else tuple(names or ())


def require_count(flag: str, value: int | None) -> None:
    if value is not None and value < 1:
        raise UsageError(f"{flag} must be 1 or more, not {value}.")


def require_choice(flag: str, value: object, choices: object) -> None:
    """Refuse a value that is not in a `Literal` type."""
    if value not in get_args(choices):
        raise UsageError(f'{flag} takes {", ".join(get_args(choices))}, not "{value}".')


def as_arguments(group: Any, without: Sequence[str] = ()) -> list[str]:
    """The words of a command line that would give a group's values."""
    words = []
    for field in fields(group):
        value, flag = getattr(group, field.name), field.name.replace("_", "-")
        if value == field.default or field.name in without:
            continue
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            for each in value if isinstance(value, tuple) else [value]:
                words += [f"--{flag}", str(each)]
    return words
