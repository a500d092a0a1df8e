import numpy as np
import pytest

from ino_tensor import backend


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 7, 8, 9, 23, 24, 25, 96, 159])
def test_the_packed_solve_equals_lapack_and_refuses_an_indefinite_matrix(size):
    random, solve = np.random.default_rng(size), backend.NUMPY.kernels("cholesky").solve_packed
    root, rhs = random.standard_normal((size, 2 * size)), random.standard_normal(size)
    matrix = root @ root.T
    np.testing.assert_allclose(
        solve(np.r_[matrix[np.triu_indices(size)], rhs], size), np.linalg.solve(matrix, rhs), rtol=1e-9
    )
    matrix[-1, -1] *= -1
    assert solve(np.r_[matrix[np.triu_indices(size)], rhs], size) is None


@pytest.mark.parametrize("rows", [1, 3, 4, 5, 13])
@pytest.mark.parametrize("columns", [1, 3, 4, 7, 8, 9, 13, 16, 17, 24, 25, 32, 33, 41, 65])
def test_tiles_cover_every_shape(rows, columns):
    left, middle, right = map(np.random.default_rng(0).standard_normal, [(rows, 6), (6, columns), (columns, columns)])
    np.testing.assert_allclose(
        backend.NUMPY.kernels("bands").both_sides(left, middle, right), left @ middle @ right.T, atol=1e-12
    )
