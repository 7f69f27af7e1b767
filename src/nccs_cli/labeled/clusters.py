"""Rows that belong together: series of molecules, and families among the picks."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from nccs_cli.labeled.neighbours import Points, distances, nearest
from nccs_cli.stats.arrays import Bits, Counts, Floats, Matrix

_SAME_SERIES = 0.4
_SPLITTING_ROUNDS = 4
_TELLING_COORDINATES, _DEPTH, _FEWEST_MEMBERS = 24, 3, 3
_LEAST_VARIANCE = 0.04  # of the largest


def cluster(bits: Bits, rng: np.random.Generator) -> Counts:
    """Series of molecules. Leaders are unlike each other, and each molecule joins the closest."""
    free, leaders = rng.permutation(len(bits)), []
    while len(free):
        leaders.append(free[0])
        free = free[1:][1 - distances(bits[free[:1]], bits[free[1:]]) < _SAME_SERIES]
    return nearest(bits, bits[leaders])[0]


def similar_together(points: Points) -> Counts:
    """An order in which similar points are neighbours, by splitting them in two again and again."""
    order, waiting = [], [np.arange(len(points))]
    while waiting:
        rows = waiting.pop()
        if len(rows) <= 2:
            order.append(rows)
            continue
        vectors = _unpacked(points[rows])
        is_first = _two_means(vectors[:, (vectors != vectors[0]).any(axis=0)].astype(np.float32))
        waiting += [rows[~is_first], rows[is_first]]
    return np.concatenate(order)


def towards_clusters(points: Points, usual: Points) -> Callable[[Points], Floats]:
    """A way to tell how far any rows lie from the `usual` ones, towards each cluster of `points`.

    It gives a column for each cluster. Only the coordinates in which the points stand out count,
    since among many others a small cluster would be lost.
    """
    known = _unpacked(usual)
    centre = known.mean(axis=0, dtype=np.float32)
    squares = np.einsum("ij,ij->j", known, known, dtype=np.float32) / len(known)
    variance = squares - centre**2
    # A bit or level that hardly any row has counts as one that a few have.
    spread = np.sqrt(variance.clip(_LEAST_VARIANCE * variance.max(initial=0) or 1))
    own = (_unpacked(points) - centre) / spread
    places = np.argsort(-(own**2).mean(axis=0), kind="stable")[:_TELLING_COORDINATES]
    own = own[:, places]
    parts, directions = [own], []
    for _ in range(_DEPTH):
        halves = [(part, _two_means(part)) for part in parts if len(part) >= 2 * _FEWEST_MEMBERS]
        parts = [half for part, first in halves for half in (part[first], part[~first])]
        directions += [_clear_mean(part) for part in parts if len(part) >= _FEWEST_MEMBERS]
    weights = np.reshape(directions, (-1, len(places))).T / spread[places, None]
    # Rounded, so that equal rows tie whatever the order in which the product adds.
    return lambda rows: (_unpacked(rows)[:, places] @ weights.astype(np.float64)).round(6)


def _clear_mean(vectors: Matrix) -> Matrix:
    """Each coordinate is shrunk by its standard error, so that chance alone points nowhere."""
    mean = vectors.mean(axis=0)
    return np.asarray(np.sign(mean) * (np.abs(mean) - len(vectors) ** -0.5).clip(0))


def _unpacked(points: Points) -> Points:
    return np.unpackbits(points, axis=1) if points.dtype == np.uint8 else points


def _two_means(vectors: Matrix) -> NDArray[np.bool_]:
    """Starts along the direction in which the rows vary most. Equal rows are cut in half."""
    centred = vectors - vectors.mean(axis=0)
    along = centred @ centred[(centred**2).sum(axis=1).argmax()]
    for _ in range(_SPLITTING_ROUNDS):
        along = centred @ (centred.T @ along)
        along /= np.abs(along).max() or 1
    is_first = along > 0
    for _ in range(_SPLITTING_ROUNDS):
        if is_first.all() or not is_first.any():
            break
        one, other = centred[is_first].mean(axis=0), centred[~is_first].mean(axis=0)
        is_first = centred @ (one - other) > (one @ one - other @ other) / 2
    return (
        is_first
        if 0 < is_first.sum() < len(vectors)
        else np.arange(len(vectors)) < len(vectors) // 2
    )
