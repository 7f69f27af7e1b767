"""`nccs calibrate`."""

from typing import Annotated, Any

from nccs_cli.cli import options as shared
from nccs_cli.cli.options import option, reading_options, with_options


def calibration_options(
    target: shared.Targets = None,
    response: shared.Response = None,
    append: Annotated[
        bool, option(None, "Add to the calibration instead of replacing it.", None, "--append")
    ] = False,
    store: shared.StoreFolder = None,
    bundle: shared.BundleFile = None,
    threads: shared.Threads = None,
) -> None:
    """Which model, and what becomes of its calibration."""


@with_options(calibration_options, reading_options)
def calibrate(
    labeled: Annotated[list[str] | None, shared.tables("LABELED", "New measured rows")] = None,
    quiet: shared.Quiet = False,
    **options: Any,
) -> None:
    """Calibrate a stored model on new labeled rows, and store the next version.

    Rows that the model trained on are left out. With no file, it uses those that fit held out.

    Example: nccs calibrate fresh.csv --target "[-0.35,0.35]" --append
    """
    from nccs_cli.cli.bundle_view import show_stored
    from nccs_cli.cli.console import running

    with running(quiet=quiet, threads=options["threads"]):
        import nccs_cli

        calibrated = nccs_cli.calibrate(labeled or None, **options)
    if not quiet:
        show_stored(calibrated.describe(), options["store"], options["bundle"])
