"""The kernel's score: the log-odds that a row's predicted responses all fall in the target.

Only +, −, ×, ÷ and square roots are used. Processors agree on those to the bit, which they do not
on exponentials and logarithms, and a cluster's workers must score as the calibration rows were.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from io import BytesIO
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nccs_cli.runtime.cores import stop_if_abandoned
from nccs_cli.scoring.kernel.similarity import Kernel, Landmarks, Points
from nccs_cli.stats.arrays import Counts, Floats, Matrix

_TILE = 128
_ROWS_AT_ONCE = 256
_FARTHEST = 1000.0  # standard deviations
_LEAST_CHANCE = 1e-12


@dataclass(frozen=True, eq=False)
class GaussianProcess:
    """With k a row's similarities to the landmarks, its responses have means `coefficients @ k`.

    They share the variance `variances[1] − |k @ U|²`, or `variances[0]` if that is more, where
    `tiles` holds U. Without tiles, every row has the larger variance. `intervals` has one row for
    each part of the target: the response, and the low and high ends.
    """

    landmarks: Landmarks
    coefficients: Floats
    tiles: Matrix
    variances: Floats
    intervals: Floats

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GaussianProcess) and self.members("") == other.members("")

    @classmethod
    def load(cls, members: Mapping[str, bytes], folder: str) -> GaussianProcess:
        def arrays(kind: type) -> list[NDArray[Any]]:
            stored = (members[f"{folder}/{name}.npy"] for name in _array_fields(kind))
            return [np.lib.format.read_array(BytesIO(data), allow_pickle=False) for data in stored]

        process = cls(Landmarks(Kernel(*arrays(Kernel)), Points(*arrays(Points))), *arrays(cls))
        if not process._fits_together():
            raise ValueError("the arrays of the kernel do not fit together")
        return process

    def members(self, folder: str) -> dict[str, bytes]:
        """Plain arrays in NumPy's format."""
        members = {}
        for part in (self.landmarks.kernel, self.landmarks.points, self):
            for name in _array_fields(type(part)):
                np.save(stream := BytesIO(), getattr(part, name), allow_pickle=False)
                members[f"{folder}/{name}.npy"] = stream.getvalue()
        return members

    @property
    def columns(self) -> Counts:
        """The columns of the matrix that it reads."""
        return np.union1d(self.landmarks.kernel.columns, self.landmarks.kernel.counted)

    def score(self, matrix: Matrix) -> Floats:
        scores = np.empty(len(matrix))
        for first in range(0, len(matrix), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            scores[rows] = self._log_odds(*self.predict(matrix[rows]))
            stop_if_abandoned()
        return scores

    def predict(self, matrix: Matrix) -> tuple[Floats, Floats]:
        """The means of each row's responses, and their variance."""
        from nccs_cli.scoring.kernel.loops import add_products, add_squared_products

        similarities = self.landmarks.similarities(self.landmarks.kernel.describe(matrix))
        means, explained = np.zeros((len(matrix), len(self.coefficients))), np.zeros(len(matrix))
        add_products(similarities, self.coefficients, means)
        if len(self.tiles):
            padded = np.pad(similarities, [(0, 0), (0, -similarities.shape[1] % _TILE)])
            add_squared_products(padded, self.tiles, explained)
        return means, np.maximum(self.variances[1] - explained, self.variances[0])

    def gains(self, width: int) -> Floats:
        """Each column's rough share in how the means vary."""
        kernel, points = self.landmarks.kernel, self.landmarks.points
        gains, counted = np.zeros(width), kernel.counted
        for part, weight in zip(kernel.parts, kernel.weights, strict=False):
            present = points.bits[:, part] > 0
            slopes = np.array([np.einsum("i,ij->j", own, present) for own in self.coefficients])
            effects = (slopes**2).sum(axis=0) * present.var(axis=0)
            gains[counted[part]] = weight * effects / (effects.sum() or 1)
        effects = points.values.var(axis=0, dtype=np.float64)
        np.add.at(gains, kernel.columns, kernel.weights[-1] * effects / (1 + effects.sum()))
        return np.asarray(gains / (gains.sum() or 1))

    def _log_odds(self, means: Floats, variance: Floats) -> Floats:
        """The responses are taken to be independent, given the row."""
        deviation, chances = np.sqrt(variance), np.zeros(means.shape[::-1])
        for response, *ends in self.intervals:
            low, high = ((end - means[:, int(response)]) / deviation for end in ends)
            chances[int(response)] += _student_cdf(high) - _student_cdf(low)
        chance = np.ones(len(means))
        for own in chances:
            chance *= own.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)
        return _logarithm(chance / (1 - chance))

    def _fits_together(self) -> bool:
        """The compiled loops check no bounds."""
        kernel, points = self.landmarks.kernel, self.landmarks.points
        count, side = len(points), -(-len(points) // _TILE)
        return (
            points.bits.shape == (count, len(kernel.counted))
            and points.values.shape == (count, len(kernel.columns))
            and self.coefficients.shape[1:] == (count,)
            and self.tiles.shape in [(n, _TILE, _TILE) for n in (0, side * (side + 1) // 2)]
        )


def in_tiles(upper: Floats) -> Matrix:
    """The blocks of an upper triangular matrix that are on or above its diagonal, by column."""
    starts = range(0, len(upper), _TILE)
    corners = [(row, column) for column in starts for row in starts if row <= column]
    tiles = np.zeros((len(corners), _TILE, _TILE), np.float32)
    for tile, (row, column) in zip(tiles, corners, strict=True):
        block = upper[row : row + _TILE, column : column + _TILE]
        tile[: len(block), : block.shape[1]] = block
    return tiles


def _array_fields(kind: type) -> list[str]:
    return [field.name for field in fields(kind) if field.name != "landmarks"]


def _student_cdf(t: Floats) -> Floats:
    """With four degrees of freedom. Assays have heavier tails than the normal law."""
    t = t.clip(-_FARTHEST, _FARTHEST)
    x = t / np.sqrt(4 + t * t)
    return 0.5 + x * (3 - x * x) / 4


def _logarithm(values: Floats) -> Floats:
    """By the series ln m = 2(y + y³/3 + y⁵/5 + …), where y = (m − 1) / (m + 1)."""
    mantissas, exponents = np.frexp(values)
    y, series = (mantissas - 1) / (mantissas + 1), np.zeros(len(values))
    for odd in range(31, 0, -2):
        series = series * y * y + 2 / odd
    return np.asarray(series * y + exponents * 0.6931471805599453)
