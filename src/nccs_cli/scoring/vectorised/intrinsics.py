"""The scorer's vector operations, as numba intrinsics.

numba has no vector type, and its auto-vectoriser keeps everything in memory. These operations are
written in LLVM's portable terms, which become AVX-512, AVX2 or NEON as the machine allows. The one
exception is looking values up in a small table, which AVX-512 can do inside its registers.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from nccs_cli.scoring.vectorised.layout import MOST_LEAVES, TREES_PER_GROUP

WIDTH = 256  # rows in one vector of leaves

_I8, _I32, _I64 = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_LEAVES = ir.VectorType(_I8, WIDTH)
_SINGLES, _DOUBLES = ir.VectorType(ir.FloatType(), 16), ir.VectorType(ir.DoubleType(), 8)


class _LeavesType(numba.types.Type):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__("Leaves")


@register_model(_LeavesType)
class _LeavesModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, leaves_type: Any) -> None:
        super().__init__(manager, leaves_type, _LEAVES)


class _Emitter:
    """An LLVM builder with a few helpers. `arguments` has each array as a pointer to its data."""

    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.has_permutes = "+avx512f" in context.codegen().magic_tuple()[2]
        self.arguments = [
            context.make_array(kind)(context, builder, value).data
            if isinstance(kind, numba.types.Array)
            else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

    def load(self, kind: Any, array: Any, offset: Any) -> Any:
        return self.builder.load(self._address(kind, array, offset), align=1)

    def store(self, vector: Any, array: Any, offset: Any) -> None:
        self.builder.store(vector, self._address(vector.type, array, offset), align=1)

    def repeat(self, byte: Any) -> Any:
        first = self.builder.insert_element(ir.Constant(_LEAVES, None), byte, _I32(0))
        everywhere = ir.Constant(ir.VectorType(_I32, WIDTH), None)
        return self.builder.shuffle_vector(first, first, everywhere)

    def table(self, kind: Any, array: Any, size: int | None) -> Callable[[Any], Any]:
        """A function from a vector of indices to `array[indices]`, given a limit on the indices."""
        if size is None or not self.has_permutes:
            return lambda indices: self._gather(kind, array, indices)
        starts = range(0, size, kind.count)
        registers = [self.load(kind, array, _I64(start)) for start in starts]
        return lambda indices: self._permute(registers, indices)

    def for_size(self, size: Any, limits: list[int], emit: Callable[[int | None], None]) -> None:
        """Emit a version for each limit, and run the smallest that covers `size`."""
        if not limits or not self.has_permutes:
            emit(None)
            return
        fits = self.builder.icmp_signed("<=", size, size.type(limits[0]))
        with self.builder.if_else(fits) as (small, large):
            with small:
                emit(limits[0])
            with large:
                self.for_size(size, limits[1:], emit)

    def _address(self, kind: Any, array: Any, offset: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(array, [offset]), kind.as_pointer())

    def _gather(self, kind: Any, array: Any, indices: Any) -> Any:
        builder, found = self.builder, ir.Constant(kind, None)
        for place in map(_I32, range(kind.count)):
            value = builder.load(builder.gep(array, [builder.extract_element(indices, place)]))
            found = builder.insert_element(found, value, place)
        return found

    def _permute(self, registers: list[Any], indices: Any) -> Any:
        builder, kind = self.builder, registers[0].type
        if len(registers) == 2:
            name = f"llvm.x86.avx512.vpermi2var.{'ps' if kind == _SINGLES else 'pd'}.512"
            signature = ir.FunctionType(kind, [kind, indices.type, kind])
            permute = cgutils.get_or_insert_function(builder.module, signature, name)
            return builder.call(permute, [registers[0], indices, registers[1]])
        half = len(registers) // 2
        bit = builder.and_(indices, indices.type([half * kind.count] * kind.count))
        low, high = (self._permute(part, indices) for part in (registers[:half], registers[half:]))
        return builder.select(builder.icmp_unsigned("==", bit, indices.type(None)), low, high)


@intrinsic
def at_root(_typing: Any) -> Any:
    """Leaf 0 for every row."""
    return _LeavesType()(), lambda *_: ir.Constant(_LEAVES, None)


@intrinsic
def split(
    _typing: Any, leaves: Any, lanes: Any, offset: Any, mask: Any, cut: Any, old: Any, new: Any
) -> Any:
    """`where((leaves == old) & ((lanes[offset:] & mask) > cut), new, leaves)`."""

    def emit(*call: Any) -> Any:
        out = _Emitter(*call)
        builder, (leaves, lanes, offset) = out.builder, out.arguments[:3]
        mask, cut, old, new = map(out.repeat, out.arguments[3:])
        passes = builder.icmp_unsigned(
            ">", builder.and_(out.load(_LEAVES, lanes, offset), mask), cut
        )
        moves = builder.and_(passes, builder.icmp_unsigned("==", leaves, old))
        return builder.select(moves, new, leaves)

    return leaves(leaves, lanes, offset, mask, cut, old, new), emit


@intrinsic
def store(_typing: Any, array: Any, offset: Any, leaves: Any) -> Any:
    """`array[offset:] = leaves`."""

    def emit(*call: Any) -> None:
        out = _Emitter(*call)
        array, offset, leaves = out.arguments
        out.store(leaves, array, offset)

    return numba.types.void(array, offset, leaves), emit


@intrinsic
def descend(_typing: Any, values: Any, cells: Any, rows: Any, edges: Any, size: Any) -> Any:
    """`cells[:rows] = 2 * cells + (values > edges[cells])`, for cells below `size`."""

    def emit(*call: Any) -> None:
        out = _Emitter(*call)
        builder, (values, cells, rows, edges, size) = out.builder, out.arguments

        def loop(limit: int | None) -> None:
            edge_of, kind = out.table(_SINGLES, edges, limit), ir.VectorType(_I32, _SINGLES.count)
            with cgutils.for_range_slice(builder, _I64(0), rows, _I64(kind.count)) as (row, _):
                cell = out.load(kind, cells, row)
                above = builder.fcmp_ordered(">", out.load(_SINGLES, values, row), edge_of(cell))
                out.store(
                    builder.add(builder.add(cell, cell), builder.zext(above, kind)), cells, row
                )

        out.for_size(size, [32, 64, 128], loop)

    return numba.types.void(values, cells, numba.int64, edges, numba.int64), emit


@intrinsic
def add_leaves(_typing: Any, sums: Any, leaves: Any, values: Any, size: Any) -> Any:
    """For each tree of a group in turn, `sums += values[tree][leaves[tree]]`."""

    def emit(*call: Any) -> None:
        out = _Emitter(*call)
        builder, (sums, leaves, values, size) = out.builder, out.arguments
        narrow, wide = (ir.VectorType(kind, _DOUBLES.count) for kind in (_I8, _I64))

        def loop(limit: int | None) -> None:
            starts = [builder.gep(values, [_I64(t * MOST_LEAVES)]) for t in range(TREES_PER_GROUP)]
            tables = [out.table(_DOUBLES, start, limit) for start in starts]
            with cgutils.for_range_slice(builder, _I64(0), _I64(WIDTH), _I64(wide.count)) as (
                row,
                _,
            ):
                total = out.load(_DOUBLES, sums, row)
                for tree, value_of in enumerate(tables):
                    reached = out.load(narrow, leaves, builder.add(row, _I64(tree * WIDTH)))
                    total = builder.fadd(total, value_of(builder.zext(reached, wide)))
                out.store(total, sums, row)

        out.for_size(size, [16, MOST_LEAVES], loop)

    return numba.types.void(sums, leaves, values, numba.int64), emit
