"""`nccs pilot`."""

import shlex
from pathlib import Path
from typing import Annotated, Any

from nccs_cli.cli import options as shared
from nccs_cli.cli.options import OUTPUT, option, reading_options, training_options
from nccs_cli.options import PILOT_SIZE


def pilot_options(
    output: Annotated[Path, option(OUTPUT, "A new folder.", "DIR", "-o", "--output")],
    size: Annotated[int, option(None, "How many rows to measure.", "N")] = PILOT_SIZE,
    shortlist: Annotated[
        int | None, option(None, "How many of the best to draw from. Default: 8 × size.", "M")
    ] = None,
) -> None:
    """The design, and where it is kept."""


@shared.with_options(
    shared.common_options,
    pilot_options,
    shared.screening_options,
    training_options,
    reading_options,
)
def pilot(
    candidates: Annotated[list[str], shared.tables("CANDIDATES", "Untested rows")],
    summary: shared.Summary = None,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Draw one plate to measure, after which the guarantee holds on any library.

    It freezes the best candidates and draws from them at random. Then select takes the folder.

    Example: nccs pilot library.smi --target ">=7" --size 96 -o round1
    """
    from nccs_cli.cli.console import running, say, write_json

    folder = options["output"]
    with running(quiet=quiet, threads=options["threads"]):
        import nccs_cli
        from nccs_cli.bundle.pilot_folder import MEASURE
        from nccs_cli.cli.summary_files import SummaryFiles
        from nccs_cli.report.wording import design_sentences
        from nccs_cli.runtime.memory import return_large_buffers
        from nccs_cli.runtime.messages import counted, listed
        from nccs_cli.tables.sources import rule_out_parquet

        if not rule_out_parquet(candidates):
            return_large_buffers()
        written = [options["rejects"], *[folder] * (not folder.exists())]
        SummaryFiles(summary, None).check(
            [*candidates, *(options["labeled"] or ())], [options["bundle"]], written
        )
        drawn = nccs_cli.pilot(candidates, **options)
        if summary:
            write_json(summary, drawn.summary)
    if not quiet:
        design = drawn.summary
        say(
            f"Drew {design['size']:,} rows at random from the best {design['shortlist']:,} of "
            f"{counted(design['candidates'], 'candidate')} for {design['target']}.",
            "bold",
        )
        for sentence in design_sentences(design):
            say(sentence)
        say(f"Measure the rows of {folder / MEASURE}, and fill in {listed(design['responses'])}.")
        say(f"Next: nccs select {shlex.quote(str(folder))} --q 0.1", "bold")
