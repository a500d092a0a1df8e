"""Solve the Sylvester equation P X + X Q = F in low rank, and check it against SciPy."""

import numpy as np
import scipy.linalg
import scipy.sparse
import tensorly as tl

import ino_tensor as ino


def convection_diffusion(n: int, speed: float) -> scipy.sparse.dia_array:
    """Return −u″ + speed·u′ by central differences."""
    h = 1 / (n + 1)
    bands = [-1 / h**2 - speed / (2 * h), 2 / h**2, -1 / h**2 + speed / (2 * h)]
    return scipy.sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(n, n))


P, Q = convection_diffusion(300, 10.0), convection_diffusion(200, -4.0)
x, y = np.linspace(0, 1, 300), np.linspace(0, 1, 200)
F = tl.cp_tensor.CPTensor((np.ones(2), [np.stack([x**0, x], axis=1), np.stack([y, np.cos(3 * y)], axis=1)]))

# With X flattened in C order, P X + X Q is (P ⊗ I + I ⊗ Qᵀ) X.
solution = ino.solve(ino.KroneckerSumOperator.kronecker_sum(P, Q.T), F, tol=1e-8)
print(solution)

X = tl.cp_to_tensor(solution.cp)
exact = scipy.linalg.solve_sylvester(P.toarray(), Q.toarray(), tl.cp_to_tensor(F))
print(f"difference from SciPy: {np.linalg.norm(X - exact) / np.linalg.norm(exact):.1e}")
np.testing.assert_allclose(X, exact, atol=1e-8 * np.abs(exact).max())
