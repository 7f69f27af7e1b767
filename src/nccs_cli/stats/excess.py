"""Is some kind of row more common in one set than in another? Exact one-sided tests."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from nccs_cli.stats.arrays import Floats

Side = Literal["high", "low", "missing"]

_TAIL_SHARES = np.array([0.06, 0.1, 0.16, 0.25, 0.35, 0.5, 0.7, 0.9])


@dataclass(frozen=True)
class Share:
    """So many of so many rows."""

    count: int
    total: int

    @property
    def rate(self) -> float:
        return self.count / max(self.total, 1)


def chance_of_excess(ours: Share, theirs: Share) -> float:
    """Fisher's test: the chance that `ours` is so far above `theirs` if rows are exchangeable.

    It is the hypergeometric probability of at most `theirs.count`. The cost does not grow with
    `ours`, which may be billions of candidates.
    """
    marked = ours.count + theirs.count
    first, last = max(0, marked - ours.total), min(marked, theirs.total)
    x = np.arange(first, last, dtype=np.float64)
    ratios = (marked - x) * (theirs.total - x) / ((x + 1) * (ours.total - marked + x + 1))
    logs = np.append(0, np.log(ratios).cumsum())
    weights = np.exp(logs - logs.max())
    return float(weights[: theirs.count - first + 1].sum() / weights.sum())


@dataclass(frozen=True)
class Excess:
    """Our rows lie on one `side` of `cut` too often: a share `size` of them is unaccounted for."""

    column: int
    side: Side
    cut: float
    size: float
    chance: float


def crowded_tails(
    ours: Floats,
    theirs: Floats,
    *,
    level: float,
    material: float,
    among: int | None = None,
    ratio: float = 1,
    sides: Sequence[Side] = ("high", "low", "missing"),
) -> list[Excess]:
    """The tails of each column that hold too many of our rows, the surest first.

    An excess must be significant at `level` for all tails together, a `material` share of our
    rows, and `ratio` times their rate. If our rows were chosen from a larger number, and theirs
    were not chosen at all, `among` is that number.
    """
    if not len(ours) or not len(theirs):
        return []
    total = among or len(ours)
    tails = [
        (column, side, cut, Share(count, total), Share(others, len(theirs)))
        for column in range(ours.shape[1])
        for side in sides
        for cut, count, others in _tails(ours[:, column], theirs[:, column], side)
    ]
    found = []
    for column, side, cut, own, other in tails:
        size = (own.rate - other.rate) * total / len(ours)
        if size >= material and own.rate >= ratio * other.rate:
            found.append(Excess(column, side, cut, size, chance_of_excess(own, other)))
    # Tails that lean the other way need no part of the level, if the others pay double for that.
    # When our rows are `among` many, nearly all do.
    tests = min(len(tails), 2 * sum(own.rate > other.rate for *_, own, other in tails))
    return sorted((e for e in found if e.chance * tests <= level), key=lambda e: e.chance)


def _tails(ours: Floats, theirs: Floats, side: Side) -> Iterator[tuple[float, int, int]]:
    """Each cut, and how many of our values and of theirs reach it."""
    if side == "missing":
        if missing := int(np.isnan(ours).sum()):
            yield np.nan, missing, int(np.isnan(theirs).sum())
        return
    sign = -1 if side == "high" else 1
    own, other = (np.sort(sign * values[~np.isnan(values)]) for values in (ours, theirs))
    beyond_theirs = np.searchsorted(own, other[0]) if len(other) else 0
    places = np.append(_TAIL_SHARES * len(own), max(beyond_theirs - 1, 0)).astype(int)
    for cut in np.unique(own[places]) if len(own) else ():
        count, others = (int(np.searchsorted(v, cut, side="right")) for v in (own, other))
        if count < len(ours) or others < len(theirs):
            yield float(sign * cut), count, others
