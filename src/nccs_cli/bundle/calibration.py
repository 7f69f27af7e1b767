"""The calibration rows that a bundle keeps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from nccs_cli.bundle import row_hashes
from nccs_cli.stats.arrays import Counts, Floats, Mask, Matrix
from nccs_cli.stats.pvalues import Reference

_FEATURE, _INPUT, _NUMBER = "feature:", "input:", "column:"


@dataclass(frozen=True)
class Calibration:
    """One row each: its score, whether it is a hit, and its hashes.

    Each row also keeps its leading features, for the drift check, and any column that could later
    be named as a weight. A `reused` row is a hit that the model also trained on. A molecule keeps
    what it takes to score it again: its SMILES, and the `inputs` from other columns.
    """

    frame: pl.DataFrame

    @classmethod
    def of(
        cls,
        scores: Floats,
        hit: Mask,
        reused: Mask,
        hashes: pl.DataFrame,
        drift_features: Matrix,
        numbers: Mapping[str, Floats],
    ) -> Calibration:
        columns = {"score": scores, "hit": hit, "reused": reused, **hashes.to_dict()}
        columns |= feature_columns(drift_features)
        columns |= {_NUMBER + name: values for name, values in numbers.items()}
        return cls(pl.DataFrame(columns))

    def with_molecules(self, smiles: pl.Series, inputs: Matrix) -> Calibration:
        return Calibration(self.frame.with_columns(smiles=smiles, **_columns(inputs, _INPUT)))

    def rescored(self, scores: Floats, drift_features: Matrix) -> Calibration:
        return Calibration(self.frame.with_columns(score=scores, **feature_columns(drift_features)))

    def __getitem__(self, rows: Mask | Counts | slice) -> Calibration:
        return Calibration(self.frame[np.arange(len(self))[rows]])

    def __len__(self) -> int:
        return self.frame.height

    def __add__(self, more: Calibration) -> Calibration:
        """Only the columns that both have are kept."""
        shared = [name for name in self.frame.columns if name in more.frame.columns]
        parts = [part.frame.select(shared) for part in (self, more) if len(part)]
        return Calibration(pl.concat(parts, rechunk=True)) if parts else self

    @cached_property
    def reference(self) -> Reference:
        return Reference(self.frame["score"].to_numpy(), self.frame["hit"].to_numpy())

    @property
    def reused(self) -> Mask:
        return self.frame["reused"].to_numpy()

    @property
    def hashes(self) -> pl.DataFrame:
        return self.frame.select(row_hashes.COLUMNS)

    @property
    def drift_features(self) -> Matrix:
        return feature_matrix(self.frame)

    @property
    def inputs(self) -> Matrix:
        return _matrix(self.frame, _INPUT)

    @property
    def can_be_rescored(self) -> bool:
        return not len(self) or "smiles" in self.frame

    @property
    def numbers(self) -> dict[str, pl.Series]:
        kept = (column for column in self.frame if column.name.startswith(_NUMBER))
        return {column.name.removeprefix(_NUMBER): column for column in kept}


def feature_columns(features: Matrix) -> dict[str, pl.Series]:
    return _columns(features, _FEATURE)


def feature_matrix(frame: pl.DataFrame) -> Matrix:
    return _matrix(frame, _FEATURE)


def _columns(matrix: Matrix, prefix: str) -> dict[str, pl.Series]:
    return {f"{prefix}{place}": pl.Series(column) for place, column in enumerate(matrix.T)}


def _matrix(frame: pl.DataFrame, prefix: str) -> Matrix:
    columns = [column.to_numpy() for column in frame if column.name.startswith(prefix)]
    return np.array(columns, dtype=np.float32).reshape(len(columns), frame.height).T
