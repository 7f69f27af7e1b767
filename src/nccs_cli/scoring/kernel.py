"""The vectorised forest scorer.

It replays the growth of each tree on many rows at once. Every row starts in leaf 0. For each node
in turn, the rows that are in the leaf it split, and that pass its test, move to the leaf it made.
With a byte per row that is a few vector instructions per node and no branches. Leaf values are
then added in float64 in tree order, as LightGBM adds them.

numba has no vector type, and its auto-vectoriser would keep the leaves in memory. So a small one is
defined here in LLVM's portable terms, which becomes AVX-512, AVX2 or NEON as the machine allows.
It lives in this file because numba's cache notices changes to this file alone.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, models, register_jitable, register_model

from nccs_cli.scoring.layout import Bytes, Layout, Singles
from nccs_cli.stats.arrays import Floats

_WIDTH = 256  # rows in one vector
_VECTORS = 4  # vectors binned at a time, so that each feature is read in long runs
_TREES = 4  # trees whose leaf values are added in one pass
_VECTOR = ir.VectorType(ir.IntType(8), _WIDTH)
_index = np.uint64  # unsigned, which spares numba the test for a negative index


class _VectorType(numba.types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("ByteVector")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector_type: Any) -> None:
        super().__init__(manager, vector_type, _VECTOR)


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _VECTOR.as_pointer())


def _repeat(builder: Any, byte: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), byte, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), _WIDTH), None)
    return builder.shuffle_vector(first, first, everywhere)


@intrinsic
def _at_root(_typing: Any) -> Any:
    """Leaf 0 for every row."""
    return _VectorType()(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic
def _split(
    _typing: Any, leaves: Any, lanes: Any, offset: Any, mask: Any, cut: Any, old: Any, new: Any
) -> Any:
    """`where((leaves == old) & ((lanes[offset:] & mask) > cut), new, leaves)`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        leaves = arguments[0]
        mask, cut, old, new = (_repeat(builder, byte) for byte in arguments[3:])
        lane = builder.load(_address(context, builder, signature.args[1], *arguments[1:3]), align=1)
        passes = builder.icmp_unsigned(">", builder.and_(lane, mask), cut)
        moves = builder.and_(passes, builder.icmp_unsigned("==", leaves, old))
        return builder.select(moves, new, leaves)

    return leaves(leaves, lanes, offset, mask, cut, old, new), emit


@intrinsic
def _store(_typing: Any, array: Any, offset: Any, leaves: Any) -> Any:
    """`array[offset:] = leaves`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature.args[0], *arguments[:2])
        builder.store(arguments[2], address, align=1)
        return context.get_dummy_value()

    return numba.types.void(array, offset, leaves), emit


@register_jitable(_nrt=False)
def _find_cells(values: Singles, edges: Singles, cells: Any) -> None:
    """A binary search for all values together, a step at a time, so that it has no branches."""
    step = np.uint32((len(edges) + 1) // 2)
    for row in range(len(values)):
        cells[row] = 0
    while step:
        for row in range(len(values)):
            cells[row] += step * (values[row] > edges[_index(cells[row] + step - np.uint32(1))])
        step = np.uint32(step >> 1)
    for row in range(len(values)):
        cells[row] = len(edges) + 1 if np.isnan(values[row]) else cells[row]


@register_jitable(_nrt=False)
def _fill_lanes(
    forest: Layout, columns: Singles, start: int, stop: int, cells: Any, lanes: Bytes
) -> None:
    lane_count = len(forest.byte_starts) - 1
    for used in range(len(forest.features)):
        edges = forest.edges[forest.edge_starts[used] : forest.edge_starts[used + 1]]
        _find_cells(columns[forest.features[used], start:stop], edges, cells)
        for lane in range(forest.lane_starts[used], forest.lane_starts[used + 1]):
            lookup = forest.lane_bytes[forest.byte_starts[lane] :]
            for vector in range(_VECTORS):
                filled = lanes[(vector * lane_count + lane) * _WIDTH :]
                found = cells[vector * _WIDTH :]
                for row in range(_WIDTH):
                    filled[row] = lookup[found[row]]


@register_jitable(_nrt=False)
def _add_trees(forest: Layout, lanes: Bytes, leaves: Bytes, sums: Floats) -> None:
    starts, tests, values = forest.node_starts, forest.node_tests, forest.leaf_values
    trees = len(starts) - 1
    for first in range(0, trees, _TREES):
        count = min(_TREES, trees - first)
        for tree in range(count):
            reached = _at_root()
            for node in range(_index(starts[first + tree]), _index(starts[first + tree + 1])):
                lane = _index(forest.node_lanes[node]) * _index(_WIDTH)
                mask, cut, old, new = tests[node, 0], tests[node, 1], tests[node, 2], tests[node, 3]
                reached = _split(reached, lanes, lane, mask, cut, old, new)
            _store(leaves, tree * _WIDTH, reached)
        # A tree has one more leaf than nodes, so its values start at first node + tree number.
        if count == _TREES:
            a, b = values[starts[first] + first :], values[starts[first + 1] + first + 1 :]
            c, d = values[starts[first + 2] + first + 2 :], values[starts[first + 3] + first + 3 :]
            for row in range(_WIDTH):
                partial = sums[row] + a[leaves[row]] + b[leaves[_WIDTH + row]]
                sums[row] = partial + c[leaves[2 * _WIDTH + row]] + d[leaves[3 * _WIDTH + row]]
        else:
            for tree in range(count):
                own = values[starts[first + tree] + first + tree :]
                for row in range(_WIDTH):
                    sums[row] += own[leaves[tree * _WIDTH + row]]


def _score(forest: Layout, columns: Singles, first: int, last: int, scores: Floats) -> None:
    lane_bytes = (len(forest.byte_starts) - 1) * _WIDTH
    spare = np.zeros(_VECTORS * lane_bytes + 64, dtype=np.uint8)
    lanes = spare[np.int64(64 - spare.ctypes.data % 64) :]
    cells = np.zeros(_VECTORS * _WIDTH, dtype=np.uint32)
    leaves = np.zeros(_TREES * _WIDTH, dtype=np.uint8)
    sums = np.zeros(_WIDTH)
    for start in range(first, last, _VECTORS * _WIDTH):
        stop = min(start + _VECTORS * _WIDTH, last)
        _fill_lanes(forest, columns, start, stop, cells, lanes)
        for vector, row in enumerate(range(start, stop, _WIDTH)):
            sums[:] = 0
            _add_trees(forest, lanes[vector * lane_bytes :], leaves, sums)
            for offset in range(min(_WIDTH, stop - row)):
                scores[row + offset] = sums[offset]


@cache
def _compiled(cached: bool) -> Callable[..., None]:
    return numba.njit(nogil=True, cache=cached)(_score)  # type: ignore[no-any-return]


def score_rows(forest: Layout, columns: Singles, first: int, last: int, scores: Floats) -> None:
    """Fill `scores[first:last]`. `columns` has one row per feature. Runs without the GIL."""
    try:
        _compiled(True)(forest, columns, first, last, scores)
    except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):
        # There is nowhere to keep compiled code, or what is kept there is unusable.
        _compiled(False)(forest, columns, first, last, scores)
