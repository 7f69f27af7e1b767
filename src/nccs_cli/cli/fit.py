"""`nccs fit`."""

from typing import Annotated, Any

from nccs_cli.cli import options as shared
from nccs_cli.cli.options import option, reading_options, training_options, with_options


def fit_options(
    train_only: Annotated[
        list[str] | None,
        option(shared.TRAINING, "Rows that train and never calibrate. Repeatable.", "FILE"),
    ] = None,
    store: shared.StoreFolder = None,
    bundle: shared.BundleFile = None,
    weight_column: Annotated[
        str | None, option(shared.TRAINING, "Keep this as weights for select.", "COLUMN")
    ] = None,
) -> None:
    """Where the bundle goes, and what it keeps."""


@with_options(shared.common_options, fit_options, training_options, reading_options)
def fit(
    labeled: Annotated[list[str], shared.tables("LABELED", "Measured rows")],
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Learn a score from labeled rows, calibrate it on held-out ones, and store it.

    Example: nccs fit labeled.csv --response y --target "[-0.35,0.35]"
    """
    from nccs_cli.cli.bundle_view import show_stored
    from nccs_cli.cli.console import running

    with running(quiet=quiet, threads=options["threads"]):
        import nccs_cli

        fitted = nccs_cli.fit(labeled, **options)
    if not quiet:
        show_stored(fitted.describe(), options["store"], options["bundle"])
