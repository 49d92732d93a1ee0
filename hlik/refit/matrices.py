"""Compiled: products and inverses of small matrices, in blocks that fit the vector registers.

Numba leaves such short loops scalar, and a call to BLAS costs more than a 10×10 triangle's sums.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from hlik.base import Array
from hlik.refit.compiling import compiled

ROWS, COLUMNS = 4, 8
_MATRIX, _BLOCK = types.float64[:, ::1], ir.VectorType(ir.DoubleType(), COLUMNS)


def padded(size: int) -> int:
    """Whole blocks: the kernels below read and write up to this length."""
    return -(-size // COLUMNS) * COLUMNS


def zeros(shape: int | tuple[int, ...]) -> Array:
    """Placed so that no block of a padded row straddles two cache lines."""
    size, block = int(np.prod(shape)), 8 * COLUMNS
    room = np.zeros(size + COLUMNS)
    start = -room.ctypes.data % block // 8
    return room[start : start + size].reshape(shape)


class _Blocks:
    """Writes LLVM code that treats ``COLUMNS`` neighbours in a row as one number."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def entry(self, matrix: Any, row: Any, column: Any) -> Any:
        array = self.context.make_array(_MATRIX)(self.context, self.builder, matrix)
        return cgutils.get_item_pointer(self.context, self.builder, _MATRIX, array, [row, column])

    def load(self, *place: Any) -> Any:
        return self.builder.load(self._pointer(*place), align=8)

    def store(self, value: Any, *place: Any) -> None:
        self.builder.store(value, self._pointer(*place), align=8)

    def times(self, number: Any, block: Any) -> Any:
        builder, index = self.builder, ir.IntType(32)
        first = builder.insert_element(_BLOCK(None), number, index(0))
        everywhere = builder.shuffle_vector(first, first, ir.VectorType(index, COLUMNS)(None))
        return builder.fmul(everywhere, block)

    def _pointer(self, *place: Any) -> Any:
        return self.builder.bitcast(self.entry(*place), _BLOCK.as_pointer())


@intrinsic
def _subtract_block(_: Any, to: Any, left: Any, right: Any, i: Any, c: Any, k: Any, n: Any) -> Any:
    """``to[i : i + ROWS, c : c + COLUMNS]`` loses ``left' right`` over ``n`` rows from ``k``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        blocks, (to, left, right, i, c, k, n) = _Blocks(context, builder), values
        rows = [builder.add(i, i.type(r)) for r in range(ROWS)]
        sums = [cgutils.alloca_once_value(builder, blocks.load(to, row, c)) for row in rows]
        with cgutils.for_range(builder, builder.add(k, n), start=k) as loop:
            across = blocks.load(right, loop.index, c)
            for row, total in zip(rows, sums, strict=True):
                product = blocks.times(builder.load(blocks.entry(left, loop.index, row)), across)
                builder.store(builder.fsub(builder.load(total), product), total)
        for row, total in zip(rows, sums, strict=True):
            blocks.store(builder.load(total), to, row, c)

    return types.void(*[_MATRIX] * 3, *[types.intp] * 4), generate


@intrinsic
def scale_block(_: Any, to: Any, source: Any, factor: Any, i: Any, c: Any) -> Any:
    """``to[i, c : c + COLUMNS]`` becomes ``factor`` times the same part of ``source``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        blocks, (to, source, factor, i, c) = _Blocks(context, builder), values
        blocks.store(blocks.times(factor, blocks.load(source, i, c)), to, i, c)

    return types.void(_MATRIX, _MATRIX, types.float64, types.intp, types.intp), generate


@compiled
def clear(matrix: Array) -> None:
    for k in range(matrix.size):
        matrix.flat[k] = 0.0


@compiled
def copy(source: Array, target: Array) -> None:
    for k in range(source.size):
        target.flat[k] = source.flat[k]


@compiled
def subtract_product(target: Array, left: Array, right: Array, rows: int, depth: int) -> None:
    """So many ``rows`` of ``target`` lose ``left[:depth]' right[:depth]``."""
    for i in range(0, rows, ROWS):
        for c in range(0, target.shape[1], COLUMNS):
            _subtract_block(target, left, right, i, c, 0, depth)


@compiled
def subtract_lower(target: Array, left: Array, right: Array, rows: int, depth: int) -> None:
    """The same where only the lower triangle is wanted."""
    for i in range(0, rows, ROWS):
        for c in range(0, i + ROWS, COLUMNS):
            _subtract_block(target, left, right, i, c, 0, depth)


@compiled
def sweep(matrix: Array, size: int, scales: Array, panels: Array) -> bool:
    """Invert in place from the lower triangle. ``scales`` holds each pivot's own scale.

    The matrix is positive definite, so there is no pivoting. ``ROWS`` pivots are swept out of their
    own rows first, and then out of all the others in one pass.
    """
    panel, rows, scaled, factors = panels[0], panels[1], panels[2], panels[3]
    width = matrix.shape[1]
    for k in range(0, size, ROWS):
        depth = min(ROWS, size - k)
        for t in range(depth):
            for c in range(k + t):
                panel[t, c] = matrix[k + t, c]
            for c in range(k + t, size):
                panel[t, c] = matrix[c, k + t]
        for t in range(depth):
            if not panel[t, k + t] > 1e-14 * scales[k + t]:
                return False
            reciprocal = 1 / panel[t, k + t]
            for s in range(ROWS):
                factors[t, s] = panel[s, k + t] if s < depth else 0.0
            for c in range(0, width, COLUMNS):
                scale_block(rows, panel, 1.0, t, c)
                scale_block(scaled, panel, reciprocal, t, c)
                _subtract_block(panel, factors, scaled, 0, c, t, 1)
                scale_block(panel, scaled, 1.0, t, c)
            for s in range(ROWS):
                panel[s, k + t] = factors[t, s] * reciprocal
            panel[t, k + t] = -reciprocal
        subtract_lower(matrix, rows, scaled, size, depth)
        for t in range(depth):
            for c in range(k + t):
                matrix[k + t, c] = panel[t, c]
            for c in range(k + t, size):
                matrix[c, k + t] = panel[t, c]
    for a in range(size):
        for c in range(a + 1):
            matrix[a, c] = matrix[c, a] = -matrix[a, c]
    return True
