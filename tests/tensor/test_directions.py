import numpy as np
import pytest
import scipy.sparse

from ino_tensor import backend
from ino_tensor.tensor.directions import Banded, Dense, Diagonal, direction
from tests import stand_in


@pytest.mark.parametrize("name", ["numpy", "pytorch", stand_in.NAME])
@pytest.mark.parametrize(("size", "half", "kind"), [(5, 0, Diagonal), (9, 8, Dense), (71, 3, Banded), (90, 11, Banded)])
@pytest.mark.parametrize("symmetric", [True, False])
def test_products_and_solves_match_dense_algebra(name, size, half, kind, symmetric):
    be, rng = backend.get(name), np.random.default_rng(0)
    given = np.triu(np.tril(rng.normal(size=(2, size, size)), half), -half)
    given = (given + given.mT if symmetric else given) + 30 * np.eye(size)
    held = direction([given[0], scipy.sparse.csr_array(given[1])], be)
    assert type(held) is kind
    matrices, columns = given / held.scales[:, None, None], rng.normal(size=(size, 3))
    np.testing.assert_allclose(backend.to_numpy(held.apply(be.asarray(columns))), matrices @ columns, atol=1e-13)

    unit = 1.0 if symmetric else 1 + 0.5j
    coefficients, rhs = rng.random((3, 2)) * unit, columns.T * unit
    solution = backend.to_numpy(held.solve(be.asarray(coefficients), be.asarray(rhs), symmetric))
    np.testing.assert_allclose(np.einsum("bk,kij,bj->bi", coefficients, matrices, solution), rhs, atol=1e-12)
    if symmetric:
        assert np.isnan(backend.to_numpy(held.solve(be.asarray([[1.0, -2.0]]), be.asarray(rhs[:1]), True))).any()
