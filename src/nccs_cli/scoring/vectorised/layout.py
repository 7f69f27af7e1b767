"""A forest as flat arrays, for the scorer.

The thresholds of one feature cut its values into *cells*, and every node treats the values of one
cell alike. So the scorer finds each value's cell once, and looks up a byte for it in each of the
feature's *lanes*. A node sends a row right when `(byte & mask) > cut`. One lane serves up to 254
thresholds as a rank, or up to eight other tests (categories, zero as missing) as bits.

A cell's bytes come from applying LightGBM's own rule to one value of that cell, which is why the
scores are LightGBM's to the bit.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nccs_cli.scoring.forest import Forest
from nccs_cli.stats.arrays import Counts, Floats, Mask

Singles = NDArray[np.float32]
Bytes = NDArray[np.uint8]

MOST_LEAVES = 32
TREES_PER_GROUP = 4

# Bits of LightGBM's `decision_type`, and the magnitude up to which it reads a value as zero.
_CATEGORICAL, _DEFAULT_LEFT, _MISSING = 1, 2, 12
_ZERO_IS_MISSING, _NAN_IS_MISSING = 4, 8
_ZERO = np.float32(1e-35)
_RANKS_PER_LANE = 254
_READ_AHEAD = 32  # the scorer loads a whole table of edges, even at the end of the array


class Layout(NamedTuple):
    """Each `*_starts` array has one more entry than there are features, lanes or trees."""

    features: Counts
    edge_starts: Counts
    edges: Singles  # for each feature 2ⁿ − 1 edges by level of search; its cell 2ⁿ is for NaN
    lane_starts: Counts
    byte_starts: Counts
    lane_bytes: Bytes
    node_starts: Counts
    node_lanes: NDArray[np.uint32]
    node_tests: Bytes  # per node: mask, cut, the leaf that it splits, and the new leaf
    leaf_values: Floats  # one row per tree


@dataclass(frozen=True)
class _Nodes:
    """Every node of the forest, in order."""

    thresholds: Floats
    kinds: Counts
    categories: dict[int, Counts]


class _Lane(NamedTuple):
    bytes: Bytes
    nodes: Counts
    masks: Counts | int
    cuts: Counts | int


def lay_out(forest: Forest) -> Layout:
    """The trees are made up to whole groups with empty ones, which add nothing."""
    leaves = forest.column("num_leaves").astype(np.int64)
    if leaves.max() > MOST_LEAVES:
        raise ValueError(f"the scorer takes trees of at most {MOST_LEAVES} leaves")
    spare = -len(leaves) % TREES_PER_GROUP
    leaf_values = np.zeros((len(leaves) + spare, MOST_LEAVES))
    leaf_values[: len(leaves)][np.arange(MOST_LEAVES) < leaves[:, None]] = forest.column(
        "leaf_value"
    )
    node_starts = _starts(np.append(leaves - 1, [0] * spare).astype(np.int64))
    nodes = _nodes(forest, node_starts)
    split_features = forest.column("split_feature").astype(np.int64)
    features = np.unique(split_features)
    node_lanes = np.zeros(len(split_features), dtype=np.uint32)
    tests = np.zeros((len(split_features), 4), dtype=np.uint8)
    tests[:, 2], tests[:, 3] = _leaves_split_and_made(forest, node_starts)

    edges: list[Singles] = []
    lanes: list[Bytes] = []
    lane_starts = [0]
    for feature in features:
        own = np.flatnonzero(split_features == feature)
        edges.append(_edges(nodes, own))
        values = np.append(edges[-1], [np.inf, np.nan])
        for lane in _lanes(nodes, own, np.where(np.abs(values) <= _ZERO, 0, values)):
            node_lanes[lane.nodes] = len(lanes)
            tests[lane.nodes, 0], tests[lane.nodes, 1] = lane.masks, lane.cuts
            lanes.append(lane.bytes)
        lane_starts.append(len(lanes))
    return Layout(
        features,
        _starts([len(own) for own in edges]),
        np.concatenate([*map(_by_level, edges), np.zeros(_READ_AHEAD, np.float32)]),
        np.array(lane_starts),
        _starts([len(lane) for lane in lanes]),
        np.concatenate([np.empty(0, np.uint8), *lanes]),
        node_starts,
        node_lanes,
        tests,
        leaf_values,
    )


def _nodes(forest: Forest, node_starts: Counts) -> _Nodes:
    thresholds = forest.column("threshold")
    kinds = forest.column("decision_type").astype(np.int64)
    categories = {}
    for node in np.flatnonzero(kinds & _CATEGORICAL).tolist():
        tree = forest.trees[int(np.searchsorted(node_starts, node, side="right")) - 1]
        first, last = map(int, tree["cat_boundaries"].split()[int(thresholds[node]) :][:2])
        words = np.array(tree["cat_threshold"].split()[first:last], dtype="<u4")
        categories[node] = np.flatnonzero(np.unpackbits(words.view(np.uint8), bitorder="little"))
    return _Nodes(thresholds, kinds, categories)


def _leaves_split_and_made(forest: Forest, node_starts: Counts) -> tuple[Counts, Counts]:
    """LightGBM's node k split one leaf, which kept its number on the left, and made leaf k + 1."""
    first = np.repeat(node_starts[:-1], np.diff(node_starts))
    left = forest.column("left_child").astype(np.int64)
    leftmost = left.copy()
    while (inner := leftmost >= 0).any():
        leftmost[inner] = left[first[inner] + leftmost[inner]]
    return ~leftmost, np.arange(len(left)) - first + 1


