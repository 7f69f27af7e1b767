"""`nccs evaluate`."""

from typing import Annotated, Any

from nccs_cli.cli import options as shared
from nccs_cli.cli.options import option, reading_options, training_options, with_options
from nccs_cli.options import BACKTEST_LEVELS


@with_options(training_options, reading_options)
def evaluate(
    labeled: Annotated[list[str], shared.tables("LABELED", "Measured rows")],
    response: shared.Response = None,
    target: shared.Targets = None,
    q: Annotated[
        list[float] | None,
        option(None, "A level to try. Repeatable. Default: 0.05, 0.1, 0.2, 0.3.", "SHARE", "--q"),
    ] = None,
    repeats: Annotated[
        int | None, option(None, "How many splits. Default: 10, or 5 with --order-by.", "N")
    ] = None,
    order_by: Annotated[
        str | None, option(None, "Test forward in time along this column.", "COLUMN")
    ] = None,
    seed: shared.Seed = 0,
    summary: shared.Summary = None,
    report: shared.Report = None,
    threads: shared.Threads = None,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Backtest on your labeled rows: what each method and q would have given you.

    Example: nccs evaluate labeled.csv --response y --target "[-0.35,0.35]"
    """
    from nccs_cli.cli.console import running

    with running(quiet=quiet, threads=threads):
        import nccs_cli
        from nccs_cli.cli.companions import Companions

        companions = Companions(summary, report)
        companions.check(labeled)
        evaluation = nccs_cli.evaluate(
            labeled,
            response=response,
            target=target or (),
            q=q or BACKTEST_LEVELS,
            repeats=repeats,
            order_by=order_by,
            seed=seed,
            threads=threads,
            **options,
        )
        companions.write(evaluation)
    if not (quiet and (summary or report)):
        _show(evaluation.summary, quiet)


def _show(summary: dict[str, Any], quiet: bool) -> None:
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
