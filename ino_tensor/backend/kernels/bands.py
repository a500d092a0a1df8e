"""Products with a banded matrix of `rows` rows, given in groups of ROWS that share their columns.

Group g holds values[g·ROWS : (g + 1)·ROWS] in the columns from starts[g] on. The last group is the last ROWS rows.
"""

import numba
import numpy as np
from numba import types

from ino_tensor.backend.kernels.tiles import BLOCKS, INDICES, MATRIX, OPTIONS, ROWS, multiply_rows


@numba.njit((INDICES, MATRIX, MATRIX, types.float64[:, ::1]), **OPTIONS)
def _multiply(starts: np.ndarray, values: np.ndarray, block: np.ndarray, out: np.ndarray) -> None:
    for group in range(len(starts)):
        multiply_rows(values, block, out, ROWS * group, min(ROWS * group, len(out) - ROWS), starts[group])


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
