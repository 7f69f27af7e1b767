"""The commands of `nccs`, and their errors as exit statuses."""

from __future__ import annotations

from typing import Annotated

import typer

from nccs_cli.cli import calibrate, evaluate, fit, inspect, pilot, select, simulate
from nccs_cli.errors import NccsError
from nccs_cli.version import __version__

app = typer.Typer(
    name="nccs",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    fit.fit,
    calibrate.calibrate,
    select.select,
    pilot.pilot,
    evaluate.evaluate,
    inspect.inspect,
    simulate.simulate,
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"nccs {__version__}")
        raise typer.Exit


@app.callback()
def nccs(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Choose which candidates to test, so that on average at most a share q of the picks miss.

    Example:

    nccs fit labeled.csv --response y --target "[-0.35,0.35]"

    nccs select --target "[-0.35,0.35]" --q 0.1 candidates.parquet
    """


def run(arguments: list[str] | None = None) -> int:
    """Run a command line and give its exit status."""
    try:
        app(arguments, prog_name="nccs", windows_expand_args=False)
    except SystemExit as ending:
        return int(ending.code or 0)
    except NccsError as error:
        return _fail(str(error), error.exit_code)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        return _fail(f"{place}{error.strerror or error}.", 1)
    except MemoryError:
        return _fail(
            "out of memory.\nLower --threads or --batch-size, or use fewer labeled rows.", 1
        )
    return 0


def _fail(message: str, status: int) -> int:
    from nccs_cli.cli.console import tell

    tell("error", message)
    return status
