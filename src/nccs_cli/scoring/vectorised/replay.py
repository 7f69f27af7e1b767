"""The vectorised forest scorer.

It replays the growth of each tree on many rows at once. Every row starts in leaf 0. For each node
in turn, the rows that are in the leaf it split, and that pass its test, move to the leaf it made.
With a byte per row that is a few vector instructions per node and no branches. Leaf values are
then added in float64 in tree order, as LightGBM adds them.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.extending import register_jitable

from nccs_cli.scoring.compiled import compiled
from nccs_cli.scoring.vectorised.intrinsics import WIDTH, add_leaves, at_root, descend, split, store
from nccs_cli.scoring.vectorised.layout import TREES_PER_GROUP, Bytes, Layout, Singles
from nccs_cli.stats.arrays import Floats

# Several vectors of rows are binned at a time, so that each feature is read in long runs.
_VECTORS = 4
_ROWS = _VECTORS * WIDTH
# An unsigned index spares numba the test for a negative one.
_index = np.uint64


@register_jitable(_nrt=False)
def _find_cells(values: Singles, edges: Singles, cells: Any) -> None:
    """A binary search for all values together, a level at a time, so that it has no branches."""
    for row in range(_ROWS):
        cells[row] = 0
    size = 1
    while size <= len(edges):
        descend(values, cells, _ROWS, edges[size - 1 :], size)
        size *= 2
    for row in range(_ROWS):
        cells[row] = size if np.isnan(values[row]) else cells[row]


@register_jitable(_nrt=False)
def _fill_lanes(forest: Layout, used: int, cells: Any, lanes: Bytes) -> None:
    lane_count = len(forest.byte_starts) - 1
    for lane in range(forest.lane_starts[used], forest.lane_starts[used + 1]):
        lookup = forest.lane_bytes[forest.byte_starts[lane] :]
        for vector in range(_VECTORS):
            filled, found = lanes[(vector * lane_count + lane) * WIDTH :], cells[vector * WIDTH :]
            for row in range(WIDTH):
                filled[row] = lookup[found[row]]


@register_jitable(_nrt=False)
def _add_trees(forest: Layout, lanes: Bytes, leaves: Bytes, sums: Floats) -> None:
    starts, tests = forest.node_starts, forest.node_tests
    for first in range(0, len(starts) - 1, TREES_PER_GROUP):
        most_nodes = 0
        for tree in range(first, first + TREES_PER_GROUP):
            reached = at_root()
            for node in range(_index(starts[tree]), _index(starts[tree + 1])):
                lane = _index(forest.node_lanes[node]) * _index(WIDTH)
                mask, cut, old, new = tests[node, 0], tests[node, 1], tests[node, 2], tests[node, 3]
                reached = split(reached, lanes, lane, mask, cut, old, new)
            store(leaves, (tree - first) * WIDTH, reached)
            most_nodes = max(most_nodes, starts[tree + 1] - starts[tree])
        add_leaves(sums, leaves, forest.leaf_values[first], most_nodes + 1)


@register_jitable
def _aligned(length: int, dtype: Any) -> Any:
    spare = np.zeros(length + 64, dtype)
    return spare[np.int64(64 - spare.ctypes.data % 64) // spare.itemsize :]


@compiled
def score_rows(forest: Layout, columns: Singles, first: int, last: int, scores: Floats) -> None:
    """Fill `scores[first:last]`. `columns` has one row per feature."""
    lane_bytes = (len(forest.byte_starts) - 1) * WIDTH
    lanes = _aligned(_VECTORS * lane_bytes, np.uint8)
    values, cells = _aligned(_ROWS, np.float32), _aligned(_ROWS, np.uint32)
    leaves, sums = _aligned(TREES_PER_GROUP * WIDTH, np.uint8), _aligned(WIDTH, np.float64)
    for start in range(first, last, _ROWS):
        stop = min(start + _ROWS, last)
        for used, feature in enumerate(forest.features):
            for row, value in enumerate(columns[feature, start:stop]):
                values[_index(row)] = value
            edges = forest.edges[forest.edge_starts[used] : forest.edge_starts[used + 1]]
            _find_cells(values, edges, cells)
            _fill_lanes(forest, used, cells, lanes)
        for vector, row in enumerate(range(start, stop, WIDTH)):
            sums[:] = 0
            _add_trees(forest, lanes[vector * lane_bytes :], leaves, sums)
            for offset in range(min(WIDTH, stop - row)):
                scores[row + offset] = sums[offset]
