"""How alike two rows are: Tanimoto on their fingerprints, plus closeness of their descriptors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nccs_cli.stats.arrays import Counts, Floats, Mask, Matrix

Bytes = NDArray[np.uint8]

# A count sets one bit of its byte for each step that it reaches. Tanimoto on those bits is then
# the min-max similarity of the counts, with large counts compressed.
_STEPS = (1, 2, 3, 4, 6, 9, 14, 20)
_CODES = (2 ** np.searchsorted(_STEPS, range(_STEPS[-1] + 1), side="right") - 1).astype(np.uint8)
_MOST_DEVIATIONS = 4
_SPAN = 1024


@dataclass(frozen=True, eq=False)
class Points:
    """Rows as the kernel sees them: fingerprints end to end, and scaled descriptors."""

    bits: Bytes
    values: Matrix

    def __len__(self) -> int:
        return len(self.bits)

    def __getitem__(self, rows: Counts | Mask | slice) -> Points:
        return Points(self.bits[rows], self.values[rows])


@dataclass(frozen=True, eq=False)
class Kernel:
    """A weighted sum: one term for each fingerprint, and a last one for all the descriptors.

    A fingerprint is a range of columns that hold counts. A descriptor is the number in one of
    `columns`, or, where `levels` is not NaN, whether that column holds that level.
    """

    fingerprints: Counts
    weights: Floats
    columns: Counts
    levels: Matrix
    centres: Matrix
    deviations: Matrix
    relevances: Matrix

    @property
    def counted(self) -> Counts:
        """The column behind each byte of `Points.bits`."""
        return np.array([c for start, stop in self.fingerprints for c in range(start, stop)], int)

    @property
    def parts(self) -> list[slice]:
        """Where each fingerprint lies in `Points.bits`."""
        stops = np.cumsum(np.diff(self.fingerprints))
        return [slice(*ends) for ends in zip([0, *stops], stops, strict=False)]

    def describe(self, matrix: Matrix) -> Points:
        """A missing descriptor counts as average, and an extreme one is drawn in."""
        from nccs_cli.scoring.kernel.loops import pack_counts

        bits = np.zeros((len(matrix), np.diff(self.fingerprints).sum()), np.uint8)
        for (start, stop), part in zip(self.fingerprints, self.parts, strict=True):
            pack_counts(matrix[:, start:stop], _CODES, bits[:, part])
        values = matrix[:, self.columns]
        values = np.where(np.isnan(self.levels), values, values == self.levels)
        with np.errstate(over="ignore"):
            standard = np.nan_to_num((values - self.centres) / self.deviations)
        return Points(bits, standard.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS) * self.relevances)


@dataclass(frozen=True, eq=False)
class Landmarks:
    """The training rows that other rows are compared with."""

    kernel: Kernel
    points: Points

    def similarities(self, rows: Points) -> Matrix:
        """One row for each of `rows`, and one column for each landmark."""
        from nccs_cli.scoring.kernel.loops import add_closeness

        sums = np.zeros((len(rows), len(self.points)), np.float32)
        *weights, last = self.kernel.weights
        for part, own, weight in zip(self.kernel.parts, self._fingerprints, weights, strict=True):
            own.add_similarities(rows.bits[:, part], weight, sums)
        add_closeness(_padded(rows.values, 4), self._values, np.float32(last), sums)
        return sums

    @cached_property
    def _fingerprints(self) -> list[Fingerprints]:
        return [Fingerprints(self.points.bits[:, part]) for part in self.kernel.parts]

    @cached_property
    def _values(self) -> Matrix:
        return _in_spans(_padded(self.points.values, 4))


class Fingerprints:
    """Rows of under 65,536 packed bits, laid out for many other rows to be compared with them."""

    def __init__(self, bits: Bytes) -> None:
        self._spans = _in_spans(bits)
        self._sizes = np.bitwise_count(bits).sum(axis=1).astype(np.float32)

    def tanimoto(self, bits: Bytes) -> Matrix:
        """One row for each row of `bits`. An empty fingerprint is like no other."""
        sums = np.zeros((len(bits), len(self._sizes)), np.float32)
        self.add_similarities(bits, 1, sums)
        return sums

    def add_similarities(self, bits: Bytes, weight: float, sums: Matrix) -> None:
        from nccs_cli.scoring.kernel.loops import add_tanimoto

        if bits.shape[1] != self._spans.shape[1]:
            raise ValueError("the fingerprints differ in length")
        add_tanimoto(_padded(bits, 1), self._spans, self._sizes, np.float32(weight), sums)


def _padded(rows: NDArray[Any], multiple: int) -> NDArray[Any]:
    """A copy, stored by row, and widened with zeros."""
    wider = np.zeros((len(rows), rows.shape[1] + -rows.shape[1] % multiple), rows.dtype)
    wider[:, : rows.shape[1]] = rows
    return wider


def _in_spans(rows: NDArray[Any]) -> NDArray[Any]:
    by_feature = _padded(rows.T, _SPAN)
    spans = by_feature.reshape(len(by_feature), by_feature.shape[1] // _SPAN, _SPAN)
    return np.ascontiguousarray(spans.swapaxes(0, 1))
