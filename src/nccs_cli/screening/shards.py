"""What the first pass leaves on disk for the second."""

from __future__ import annotations

import secrets
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from nccs_cli.runtime.files import spilling


@dataclass(frozen=True)
class Shards:
    """One file for each piece, with a row for each of its rows.

    The columns are `offset`, `score` and `rank`, and perhaps `weight`, hashes of the `structure`
    and the `group`, `kept` (see `LikelyPicks`) and `reason`. A rejected row has no rank.
    """

    folder: Path

    def write(self, name: int | str, rows: pl.DataFrame) -> Path:
        """A piece that is run twice leaves one whole file."""
        path = self.folder / f"{name}.arrow"
        draft = self.folder / f"{name}.{secrets.token_hex(4)}"
        with spilling(self.folder):
            rows.write_ipc(draft)
            return draft.replace(path)

    def read(self, name: int | str) -> pl.DataFrame:
        with spilling(self.folder):
            return pl.read_ipc((self.folder / f"{name}.arrow").read_bytes())

    def claim(self, path: Path) -> pl.DataFrame:
        """Read a file that is needed only once, and free its space."""
        rows = self.read(path.stem)
        path.unlink()
        return rows
