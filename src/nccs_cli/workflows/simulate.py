"""Example files from simulated settings."""

from __future__ import annotations

from pathlib import Path

import polars as pl

from nccs_cli.errors import NccsError
from nccs_cli.options import Setting, TableFormat
from nccs_cli.runtime.files import explained
from nccs_cli.runtime.paths import local_path
from nccs_cli.stats.draws import Purpose, generator
from nccs_cli.stats.simulation import FEATURES, SETTINGS
from nccs_cli.tables.writing import Destination
from nccs_cli.target.membership import Measurements
from nccs_cli.target.parser import parse_target


def simulate(
    setting: Setting,
    folder: Path,
    *,
    labeled: int,
    candidates: int,
    seed: int,
    output_format: TableFormat | None,
    force: bool,
) -> list[Path]:
    """Write the labeled rows, the candidates, and the truth about the candidates."""
    known, unknown = _draw(setting, labeled, seed, "L"), _draw(setting, candidates, seed, "C")
    region = parse_target(SETTINGS[setting].target).conditions[0].region
    folder = local_path(folder)
    hit = Measurements.exact(unknown["y"].to_numpy()).within(region)
    files = {
        folder / f"labeled.{output_format or 'csv'}": known,
        folder / f"candidates.{output_format or 'parquet'}": unknown.drop("y"),
        folder / f"truth.{output_format or 'csv'}": unknown.select("id", "y", hit=hit),
    }
    for path in files:
        if path.exists() and not force:
            raise NccsError(f"{path} exists.\nChoose another folder with -o, or pass --force.")
    with explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
    for path, frame in files.items():
        Destination.of(path, None, "-o").write([frame], frame.schema)
    return list(files)


def _draw(setting: Setting, rows: int, seed: int, kind: str) -> pl.DataFrame:
    """Ids carry the seed, so that rows from two seeds are never taken for each other."""
    features, response = SETTINGS[setting].draw(
        rows, generator(seed, Purpose.SIMULATION, ord(kind)), as_library=kind == "C"
    )
    names = [f"x{number + 1}" for number in range(FEATURES)]
    frame = pl.DataFrame(features.round(4), names, orient="row").with_columns(y=response.round(4))
    numbers = pl.int_range(1, rows + 1).cast(pl.String).str.zfill(5)
    return frame.select((f"{kind}{seed}-" + numbers).alias("id"), pl.all())
