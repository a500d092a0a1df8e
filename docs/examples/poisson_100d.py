"""Solve −Δu = 1 on the unit cube in 100 dimensions: 16¹⁰⁰ unknowns, held as a few modes."""

import numpy as np
import scipy.integrate
import scipy.sparse

import ino_tensor as ino

n, dimensions = 16, 100
line = (n + 1) ** 2 * scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
A = ino.KroneckerSumOperator.kronecker_sum(*[line] * dimensions)
b = (np.ones(1), [np.ones((n, 1))] * dimensions)

solution = ino.solve(A, b, tol=2e-3)
print(solution)

# The mean of u is known by another route: A⁻¹ = ∫ exp(−tA) dt, and exp(−tA) is a Kronecker product.
weights, factors = solution.cp
mean = weights @ np.prod([factor.mean(axis=0) for factor in factors], axis=0)
values, vectors = np.linalg.eigh(line.toarray())
shares = vectors.sum(axis=0) ** 2 / n
exact, _ = scipy.integrate.quad(lambda t: (shares @ np.exp(-t * values)) ** dimensions, 0, 0.01)
print(f"mean of u: {mean:.6e}; from the integral: {exact:.6e}")
np.testing.assert_allclose(mean, exact, rtol=1e-4)
