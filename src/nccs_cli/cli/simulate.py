"""`nccs simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from nccs_cli.cli import options as shared
from nccs_cli.cli.options import option
from nccs_cli.options import Setting, TableFormat


def simulate(
    setting: Annotated[
        Setting, typer.Argument(help="One of the paper's settings, or a shifted library.")
    ],
    output: Annotated[Path, option(None, "Where to write.", "DIR", "-o", "--output")] = Path(),
    labeled: Annotated[int, typer.Option(min=1, metavar="N", help="Labeled rows.")] = 3000,
    candidates: Annotated[int, typer.Option(min=0, metavar="N", help="Candidates.")] = 300,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Seed of the draw.")] = 0,
    output_format: Annotated[
        TableFormat | None, option(None, "Default: Parquet for candidates, otherwise CSV.")
    ] = None,
    force: Annotated[bool, option(None, "Replace existing files.", None, "--force")] = False,
    quiet: shared.Quiet = False,
) -> None:
    """Write labeled rows, candidates and the truth about them, to try nccs on.

    Example: nccs simulate interval -o demo
    """
    import shlex

    from nccs_cli.cli.console import say
    from nccs_cli.stats.simulation import SETTINGS
    from nccs_cli.workflows.simulate import simulate

    paths = simulate(
        setting,
        output,
        labeled=labeled,
        candidates=candidates,
        seed=seed,
        output_format=output_format,
        force=force,
    )
    if not quiet:
        say("Wrote " + ", ".join(map(str, paths)))
        words = [
            str(paths[0]),
            "--id",
            "id",
            "--response",
            "y",
            "--target",
            SETTINGS[setting].target,
        ]
        say(f"Next: nccs fit {shlex.join(words)}", "bold")
