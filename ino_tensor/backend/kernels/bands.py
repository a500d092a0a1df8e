"""Products along the axes of an array, with banded matrices and with small dense ones.

A band of `rows` rows comes in groups of ROWS that share their columns.
Group g holds values[g·ROWS : (g + 1)·ROWS] in the columns from starts[g] on. The last group is the last ROWS rows.
"""

import numba
import numpy as np
from numba import types

from ino_tensor.backend.kernels.tiles import BLOCKS, INDICES, MATRIX, OPTIONS, ROWS, multiply, multiply_rows


@numba.njit((INDICES, MATRIX, MATRIX, types.float64[:, ::1]), **OPTIONS)
def _multiply(starts: np.ndarray, values: np.ndarray, block: np.ndarray, out: np.ndarray) -> None:
    for group in range(len(starts)):
        multiply_rows(values, block, out, ROWS * group, min(ROWS * group, len(out) - ROWS), starts[group], 0)


@numba.njit((INDICES, MATRIX, types.intp, BLOCKS), **OPTIONS)
def product(starts: np.ndarray, values: np.ndarray, rows: int, blocks: np.ndarray) -> np.ndarray:
    """Return band @ blocks[p] for every p."""
    out = np.empty((blocks.shape[0], rows, blocks.shape[2]))
    for p in range(blocks.shape[0]):
        _multiply(starts, values, blocks[p], out[p])
    return out


@numba.njit((INDICES, MATRIX, types.intp, MATRIX), **OPTIONS)
def product_last(starts: np.ndarray, values: np.ndarray, rows: int, array: np.ndarray) -> np.ndarray:
    """Return array @ bandᵀ, on transposed strips that stay in the cache."""
    count = array.shape[0]
    strip = count if count < 80 else 32
    out = np.empty((count, rows))
    source, target = np.empty((array.shape[1], strip)), np.empty((rows, strip))
    for start in range(0, count, strip):
        first = min(start, count - strip)
        for p in range(strip):
            for n in range(array.shape[1]):
                source[n, p] = array[first + p, n]
        _multiply(starts, values, source, target)
        for p in range(strip):
            for i in range(rows):
                out[first + p, i] = target[i, p]
    return out


@numba.njit((MATRIX, MATRIX, MATRIX), **OPTIONS)
def both_sides(left: np.ndarray, array: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return left @ array @ rightᵀ."""
    half, out = np.empty((len(left), array.shape[1])), np.empty((len(left), len(right)))
    multiply(left, array, half)
    multiply(half, np.ascontiguousarray(right.T), out)
    return out


@numba.njit((types.float64[:, ::1], INDICES, MATRIX, MATRIX), **OPTIONS)
def clip_rows(values: np.ndarray, rows: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """Clip values[i] to [low[rows[i]], high[rows[i]]] in place, without gathering those rows."""
    for i in range(len(values)):
        row = rows[i]
        for n in range(values.shape[1]):
            values[i, n] = min(max(values[i, n], low[row, n]), high[row, n])
