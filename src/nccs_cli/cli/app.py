"""The `nccs` command, and how it ends."""

from __future__ import annotations

import gc
import os
import signal
import sys
from types import FrameType
from typing import Annotated

import typer

from nccs_cli.cli import calibrate, evaluate, fit, inspect, select, simulate
from nccs_cli.errors import NccsError
from nccs_cli.version import __version__

_OBJECTS_BETWEEN_COLLECTIONS = 50_000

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
        app(arguments, prog_name="nccs")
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


def main() -> None:
    # Nothing here gains from threads in linear algebra, and starting them costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) == signal.SIG_DFL:
            signal.signal(getattr(signal, name), _unwind)
    # A short run is mostly imports, whose many objects the collector would visit again and again.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    status = run()
    gc.freeze()
    sys.exit(status)


def _unwind(number: int, _frame: FrameType | None) -> None:
    """Leave by an exception, so that temporary files are removed on the way out."""
    raise SystemExit(128 + number)


def _fail(message: str, status: int) -> int:
    from nccs_cli.cli.console import tell

    tell("error", message)
    return status
