"""The training rows, and the views of their responses that the recipes learn from."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nccs_cli.stats.arrays import Counts, Floats, Mask, Matrix
from nccs_cli.stats.metrics import mid_ranks

_LOGISTIC_DEVIATION = np.pi / np.sqrt(3)


@dataclass(frozen=True)
class TrainingSet:
    """`meets`, `distances` and `values` have one column for each condition of the target.

    `fingerprints` are the columns of the matrix that count a molecule's substructures, the Morgan
    counts first. `quick` are those that cost little to compute.
    """

    matrix: Matrix
    categorical: list[int]
    groups: Counts
    meets: Mask
    distances: Floats
    values: Floats
    fingerprints: tuple[range, ...] = ()
    quick: frozenset[int] = frozenset()

    def __len__(self) -> int:
        return len(self.matrix)

    def __getitem__(self, rows: Mask) -> TrainingSet:
        arrays = ("matrix", "groups", "meets", "distances", "values")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    @cached_property
    def hit(self) -> Mask:
        return np.asarray(self.meets.all(axis=1))

    @cached_property
    def distance(self) -> Floats:
        """The signed distance to the nearest edge, in standard deviations."""
        each = map(_filled, self.distances.T, self.meets.T)
        return np.asarray(np.min([d / (d.std() or 1) for d in each], axis=0))

    @cached_property
    def margin(self) -> Floats:
        """`distance` on the scale of ranks, where it has a standard deviation near 1.

        Outliers and skew, as in concentrations, then do no harm, and for whole-number responses
        the edge falls between two levels.
        """
        margins = []
        for distance, meets in zip(self.distances.T, self.meets.T, strict=True):
            places = mid_ranks(mid_ranks(_filled(distance, meets)) + meets)
            edge = np.clip(1 - meets.mean(), 0.25 / len(self), 1 - 0.25 / len(self))
            margins.append(np.log(places / (1 - places)) - np.log(edge / (1 - edge)))
        return np.asarray(np.min(margins, axis=0) / _LOGISTIC_DEVIATION)


def _filled(distance: Floats, meets: Mask) -> Floats:
    """A row with no distance, such as a label, gets the usual one for its side."""
    filled = distance.copy()
    for side, fallback in ((meets, 1.0), (~meets, -1.0)):
        known = distance[side & ~np.isnan(distance)]
        filled[side & np.isnan(distance)] = np.median(known) if len(known) else fallback
    return filled
