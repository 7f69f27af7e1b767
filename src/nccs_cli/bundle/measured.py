"""Every labeled row that a bundle has been shown, whatever part it played."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from nccs_cli.bundle import row_hashes
from nccs_cli.bundle.calibration import feature_columns, feature_matrix
from nccs_cli.stats.arrays import Bits, Counts, Hashes, Mask, Matrix


@dataclass(frozen=True)
class Measured:
    """One row each: its name, whether it is a hit, its hashes, and its features or its molecule.

    A molecule has two hashes of its identity. `structure` is as the bundle's RDKit spells it, and
    `first_structure` as it was spelled in the row's other hashes. Rows that come from a bundle of
    format 1 have nothing but hashes. `was_split` marks those from which `fit` drew its holdout.
    """

    frame: pl.DataFrame

    @classmethod
    def of(cls, names: pl.Series, hit: Mask, hashes: pl.DataFrame, features: Matrix) -> Measured:
        columns = {"name": names, "hit": hit, **hashes.to_dict(), **feature_columns(features)}
        return cls(pl.DataFrame(columns))

    def with_molecules(self, smiles: pl.Series, structures: Hashes, bits: Bits) -> Measured:
        first = self.frame.get_column("first_structure", default=pl.Series(structures))
        packed = pl.Series([row.tobytes() for row in bits], dtype=pl.Binary)
        return Measured(
            self.frame.with_columns(
                smiles=smiles, structure=structures, first_structure=first, bits=packed
            )
        )

    def with_split(self, rows: int) -> Measured:
        """The first so many rows were split at random, and the rest only trained."""
        return Measured(self.frame.with_columns(was_split=pl.int_range(pl.len()) < rows))

    @cached_property
    def like_the_holdout(self) -> Counts:
        """The places of rows that were as likely to be held out as those that were: one a group."""
        if "was_split" not in self.frame:
            return np.empty(0, np.int64)
        group = pl.col("group")
        is_one = (group == row_hashes.NONE) | group.is_first_distinct()
        return np.flatnonzero(self.frame.select(pl.col("was_split").fill_null(False) & is_one))

    def __len__(self) -> int:
        return self.frame.height

    def __add__(self, more: Measured) -> Measured:
        """Rows that are here already are not added again."""
        known = row_hashes.contained(more.frame, self.frame, row_hashes.COLUMNS)
        return Measured(pl.concat([self.frame, more.frame.filter(~known)], how="diagonal"))

    @property
    def is_whole(self) -> bool:
        return not self.frame["name"].has_nulls()

    @cached_property
    def features(self) -> Matrix:
        return feature_matrix(self.frame)

    @property
    def bits(self) -> Bits:
        packed = b"".join(self.frame["bits"].to_list()) if "bits" in self.frame else b""
        return np.frombuffer(packed, np.uint8).reshape(len(self), -1)

    def as_first_spelled(self, structures: Hashes) -> Hashes:
        """So that hashes made under another RDKit still match."""
        pairs = self.frame.select("structure", "first_structure").drop_nulls()
        pairs = pairs.unique("structure", keep="first")
        return pl.Series(structures).replace(dict(pairs.iter_rows())).to_numpy()
