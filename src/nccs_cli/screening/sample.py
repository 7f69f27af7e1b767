"""A seeded, bounded sample of the candidates, which does not depend on how they were batched.

Each row draws a number by its position, and of n rows those below SIZE / n are the sample. A piece
need only send the rows that qualify so far, so what is sent grows with the logarithm of n.

The picks may be one candidate in a million, and are not known until the end. So each band of ranks
is also sampled on its own in the same way, which leaves a sample of the picks wherever they end.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nccs_cli.stats.arrays import Bits, Counts, Floats, Mask, Matrix

SIZE, SIZE_OF_A_BAND = 5_000, 1_000


@dataclass(frozen=True)
class Sample:
    """`features` are the drift features. `bits` has no columns unless the rows are molecules."""

    draws: Floats
    positions: Counts
    scores: Floats
    ranks: Counts
    features: Matrix
    bits: Bits

    def __len__(self) -> int:
        return len(self.draws)

    def __getitem__(self, rows: Mask | Counts) -> Sample:
        return Sample(**{name: values[rows] for name, values in vars(self).items()})

    def __add__(self, later: Sample) -> Sample:
        if not len(self):
            return later
        return Sample(**{n: np.concatenate([own, vars(later)[n]]) for n, own in vars(self).items()})

    @classmethod
    def empty(cls) -> Sample:
        reals, counts = np.empty(0), np.empty(0, np.int64)
        return cls(
            reals, counts, reals, counts, np.empty((0, 0), np.float32), np.empty((0, 0), np.uint8)
        )

    def of_all(self, rows_seen: int) -> Sample:
        return self[self.draws * rows_seen <= SIZE]

    def of_best(self, worst_rank: int, histogram: Counts, rows_seen: int) -> Sample:
        """A uniform sample of the candidates down to some rank."""
        limit = limits(histogram, rows_seen)[: worst_rank + 1].min()
        return self[(self.ranks <= worst_rank) & (self.draws <= limit)]

    def at_most(self, rows: int) -> Sample:
        return self[np.sort(np.argsort(self.draws, kind="stable")[:rows])]


def limits(histogram: Counts, rows_seen: int) -> Floats:
    """For each rank, the largest draw that is still in the sample. Bands grow fourfold."""
    bands = (np.frexp(np.arange(len(histogram)))[1] + 1) // 2
    own = SIZE_OF_A_BAND / np.bincount(bands, histogram).clip(1)[bands]
    return np.asarray(np.maximum(own, np.nextafter(SIZE / max(rows_seen, 1), np.inf)))
