"""Options that several commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

import typer

from nccs_cli.options import Recipe, Training

Command = TypeVar("Command", bound=Callable[..., None])

MODEL, TRAINING, READING = "Finding the model", "Training", "Reading files"
OUTPUT, RUNNING = "Output", "Running"


def option(panel: str | None, text: str, metavar: str | None = None, *flags: str) -> Any:
    return typer.Option(*flags, help=text, metavar=metavar, rich_help_panel=panel)


def tables(name: str, text: str) -> Any:
    kinds = "CSV, Parquet, Excel, SDF or SMILES files, folders or globs; - is standard input."
    return typer.Argument(metavar=name, help=f"{text}: {kinds}", show_default=False)


Response = Annotated[str | None, option(None, "The measured column.", "COLUMN")]
Targets = Annotated[
    list[str] | None,
    option(None, 'What a hit is, such as "[1,3]" or ">=0.5". Repeat it to mean "and".', "SPEC"),
]
StoreFolder = Annotated[
    Path | None, option(MODEL, "The store. Default: $NCCS_STORE, else ./nccs-models.", "DIR")
]
BundleFile = Annotated[Path | None, option(MODEL, "One bundle, in place of the store.", "FILE")]
Summary = Annotated[Path | None, option(OUTPUT, "Write a summary as JSON.", "FILE")]
Report = Annotated[Path | None, option(OUTPUT, "Write a self-contained HTML page.", "FILE")]
Threads = Annotated[int | None, option(RUNNING, "Cores to use. Default: all allowed.", "N")]
Quiet = Annotated[bool, option(RUNNING, "Print only warnings and errors.", None, "--quiet")]
Seed = Annotated[int, option(None, "Seed of every random draw.", "N")]


def common_options(
    target: Targets = None, response: Response = None, seed: Seed = 0, threads: Threads = None
) -> None:
    """What every command that trains or screens is told."""


def screening_options(
    bundle: BundleFile = None,
    labeled: Annotated[
        list[str] | None, option(MODEL, "Train on these now. Repeatable.", "FILE")
    ] = None,
    store: StoreFolder = None,
    include_measured: Annotated[
        bool,
        option(
            None, "Keep candidates that are among the labeled rows.", None, "--include-measured"
        ),
    ] = False,
    rejects: Annotated[
        Path | None, option(OUTPUT, "Write unusable rows, with reasons.", "FILE")
    ] = None,
    keep: Annotated[
        list[str] | None, option(OUTPUT, "Carry over only these columns. Repeatable.", "GLOB")
    ] = None,
    raw_text: Annotated[
        bool, option(OUTPUT, "Leave cells that look like formulas as they are.", None, "--raw-text")
    ] = False,
    scheduler: Annotated[
        str | None, option(RUNNING, 'A Dask scheduler, or "local" to start one.', "ADDRESS")
    ] = None,
    batch_size: Annotated[
        int | None, option(RUNNING, "About how many rows at a time.", "N")
    ] = None,
    temp_dir: Annotated[
        Path | None, option(RUNNING, "Where to spill. Default: $TMPDIR.", "DIR")
    ] = None,
) -> None:
    """What `select` and `pilot` share."""


def training_options(
    id: Annotated[str | None, option(TRAINING, "A column that names each row.", "COLUMN")] = None,
    feature: Annotated[
        list[str] | None, option(TRAINING, "Learn only from these. Repeatable.", "GLOB")
    ] = None,
    drop: Annotated[
        list[str] | None, option(TRAINING, "Do not learn from these. Repeatable.", "GLOB")
    ] = None,
    categorical: Annotated[
        list[str] | None, option(TRAINING, "Treat these as categories. Repeatable.", "GLOB")
    ] = None,
    smiles: Annotated[str | None, option(TRAINING, "Learn from these molecules.", "COLUMN")] = None,
    keep_salts: Annotated[
        bool,
        option(
            TRAINING, "Describe salts and mixtures whole, not their parents.", None, "--keep-salts"
        ),
    ] = False,
    group: Annotated[
        str | None, option(TRAINING, "Rows with one value here are replicates.", "COLUMN")
    ] = None,
    relation_column: Annotated[
        str | None, option(TRAINING, "Holds the <, = or > of each response.", "COLUMN")
    ] = None,
    blank_is_miss: Annotated[
        bool, option(TRAINING, "Count a blank response as a null.", None, "--blank-is-miss")
    ] = False,
    holdout: Annotated[
        float, option(TRAINING, "The share of rows that calibrates.", "SHARE")
    ] = Training.holdout,
    score: Annotated[
        Recipe, option(TRAINING, f"One of {', '.join(get_args(Recipe))}.", "RECIPE")
    ] = Training.score,
    null_cost: Annotated[
        float, option(TRAINING, "The weight of nulls in the classifier's loss.", "COST")
    ] = Training.null_cost,
    reuse_hits: Annotated[
        bool | None, option(TRAINING, "Train on held-out hits too. Default: if under 10% are hits.")
    ] = None,
    score_column: Annotated[
        str | None, option(TRAINING, "Train nothing: this column is the score.", "COLUMN")
    ] = None,
    lower_is_better: Annotated[
        bool, option(TRAINING, "A low --score-column is good.", None, "--lower-is-better")
    ] = False,
) -> None:
    """The fields of `Training` that only training uses."""


def reading_options(
    separator: Annotated[
        str | None, option(READING, 'One character, "tab" or "space".', "CHAR")
    ] = None,
    decimal: Annotated[str | None, option(READING, 'The decimal mark: "." or ",".', "CHAR")] = None,
    encoding: Annotated[str | None, option(READING, "Such as utf-16 or cp1252.", "NAME")] = None,
    no_header: Annotated[
        bool, option(READING, "Name the columns column_1, column_2, …", None, "--no-header")
    ] = False,
    sheet: Annotated[str | None, option(READING, "A worksheet's name or number.", "NAME")] = None,
    where: Annotated[
        list[str] | None,
        option(READING, "Keep only such labeled rows. Repeatable.", "COLUMN=VALUE"),
    ] = None,
) -> None:
    """The fields of `Reading`."""


def with_options(*groups: Callable[..., None]) -> Callable[[Command], Command]:
    """Show Typer the parameters of `groups` in place of a command's `**options`."""

    def extend(command: Command) -> Command:
        functions: list[Callable[..., None]] = [command, *groups]
        parameters = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for function in functions
            for parameter in inspect.signature(function).parameters.values()
            if parameter.kind != parameter.VAR_KEYWORD
        ]
        command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return command

    return extend
