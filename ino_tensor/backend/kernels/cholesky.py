"""The small symmetric solve of a query, straight from the packed row of its table."""

import numba
import numpy as np
from numba import types

from ino_tensor.backend.kernels.tiles import MATRIX, REORDERING, ROWS, VECTOR, multiply_rows

LARGEST = 160
"""Past this size LAPACK is faster."""


@numba.njit((VECTOR, types.intp), **REORDERING)
def solve_packed(entries: np.ndarray, size: int) -> np.ndarray | None:
    """Solve A x = b, where `entries` lists the upper triangle of A by rows and then b; None if A is not positive.

    A = UᵀU is factored ROWS rows at a time. b rides along as a last column, which makes the forward substitution.
    """
    upper, known = np.zeros((size, size + 1)), np.zeros((ROWS, size + 1))
    scratch, start = np.zeros(ROWS * size), 0
    for first in range(0, size, ROWS):
        count, columns = min(ROWS, size - first), scratch[: ROWS * first].reshape(ROWS, first)
        for k in range(first):
            for r in range(count):
                columns[r, k] = upper[k, first + r]
        multiply_rows(columns, upper, known, 0, 0, 0, first, first)
        for i in range(first, first + count):
            row, given, earlier = upper[i, i:], entries[start : start + size - i], known[i - first, i:]
            for n in range(len(given)):
                row[n] = given[n] - earlier[n]
            row[-1], start = entries[len(entries) - size + i] - earlier[-1], start + len(given)
            for k in range(first, i):
                above, scale = upper[k, i:], upper[k, i]
                for n in range(len(row)):
                    row[n] -= scale * above[n]
            if not row[0] > 0:
                return None
            scale = 1 / np.sqrt(row[0])
            for n in range(len(row)):
                row[n] *= scale
    solution = np.zeros(size)
    for i in range(size - 1, -1, -1):
        total = 0.0
        for n in range(size):
            total += upper[i, n] * solution[n]
        solution[i] = (upper[i, size] - total) / upper[i, i]
    return solution


@numba.njit((VECTOR, VECTOR, MATRIX, MATRIX, VECTOR), **REORDERING)
def weights(
    coordinates: np.ndarray, constant: np.ndarray, table: np.ndarray, selection: np.ndarray, lift: np.ndarray
) -> np.ndarray | None:
    """Return selection @ x + lift for the x that solves constant + coordinates @ table; None as for `solve_packed`.

    This is one call because each call gives up the interpreter's lock, and threads then wait to get it back.
    """
    entries = coordinates[: len(table)] @ table if len(table) else np.zeros(len(constant))
    entries += constant
    solution = solve_packed(entries, selection.shape[1])
    if solution is None:
        return None
    return selection @ solution + lift
