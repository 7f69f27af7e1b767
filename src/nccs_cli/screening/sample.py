"""A seeded, bounded sample of the candidates, which does not depend on how they were batched.

Each row draws a number by its position, and of n rows those below SIZE / n are the sample. A piece
need only send the rows that qualify so far, so what is sent grows with the logarithm of n.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from nccs_cli.stats.arrays import Counts, Floats, Mask, Matrix
from nccs_cli.stats.draws import Purpose, uniforms_at

SIZE = 5_000


@dataclass(frozen=True)
class Sample:
    draws: Floats
    positions: Counts
    scores: Floats
    features: Matrix

    def __len__(self) -> int:
        return len(self.draws)

    @classmethod
    def empty(cls, width: int) -> Sample:
        return cls(
            np.empty(0), np.empty(0, np.int64), np.empty(0), np.empty((0, width), np.float32)
        )

    @classmethod
    def draw(
        cls,
        seed: int,
        start: int,
        offsets: Counts,
        usable: Mask,
        scores: Floats,
        matrix: Matrix,
        features: list[int],
    ) -> Sample:
        """From the rows of one piece, which lie at `offsets` after position `start`."""
        length = int(offsets[-1]) + 1 if len(offsets) else 0
        draws = uniforms_at(seed, Purpose.SAMPLE, start, length)[offsets]
        rows = np.flatnonzero(usable & (draws * (start + length) <= SIZE))
        return cls(draws[rows], start + offsets[rows], scores[rows], matrix[rows][:, features])

    def merge(self, later: Sample, rows_so_far: int) -> Sample:
        both = {name: np.concatenate([own, vars(later)[name]]) for name, own in vars(self).items()}
        stays = both["draws"] * rows_so_far <= SIZE
        return Sample(**{name: values[stays] for name, values in both.items()})
