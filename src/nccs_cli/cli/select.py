"""`nccs select`."""

import re
import sys
from pathlib import Path
from typing import Annotated, Any

from nccs_cli.cli import options as shared
from nccs_cli.cli.options import OUTPUT, option, reading_options, training_options
from nccs_cli.errors import UsageError
from nccs_cli.options import BINARY_FORMATS, Method, OutputFormat, Shift

_BUDGET, _SHIFT = "A fixed budget", "Shift and drift"


def selection_options(
    q: Annotated[float, option(None, "The false discovery rate to keep to.", "SHARE", "--q")] = 0.1,
    method: Annotated[
        Method | None,
        option(
            None,
            "bh (default), storey, pooled (default after a pilot), by or fdp-threshold.",
            "RULE",
        ),
    ] = None,
    top: Annotated[
        int | None, option(_BUDGET, "The K best candidates, with no FDR guarantee.", "K")
    ] = None,
    diverse: Annotated[
        int | None, option(_BUDGET, "K of the picks, spread over series or features.", "K")
    ] = None,
    results: Annotated[
        list[str] | None,
        option(None, "A pilot's results. Default: its measure.csv. Repeatable.", "FILE"),
    ] = None,
    randomize: Annotated[
        bool, option(None, "Break ties at random, for exact p-values.", None, "--randomize")
    ] = False,
    output_format: Annotated[
        OutputFormat | None, option(OUTPUT, "Default: by extension.", "FORMAT")
    ] = None,
    all_rows: Annotated[
        bool, option(OUTPUT, "Write every row, in input order.", None, "--all")
    ] = False,
    explain: Annotated[
        bool, option(OUTPUT, "Add the nearest labeled hit and null.", None, "--explain")
    ] = False,
    weight_column: Annotated[
        str | None, option(_SHIFT, "Known density ratios, in both kinds of file.", "COLUMN")
    ] = None,
    shift: Annotated[Shift, option(_SHIFT, "Estimate weights for a covariate shift.")] = "none",
    fail_on_drift: Annotated[
        bool, option(_SHIFT, "On drift, write no selection and exit 3.", None, "--fail-on-drift")
    ] = False,
) -> None:
    """The options that go to the workflow as they are."""


@shared.with_options(
    shared.common_options,
    selection_options,
    shared.screening_options,
    training_options,
    reading_options,
)
def select(
    candidates: Annotated[
        list[str], shared.tables("CANDIDATES", "A pilot's folder, or untested rows")
    ],
    output: Annotated[
        Path | None,
        option(
            OUTPUT,
            "A .csv, .tsv, .parquet, .xlsx, .jsonl, .sdf or .smi file.",
            "FILE",
            "-o",
            "--output",
        ),
    ] = None,
    summary: shared.Summary = None,
    report: shared.Report = None,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Select the candidates to test, with the false discovery rate at most q.

    A pipe gets CSV. A terminal gets a preview, and ./NAME.selected.csv is written.

    Example: nccs select --target "[-0.35,0.35]" --q 0.1 candidates.parquet
    """
    from nccs_cli.cli.console import running

    output_format, rejects = options["output_format"], options["rejects"]
    at_terminal = sys.stdout is not None and sys.stdout.isatty()
    previews = output is None and at_terminal
    if output is None:
        output = _default_output(candidates, output_format or "csv") if previews else Path("-")
    elif str(output) == "-" and output_format in BINARY_FORMATS and at_terminal:
        kind = "Parquet" if output_format == "parquet" else "A workbook"
        raise UsageError(f"{kind} cannot be shown at a terminal. Name a file with -o.")

    with running(quiet=quiet, threads=options["threads"]):
        from nccs_cli.bundle.pilot_folder import files_of, is_pilot
        from nccs_cli.cli.selection_view import show_preview, show_selection
        from nccs_cli.cli.summary_files import SummaryFiles
        from nccs_cli.runtime.memory import return_large_buffers
        from nccs_cli.screening.selection import DriftError
        from nccs_cli.tables.sources import rule_out_parquet
        from nccs_cli.workflows.select import select

        if not rule_out_parquet(candidates):
            return_large_buffers()
        summary_files = SummaryFiles(summary, report)
        inputs = [*candidates, *(options["labeled"] or ()), *(options["results"] or ())]
        frozen = [file for name in filter(is_pilot, candidates) for file in files_of(Path(name))]
        summary_files.check(inputs, [options["bundle"], *frozen], [output, rejects])
        try:
            selection = select(candidates, output=output, **options)
        except DriftError as error:
            summary_files.write(error.selection)
            raise
        summary_files.write(selection)
    if previews and not quiet:
        show_preview(selection)
    if not quiet:
        show_selection(selection.summary, [output, rejects, summary, report])


def _default_output(candidates: list[str], extension: str) -> Path:
    name = Path(candidates[0]).absolute().name
    stem = Path(re.sub(r"\.(gz|zst|bz2|xz|zip)$", "", name)).stem
    is_plain = len(candidates) == 1 and re.fullmatch(r"[^*?]+", stem) and stem not in ("-", "..")
    return Path(f"{stem if is_plain else 'candidates'}.selected.{extension}")
