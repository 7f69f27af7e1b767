"""`nccs evaluate`."""

from typing import TYPE_CHECKING, Annotated, Any

from nccs_cli.cli import options as shared
from nccs_cli.cli.options import option, reading_options, training_options, with_options
from nccs_cli.options import BACKTEST_LEVELS, Splitting

if TYPE_CHECKING:
    from nccs_cli.workflows.evaluate import Backtest


def backtest_options(
    repeats: Annotated[
        int | None, option(None, "How many splits. Default: 10, or 5 with --order-by.", "N")
    ] = None,
    order_by: Annotated[
        str | None, option(None, "Test forward in time along this column.", "COLUMN")
    ] = None,
    split: Annotated[
        Splitting, option(None, "Hide random rows, or whole series of molecules.")
    ] = "random",
    pilot: Annotated[int | None, option(None, "Also try a pilot of this many rows.", "N")] = None,
) -> None:
    """How rows are hidden."""


@with_options(shared.common_options, backtest_options, training_options, reading_options)
def evaluate(
    labeled: Annotated[list[str], shared.tables("LABELED", "Measured rows")],
    q: Annotated[
        list[float] | None,
        option(None, "A level to try. Repeatable. Default: 0.05, 0.1, 0.2, 0.3.", "SHARE", "--q"),
    ] = None,
    summary: shared.Summary = None,
    report: shared.Report = None,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Backtest on your labeled rows: what each method and q would have given you.

    Example: nccs evaluate labeled.csv --response y --target "[-0.35,0.35]"
    """
    from nccs_cli.cli.console import running

    with running(quiet=quiet, threads=options["threads"]):
        import nccs_cli
        from nccs_cli.cli.summary_files import SummaryFiles

        summary_files = SummaryFiles(summary, report)
        summary_files.check(labeled)
        evaluation = nccs_cli.evaluate(labeled, q=q or BACKTEST_LEVELS, **options)
        summary_files.write(evaluation)
    if not (quiet and (summary or report)):
        _show(evaluation.summary, quiet)


def _show(summary: "Backtest", quiet: bool) -> None:
    """The table is this command's result, so it goes to standard output."""
    from rich import box
    from rich.table import Table

    from nccs_cli.cli.console import say, terminal
    from nccs_cli.report.wording import BACKTEST_HEADINGS, backtest_cells, backtest_sentence

    table = Table(*BACKTEST_HEADINGS, box=box.SIMPLE_HEAD, show_edge=False)
    for column in table.columns[2:]:
        column.justify = "right"
    results = summary["results"]
    for result, following in zip(results, [*results[1:], results[-1]], strict=True):
        table.add_row(*backtest_cells(result), end_section=following["q"] != result["q"])
    if not quiet:
        say(backtest_sentence(summary), "bold")
    terminal(stderr=False).print(table)
    if not quiet:
        say(summary["advice"])
