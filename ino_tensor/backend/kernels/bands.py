"""Products with a banded matrix, whose row i holds values[i] in the columns from starts[i] on."""

import numba
import numpy as np
from numba import types

_OPTIONS = {"cache": True, "nogil": True, "fastmath": {"contract"}}
_INDICES = types.Array(types.int64, 1, "C", readonly=True)
_MATRIX = types.Array(types.float64, 2, "C", readonly=True)
_BLOCKS = types.Array(types.float64, 3, "C", readonly=True)


@numba.njit((_INDICES, _MATRIX, _MATRIX, types.float64[:, ::1]), **_OPTIONS)
def _accumulate(starts: np.ndarray, values: np.ndarray, block: np.ndarray, out: np.ndarray) -> None:
    """Set out = band @ block, four rows of the block at a time so that `out` is written less often."""
    width, length = values.shape[1], block.shape[1]
    for i in range(values.shape[0]):
        for n in range(length):
            out[i, n] = 0.0
        for j in range(0, width - 3, 4):
            row = starts[i] + j
            a, b, c, d = values[i, j], values[i, j + 1], values[i, j + 2], values[i, j + 3]
            for n in range(length):
                out[i, n] += a * block[row, n] + b * block[row + 1, n] + c * block[row + 2, n] + d * block[row + 3, n]
        for j in range(width - width % 4, width):
            row, a = starts[i] + j, values[i, j]
            for n in range(length):
                out[i, n] += a * block[row, n]


@numba.njit((_INDICES, _MATRIX, _BLOCKS), **_OPTIONS)
def product(starts: np.ndarray, values: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    """Return band @ blocks[p] for every p."""
    out = np.empty((blocks.shape[0], values.shape[0], blocks.shape[2]))
    for p in range(blocks.shape[0]):
        _accumulate(starts, values, blocks[p], out[p])
    return out


@numba.njit((_INDICES, _MATRIX, _MATRIX), **_OPTIONS)
def product_last(starts: np.ndarray, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return rows @ bandᵀ, on transposed tiles that stay in the cache."""
    count, tile = rows.shape[0], min(rows.shape[0], 32)
    out = np.empty((count, values.shape[0]))
    source, target = np.zeros((rows.shape[1], tile)), np.empty((values.shape[0], tile))
    for first in range(0, count, tile):
        size = min(tile, count - first)
        for p in range(size):
            for n in range(rows.shape[1]):
                source[n, p] = rows[first + p, n]
        _accumulate(starts, values, source, target)
        for p in range(size):
            for i in range(values.shape[0]):
                out[first + p, i] = target[i, p]
    return out
