import pickle

import numpy as np
import pytest
import scipy.sparse
import tensorly as tl

from ino_tensor import backend
from ino_tensor.errors import InputError
from ino_tensor.tensor import KroneckerSumOperator
from tests.tensor.systems import laplacian, matrix, random_cp, vector

SHAPE = (3, 4, 2)


def mixed(seed):
    """Each direction has a dense, a sparse and a diagonal factor."""
    rng = np.random.default_rng(seed)
    kinds = [
        lambda n: rng.normal(size=(n, n)),
        lambda n: scipy.sparse.coo_matrix(np.triu(rng.normal(size=(n, n)))),
        lambda n: rng.normal(size=n),
    ]
    terms, weights = [[kinds[(t + d) % 3](n) for d, n in enumerate(SHAPE)] for t in range(3)], rng.normal(size=3)
    return KroneckerSumOperator(terms, weights), matrix(terms, weights).toarray()


def test_algebra_matches_dense_matrices():
    (A, a), (B, b) = mixed(0), mixed(1)
    pairs = [(A, a), (A.T, a.T), (A + B, a + b), (A - B, a - b), (A @ B, a @ b), (np.float64(2) * A / 4, a / 2)]
    for operator, expected in [*pairs, (pickle.loads(pickle.dumps(A)), a)]:
        np.testing.assert_allclose(operator.to_dense(), expected, atol=1e-12)


def test_products_stay_on_the_backend_of_the_tensor(backend_name):
    be, (A, a), x = backend.get(backend_name), mixed(0), random_cp(SHAPE, 2)
    image = A @ backend.cp_tensor(be.asarray(x[0]), [be.asarray(factor) for factor in x[1]])
    full = A @ be.asarray(vector(x).reshape(SHAPE))
    assert backend.of(image.weights) is backend.of(full) is be
    np.testing.assert_allclose(vector(image), a @ vector(x), atol=1e-12)
    np.testing.assert_allclose(backend.to_numpy(full), (a @ vector(x)).reshape(SHAPE), atol=1e-12)


def test_rectangular_factors_and_scipy_operator():
    rng = np.random.default_rng(0)
    terms = [[rng.normal(size=(2, 3)), rng.normal(size=(5, 4))] for _ in range(2)]
    A, a, x, y = KroneckerSumOperator(terms), matrix(terms), random_cp((3, 4), 2), rng.normal(size=10)
    np.testing.assert_allclose(tl.cp_to_vec(A @ x), a @ vector(x))
    np.testing.assert_allclose(A.aslinearoperator() @ np.eye(12), a.toarray())
    np.testing.assert_allclose(A.aslinearoperator().rmatvec(y), a.T @ y)


def test_kronecker_sum_matches_scipy():
    a, b = laplacian(3, 0.2), laplacian(4)
    np.testing.assert_allclose(
        KroneckerSumOperator.kronecker_sum(a, b).to_dense(), scipy.sparse.kronsum(b, a).toarray()
    )


def test_equal_factors_are_stored_once():
    A = KroneckerSumOperator([[np.eye(2), np.ones(3)], [np.eye(2), np.arange(3)]])
    assert [len(direction) for direction in (A + A).factors] == [1, 2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: KroneckerSumOperator([]), "list of lists"),
        (lambda: KroneckerSumOperator([np.eye(2), np.eye(2)]), "list of lists"),
        (lambda: KroneckerSumOperator([[np.eye(2)], [np.eye(2), np.eye(2)]]), r"\[1, 2\] factors"),
        (lambda: KroneckerSumOperator([[np.eye(2)], [np.eye(3)]]), "direction 0"),
        (lambda: KroneckerSumOperator([[np.eye(2) * np.nan]]), "NaN"),
        (lambda: KroneckerSumOperator([[laplacian(3) * 1j]]), "complex"),
        (lambda: KroneckerSumOperator([[np.ones((2, 2, 2))]]), r"\(2, 2, 2\)"),
        (lambda: KroneckerSumOperator([["a"]]), "not an array"),
        (lambda: KroneckerSumOperator([[np.eye(2)]], [1, 2]), "one for each term"),
        (lambda: KroneckerSumOperator.from_table([[np.eye(2)]], [[1]]), "points past"),
        (lambda: KroneckerSumOperator.kronecker_sum(np.ones((2, 3))), "square"),
        (lambda: KroneckerSumOperator.kronecker_sum(), "at least one"),
        (lambda: mixed(0)[0] + KroneckerSumOperator([[np.eye(2)]]), "Cannot add"),
        (lambda: mixed(0)[0] @ np.ones((4, 3, 2)), r"\(3, 4, 2\)"),
        (lambda: mixed(0)[0] @ random_cp((3, 4), 1), r"\(3, 4, 2\)"),
        (lambda: KroneckerSumOperator.kronecker_sum(*[laplacian(32)] * 500).to_dense(), "limit"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
