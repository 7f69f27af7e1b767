"""The kernel's compiled loops.

A BLAS product adds its terms in an order that depends on the shape of the batch. Here the vector
lanes run along the landmarks, so every sum has one order, whatever the batch or the processor.

Landmarks come in *spans*: `spans[n, f, j]` is feature f of the j-th landmark of span n. One span
stays in the cache while every row of the batch is compared with it.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from nccs_cli.scoring.compiled import compiled
from nccs_cli.stats.arrays import Floats, Matrix

Bytes = NDArray[np.uint8]

_ONE = np.float32(1)


@intrinsic  # type: ignore[untyped-decorator]
def _shared_bits(_typing: Any, first: Any, second: Any) -> Any:
    """The popcount of `first & second`, in their own type. numba's `&` would widen them."""
    return first(first, second), lambda _, builder, __, both: builder.ctpop(builder.and_(*both))


@compiled
def pack_counts(counts: Matrix, codes: Bytes, packed: Bytes) -> None:
    """`packed = codes[counts]`, where it starts at zero and most counts are zero."""
    for column in range(counts.shape[1]):
        for row in range(len(counts)):
            if counts[row, column] > 0:
                packed[row, column] = codes[int(min(counts[row, column], len(codes) - 1))]


@compiled
def add_tanimoto(rows: Bytes, spans: Bytes, sizes: Matrix, weight: Any, sums: Matrix) -> None:
    """Add `weight` times each row's similarity to each landmark, which has `sizes` bits set.

    Fingerprints are sparse, so only the bytes of a row that are not zero are visited, four at a
    time. Whole words would bring along seven bytes of zeros for most of them.
    """
    span = spans.shape[2]
    places = np.zeros((len(rows), rows.shape[1] + 4), np.uint16)
    found = np.zeros(places.shape, np.uint8)
    counts, row_sizes = np.zeros(len(rows), np.int64), np.zeros(len(rows), np.float32)
    for row in range(len(rows)):
        for place, byte in enumerate(rows[row]):
            if byte:
                places[row, counts[row]], found[row, counts[row]] = place, byte
                counts[row] += 1
                row_sizes[row] += _shared_bits(byte, byte)
    shared = np.empty(span, np.uint16)
    for number, block in enumerate(spans):
        own_sizes = sizes[number * span : (number + 1) * span]
        for row in range(len(rows)):
            shared[:] = 0
            for step in range(0, counts[row], 4):
                at, x = places[row, step:], found[row, step:]
                a, b, c, d, p, q, r, s = x[0], x[1], x[2], x[3], at[0], at[1], at[2], at[3]
                for j in range(span):
                    low = _shared_bits(a, block[p, j]) + _shared_bits(b, block[q, j])
                    high = _shared_bits(c, block[r, j]) + _shared_bits(d, block[s, j])
                    shared[j] += np.uint8(low + high)
            size, out = row_sizes[row], sums[row, number * span :]
            for j in range(len(own_sizes)):
                both = np.float32(shared[j])
                out[j] += weight * (both / max(size + own_sizes[j] - both, _ONE))


@compiled
def add_closeness(rows: Matrix, spans: Matrix, weight: Any, sums: Matrix) -> None:
    """Add `weight` / (1 + squared distance) to each landmark. Features come in fours."""
    span = spans.shape[2]
    squares = np.empty(span, np.float32)
    for number, block in enumerate(spans):
        for row in range(len(rows)):
            squares[:] = 1
            for step in range(0, len(block), 4):
                x, v = rows[row, step:], block[step:]
                a, b, c, d = x[0], x[1], x[2], x[3]
                for j in range(span):
                    p, q, r, s = a - v[0, j], b - v[1, j], c - v[2, j], d - v[3, j]
                    squares[j] += (p * p + q * q) + (r * r + s * s)
            out = sums[row, number * span : (number + 1) * span]
            for j in range(len(out)):
                out[j] += weight / squares[j]


@compiled
def add_products(rows: Matrix, weights: Floats, sums: Floats) -> None:
    """`sums += rows @ weights.T`, in double precision."""
    for row in range(len(rows)):
        for output in range(len(weights)):
            total = 0.0
            for j in range(rows.shape[1]):
                total += rows[row, j] * weights[output, j]
            sums[row, output] += total


@compiled
def add_squared_products(rows: Matrix, tiles: Matrix, sums: Floats) -> None:
    """Add the squared length of each row of `rows @ U`, for an upper triangular U.

    `tiles` has the square blocks of U that are not all zero, column by column. Their side is a
    multiple of 8, and the width of `rows` is a multiple of that.
    """
    side, tile = tiles.shape[1], 0
    products = np.empty((len(rows), side), np.float32)
    for last in range(0, rows.shape[1], side):
        products[:] = 0
        for first in range(0, last + 1, side):
            for step in range(0, side, 8):
                u = tiles[tile, step:]
                for row in range(len(rows)):
                    out, x = products[row], rows[row, first + step :]
                    a, b, c, d, e, f, g, h = x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7]
                    for j in range(side):
                        low = (a * u[0, j] + b * u[1, j]) + (c * u[2, j] + d * u[3, j])
                        high = (e * u[4, j] + f * u[5, j]) + (g * u[6, j] + h * u[7, j])
                        out[j] += low + high
            tile += 1
        for row in range(len(rows)):
            for j in range(side):
                sums[row] += np.float64(products[row, j]) * products[row, j]
