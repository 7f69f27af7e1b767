"""Distances between rows: for the checks, for `--explain`, and for clusters."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nccs_cli.scoring.kernel.similarity import Fingerprints
from nccs_cli.stats.arrays import Counts, Floats, Hashes, Matrix

# Packed bits of molecules, or the rows of a table as `Scale` gives them.
Points = NDArray[Any]

_PAIRS_AT_A_TIME = 2**20
_MOST_LEVELS, _FARTHEST = 20, 30
_FEW_DIMENSIONS, _CLOSE_TWIN = 4, 0.1


@dataclass(frozen=True)
class Scale:
    """Puts a table's features on one scale: standard deviations, and a column for each level."""

    centre: Floats
    spread: Floats
    levels: dict[int, int]
    with_gaps: Counts

    @classmethod
    def of(cls, features: Matrix, categorical: Collection[int]) -> Scale:
        values = np.ma.masked_invalid(features.astype(np.float64))
        most = values.max(axis=0).filled(0) if len(values) else np.zeros(features.shape[1])
        levels = {place: min(int(most[place]) + 1, _MOST_LEVELS) for place in categorical}
        spread = values.std(axis=0).filled(0)
        spread[[*levels]] = np.inf
        gaps = [p for p in np.flatnonzero(np.isnan(features).any(axis=0)) if p not in levels]
        spread = np.where(spread > 0, spread, 1)
        return cls(values.mean(axis=0).filled(0), spread, levels, np.array(gaps, dtype=np.int64))

    def __call__(self, features: Matrix) -> Matrix:
        """A squared distance is then the mean, over features, of the squared difference."""
        with np.errstate(invalid="ignore"):
            numbers = np.nan_to_num((features - self.centre) / self.spread)
        levels = [features[:, [place]] == np.arange(count) for place, count in self.levels.items()]
        parts = [
            numbers.clip(-_FARTHEST, _FARTHEST),
            np.isnan(features[:, self.with_gaps]),
            *levels,
        ]
        return np.asarray(np.hstack(parts) / np.sqrt(max(len(self.centre), 1)), dtype=np.float32)


def nearest(
    points: Points, among: Points, own: tuple[Counts, Hashes] | None = None
) -> tuple[Counts, Floats]:
    """For each point, the closest of `among` and its distance. For molecules that is 1 − Tanimoto.

    If the points are themselves in `among`, `own` has their places and the group of every row.
    Each then passes over itself and its group.
    """
    found, step = np.zeros(len(points), dtype=np.int64), max(_PAIRS_AT_A_TIME // len(among), 1)
    is_alone, closeness_of = np.zeros(len(points), dtype=bool), _closeness_to(among)
    for start in range(0, len(points), step):
        rows = slice(start, start + step)
        closeness = closeness_of(points[rows])
        places = np.arange(len(closeness))
        if own is not None:
            selves, groups = own[0][rows], own[1]
            closeness[places, selves] = -np.inf
            if (ours := groups[selves, None]).any():
                closeness[(ours == groups) & (ours != 0)] = -np.inf
        found[rows] = closeness.argmax(axis=1)
        is_alone[rows] = closeness[places, found[rows]] == -np.inf
    return found, np.where(is_alone, np.nan, distances(points, among[found]))


def nearest_other(among: Points, places: Counts, groups: Hashes) -> Floats:
    """The distance from some of the points to the closest one of another group."""
    return nearest(among[places], among, (places, groups))[1]


def close_twins(points: Points) -> Counts:
    """For each point of a table, the earlier ones that are far closer than is usual."""
    twins, places = np.zeros(len(points), dtype=np.int64), np.arange(len(points))
    if len(points) > 1:
        closest = nearest_other(points, places, np.zeros(len(points), np.uint64))
        limit = _CLOSE_TWIN * np.median(closest)
        for place in places[closest <= limit]:
            twins[place] = (distances(points[[place]], points[:place]) <= limit).sum()
    return twins


def _closeness_to(among: Points) -> Callable[[Points], Matrix]:
    """For each pair of some points and these, a number that falls as their distance grows."""
    if among.dtype == np.uint8:
        return Fingerprints(among).tanimoto
    # In few dimensions, neighbours lie too close together for single precision.
    among = among.astype(np.float64) if among.shape[1] <= _FEW_DIMENSIONS else among
    # One more column makes the product a·b − b·b/2, which saves a pass over all pairs.
    theirs = np.c_[among, np.einsum("ij,ij->i", among, among) / -2].T
    return lambda points: np.c_[points, np.ones(len(points), np.float32)] @ theirs


def distances(ours: Points, theirs: Points) -> Floats:
    """Row by row, and exactly 0 for equal rows."""
    if ours.dtype != np.uint8:
        return np.asarray(np.linalg.norm(ours.astype(np.float64) - theirs, axis=1))
    apart, either = (np.bitwise_count(b).sum(axis=1) for b in (ours ^ theirs, ours | theirs))
    return np.asarray(apart / np.maximum(either, 1))
