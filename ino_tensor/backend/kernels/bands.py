"""Products along the axes of an array, with banded matrices and with small dense ones.

A band of `rows` rows comes in groups of equal size that share their columns. Group g holds values[g] in the depths[g]
columns from starts[g] on. The last group is the last rows, and may overlap the one before.
"""

import numba
import numpy as np
from numba import types

from ino_tensor.backend.kernels.tiles import (
    BLOCKS,
    INDICES,
    MATRIX,
    OPTIONS,
    PANEL,
    ROWS,
    multiply,
    multiply_rows,
    panel_tile,
)

Groups = tuple[np.ndarray, np.ndarray, np.ndarray, int]  # starts, depths, values and rows
_GROUPS, _OUT = types.Tuple((INDICES, INDICES, BLOCKS, types.intp)), types.float64[:, ::1]
STRIP = 96
"""Columns of a plane that `weighted` takes at a time, so that its work stays in the cache."""


@numba.njit((_GROUPS, MATRIX, _OUT), **OPTIONS)
def _from_right(band: Groups, array: np.ndarray, out: np.ndarray) -> None:
    starts, depths, values, rows = band
    stacked = values.reshape(-1, PANEL)
    for start in range(0, len(array), ROWS):
        i = min(start, len(array) - ROWS)
        for g in range(len(starts)):
            places = (i, starts[g], g * values.shape[1], 0, i, min(PANEL * g, rows - PANEL))
            panel_tile(array, stacked, out, places, depths[g], None)


@numba.njit((_GROUPS, BLOCKS), **OPTIONS)
def product(band: Groups, blocks: np.ndarray) -> np.ndarray:
    """Return band @ blocks[p] for every p, with groups of ROWS."""
    starts, depths, values, rows = band
    out, stacked = np.empty((blocks.shape[0], rows, blocks.shape[2])), values.reshape(-1, values.shape[2])
    for p in range(len(blocks)):
        block, target = blocks[p], out[p]
        for g in range(len(starts)):
            multiply_rows(stacked, block, target, ROWS * g, min(ROWS * g, rows - ROWS), starts[g], 0, depths[g])
    return out


@numba.njit((_GROUPS, MATRIX), **OPTIONS)
def product_last(band: Groups, array: np.ndarray) -> np.ndarray:
    """Return array @ bandᵀ for an array of at least ROWS rows, with groups of PANEL that are each transposed."""
    out = np.empty((len(array), band[3]))
    _from_right(band, array, out)
    return out


@numba.njit([(_GROUPS, MATRIX, _OUT, *[types.intp] * 3, scales) for scales in (MATRIX, types.none)], **OPTIONS)
def _strip(
    band: Groups, array: np.ndarray, out: np.ndarray, source: int, target: int, width: int, scales: np.ndarray | None
) -> None:
    """Set `width` columns from out[:, target] on to (scales * (band @ array))[:, source:], in whole panels."""
    starts, depths, values, rows = band
    stacked = values.reshape(-1, values.shape[2])
    for g in range(len(starts)):
        row = min(ROWS * g, rows - ROWS)
        for n in range(0, width, PANEL):
            panel_tile(stacked, array, out, (ROWS * g, 0, starts[g], source + n, row, target + n), depths[g], scales)


@numba.njit((_GROUPS, _GROUPS, _GROUPS, _GROUPS, BLOCKS, BLOCKS), **OPTIONS)
def weighted(
    left: Groups, right: Groups, left_back: Groups, right_back: Groups, weights: np.ndarray, planes: np.ndarray
) -> np.ndarray:
    """Return left_back @ (weights[p] * (left @ planes[p] @ rightᵀ)) @ right_backᵀ for every p.

    The last two axes of both arrays have at least PANEL entries.
    """
    (count, rows, _), (_, points, columns) = planes.shape, weights.shape
    out, half, done = np.empty(planes.shape), np.empty((rows, columns)), np.empty((rows, columns))
    step = min(STRIP, columns - columns % PANEL)
    strip = np.empty((points, step))
    for p in range(count):
        _from_right(right, planes[p], half)
        for start in range(0, columns, step):
            width = min(step, columns - start + (start - columns) % PANEL)
            first = min(start, columns - width)
            _strip(left, half, strip, first, 0, width, weights[p])
            _strip(left_back, strip, done, 0, first, width, None)
        _from_right(right_back, done, out[p])
    return out


@numba.njit((MATRIX, MATRIX, MATRIX), **OPTIONS)
def both_sides(left: np.ndarray, array: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return left @ array @ rightᵀ."""
    half, out = np.empty((len(left), array.shape[1])), np.empty((len(left), len(right)))
    multiply(left, array, half)
    multiply(half, np.ascontiguousarray(right.T), out)
    return out


@numba.njit((types.float64[:, ::1], MATRIX, INDICES, INDICES, INDICES), **OPTIONS)
def clip(values: np.ndarray, array: np.ndarray, rows: np.ndarray, columns: np.ndarray, corners: np.ndarray) -> None:
    """Clip values[i, n], in place, to the range of array[rows[i] + (0 or 1), columns[n] + corners]."""
    count = array.shape[1] - corners.max()
    least, most, low, high = np.empty(count), np.empty(count), np.empty(len(columns)), np.empty(len(columns))
    for i in range(len(values)):
        if i == 0 or rows[i] != rows[i - 1]:
            least[:], most[:] = np.inf, -np.inf
            for corner in corners:
                above, below = array[rows[i], corner:], array[rows[i] + 1, corner:]
                for n in range(count):
                    least[n], most[n] = min(least[n], above[n], below[n]), max(most[n], above[n], below[n])
            for n in range(len(columns)):
                low[n], high[n] = least[np.uintp(columns[n])], most[np.uintp(columns[n])]
        for n in range(len(columns)):
            values[i, n] = min(max(values[i, n], low[n]), high[n])
