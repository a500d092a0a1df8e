"""Small matrix products, accumulated in vector registers.

At the sizes of a query, BLAS spends as long on packing its operands as on multiplying them, and plain loops store
every partial sum. LLVM is told the one thing that it does not find by itself: keep a tile of the result in registers.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

OPTIONS = {"cache": True, "nogil": True, "fastmath": {"contract"}}
VECTOR, MATRIX, BLOCKS = (types.Array(types.float64, ndim, "C", readonly=True) for ndim in (1, 2, 3))
INDICES = types.Array(types.int64, 1, "C", readonly=True)
ROWS = 4
LANES = 8 if binding.get_host_cpu_features().get("avx512f") else 4


def _tile(vectors: int) -> Any:
    """Return f(a, b, out, i, o, k, j): ROWS × vectors·LANES entries from out[o, j] on become a[i:] @ b[k:, j:]."""
    vector = ir.VectorType(ir.DoubleType(), LANES)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        a, b, out = (
            context.make_array(t)(context, builder, x) for t, x in zip(signature.args[:3], arguments, strict=False)
        )
        i, o, k, j = arguments[3:]

        def entry(array: Any, row: Any, column: Any, down: int = 0, across: int = 0) -> Any:
            start = builder.mul(builder.add(row, i.type(down)), builder.extract_value(array.shape, 1))
            return builder.gep(array.data, [builder.add(start, builder.add(column, i.type(across * LANES)))])

        def lanes(pointer: Any) -> Any:
            return builder.bitcast(pointer, vector.as_pointer())

        sums = {place: cgutils.alloca_once_value(builder, vector([0.0] * LANES)) for place in np.ndindex(ROWS, vectors)}
        with cgutils.for_range(builder, builder.extract_value(a.shape, 1)) as loop:
            row = builder.add(k, loop.index)
            right = [builder.load(lanes(entry(b, row, j, 0, c)), align=8, typ=vector) for c in range(vectors)]
            for (r, c), total in sums.items():
                left = builder.insert_element(vector(None), builder.load(entry(a, i, loop.index, r)), i.type(0))
                left = builder.shuffle_vector(left, left, ir.VectorType(ir.IntType(32), LANES)(None))
                term = builder.fmul(left, right[c], flags=["contract"])
                builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        for (r, c), total in sums.items():
            builder.store(builder.load(total), lanes(entry(out, o, j, r, c)), align=8)

    @intrinsic
    def tile(context: Any, a: Any, b: Any, out: Any, i: Any, o: Any, k: Any, j: Any) -> Any:
        return types.void(a, b, out, *[types.intp] * 4), generate

    return tile


_WIDE, _NARROW = _tile(3), _tile(1)


@numba.njit((MATRIX, MATRIX, types.float64[:, ::1], *[types.intp] * 4), **OPTIONS)
def multiply_rows(a: np.ndarray, b: np.ndarray, out: np.ndarray, source: int, target: int, first: int, j: int) -> None:
    """Set ROWS rows from out[target] on to a[source:] @ b[first:], from column j on. The last tile overlaps."""
    columns = out.shape[1]
    while j + 3 * LANES <= columns:
        _WIDE(a, b, out, source, target, first, j)
        j += 3 * LANES
    while j < columns and columns >= LANES:
        _NARROW(a, b, out, source, target, first, min(j, columns - LANES))
        j += LANES
    for n in range(j, columns):
        for i in range(ROWS):
            total = 0.0
            for k in range(a.shape[1]):
                total += a[source + i, k] * b[first + k, n]
            out[target + i, n] = total


@numba.njit((MATRIX, MATRIX, types.float64[:, ::1]), **OPTIONS)
def multiply(a: np.ndarray, b: np.ndarray, out: np.ndarray) -> None:
    """Set out = a @ b."""
    if len(a) < ROWS:
        np.dot(a, b, out)
        return
    for start in range(0, len(a), ROWS):
        row = min(start, len(a) - ROWS)
        multiply_rows(a, b, out, row, row, 0, 0)
