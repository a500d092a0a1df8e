"""Many banded solves of one shape, by LAPACK."""

import numpy as np
from scipy.linalg import get_lapack_funcs


def solve(columns: np.ndarray, coefficients: np.ndarray, rhs: np.ndarray, symmetric: bool) -> np.ndarray:
    """Return x[b] = (Σ_k coefficients[b, k] A_k)⁻¹ rhs[b], where columns[k, half + i − j, j] = A_k[i, j].

    A sum that is singular, or `symmetric` and not positive, gives NaN.
    """
    count, width, size = columns.shape
    half = width // 2
    stored = columns[:, half:] if symmetric else np.pad(columns, ((0, 0), (half, 0), (0, 0)))  # room for pivoting
    flat = stored.transpose(0, 2, 1).astype(rhs.dtype, order="C").reshape(count, -1)
    routine = get_lapack_funcs("pbsv" if symmetric else "gbsv", (rhs,))
    solution = np.empty(rhs.shape, rhs.dtype)
    for b, row in enumerate(coefficients):
        matrix = (row @ flat).reshape(size, -1).T
        if symmetric:
            *_, x, info = routine(matrix, rhs[b], lower=True, overwrite_ab=True)
        else:
            *_, x, info = routine(half, half, matrix, rhs[b], overwrite_ab=True)
        solution[b] = x if info == 0 else np.nan
    return solution