def _edges(nodes: _Nodes, own: Counts) -> Singles:
    """The largest 32-bit value of each cell but the last, padded for a binary search."""
    is_category = (nodes.kinds[own] & _CATEGORICAL) > 0
    limits: list[ArrayLike] = [
        nodes.thresholds[own[~is_category]],
        [np.nextafter(-float(_ZERO), -1), float(_ZERO)],
    ]
    if is_category.any():
        largest = max(nodes.categories[node].max(initial=0) for node in own[is_category])
        limits += [[-1.0], np.nextafter(np.arange(1.0, largest + 2), 0)]
    exact = np.concatenate(limits)
    with np.errstate(over="ignore"):
        rounded = exact.astype(np.float32)
    edges = np.unique(np.where(rounded > exact, np.nextafter(rounded, -np.float32("inf")), rounded))
    padding = 2 ** len(edges).bit_length() - 1 - len(edges)
    return np.append(edges, np.full(padding, np.inf, dtype=np.float32))


def _by_level(edges: Singles) -> Singles:
    """In the order that a binary search meets them: the median, the quartiles, and so on."""
    places = np.arange(1, len(edges) + 1)
    return edges[np.argsort(-(places & -places), kind="stable")]


def _lanes(nodes: _Nodes, own: Counts, values: Floats) -> Iterator[_Lane]:
    """`values` has one value of each cell, and ends with NaN."""
    kinds, thresholds = nodes.kinds[own], nodes.thresholds[own]
    is_plain = ((kinds & _CATEGORICAL) == 0) & ((kinds & _MISSING) != _ZERO_IS_MISSING)
    has_default = (kinds & _MISSING) == _NAN_IS_MISSING
    if has_default.any():
        nan_right = np.where(has_default, (kinds & _DEFAULT_LEFT) == 0, thresholds < 0)
        for side, stand_in in ((~nan_right, -np.inf), (nan_right, np.nan)):
            chosen = is_plain & side
            yield from _rank_lanes(own[chosen], thresholds[chosen], values[:-1], stand_in)
    else:
        yield from _rank_lanes(own[is_plain], thresholds[is_plain], values[:-1], 0.0)
    others = own[~is_plain]
    for start in range(0, len(others), 8):
        eight = others[start : start + 8]
        bits = np.array([_goes_right(nodes, node, values) for node in eight])
        packed = np.packbits(bits, axis=0, bitorder="little")[0]
        yield _Lane(packed, eight, 1 << np.arange(len(eight)), 0)


def _rank_lanes(own: Counts, thresholds: Floats, values: Floats, missing: float) -> Iterator[_Lane]:
    """A byte counts the thresholds below the value. NaN sorts as `missing`, and NaN sorts last."""
    distinct, places = np.unique(thresholds, return_inverse=True)
    ranks = np.searchsorted(distinct, np.append(values, missing), side="left")
    for start in range(0, len(distinct), _RANKS_PER_LANE):
        served = (places >= start) & (places < start + _RANKS_PER_LANE)
        lane = (ranks - start).clip(0, _RANKS_PER_LANE).astype(np.uint8)
        yield _Lane(lane, own[served], 255, places[served] - start)


def _goes_right(nodes: _Nodes, node: int, values: Floats) -> Mask:
    if nodes.kinds[node] & _CATEGORICAL:
        return ~np.isin(np.trunc(values), nodes.categories[node])
    is_missing = np.isnan(values) | (values == 0)
    default_right = not nodes.kinds[node] & _DEFAULT_LEFT
    return np.where(is_missing, default_right, values > nodes.thresholds[node])


def _starts(lengths: Counts | list[int]) -> Counts:
    return np.append(0, np.cumsum(lengths, dtype=np.int64))
