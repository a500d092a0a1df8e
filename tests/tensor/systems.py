"""Small systems, and their dense forms built without the code under test."""

import functools

import numpy as np
import scipy.sparse

from ino_tensor import backend
from ino_tensor.tensor import KroneckerSumOperator


def laplacian(n, peclet=0.0):
    """−u″ + c u′ by central differences, with cell Péclet number c·h/2."""
    return scipy.sparse.diags_array([-1 - peclet, 2.0, -1 + peclet], offsets=[-1, 0, 1], shape=(n, n)) * (n + 1) ** 2


def ones(shape):
    return np.ones(1), [np.ones((n, 1)) for n in shape]


def random_cp(shape, rank, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=rank), [rng.normal(size=(n, rank)) for n in shape]


def vector(cp):
    weights, factors = backend.to_numpy(cp[0]), [backend.to_numpy(factor) for factor in cp[1]]
    return sum(w * functools.reduce(np.kron, [factor[:, m] for factor in factors]) for m, w in enumerate(weights))


def matrix(terms, weights=None):
    def sparse(factor):
        return scipy.sparse.diags_array(factor) if factor.ndim == 1 else scipy.sparse.csr_array(factor)

    products = [functools.reduce(scipy.sparse.kron, map(sparse, term)) for term in terms]
    return sum(w * p for w, p in zip(np.ones(len(terms)) if weights is None else weights, products, strict=True))


def true_residual(operator, load, solution):
    b = vector(load)
    return np.linalg.norm(b - matrix(operator.terms, operator.weights) @ vector(solution.cp)) / np.linalg.norm(b)


def convection(peclet, sizes=(12, 40, 9)):
    return KroneckerSumOperator.kronecker_sum(*(laplacian(n, peclet / (d + 1)) for d, n in enumerate(sizes)))


def random_diffusion(sigma=0.2, sizes=(40, 7), parameters=3, nodes=3, peclet=0.0, exponential=False):
    """Return A and b for −∇·(k∇u) = 1, k = 1 + σ Σ_j ξ_j cos(jπx) cos(jy)/j, on Gauss–Hermite nodes.

    With `exponential`, every term has a diagonal of its own in every parameter, as a log-normal field has.
    """
    xi, weights = np.polynomial.hermite_e.hermegauss(nodes)

    def pair(n, frequency):
        slope = scipy.sparse.diags_array([-1.0, 1.0], offsets=[-1, 0], shape=(n + 1, n)) * (n + 1)
        middles, points = (np.arange(n + 1) + 0.5) / (n + 1), np.arange(1, n + 1) / (n + 1)
        return slope.T @ scipy.sparse.diags_array(np.cos(frequency * middles)) @ slope, np.cos(frequency * points)

    terms, scales = [], []
    for j in range(parameters + 1):
        (kx, mx), (ky, my) = pair(sizes[0], j * np.pi), pair(sizes[1], j)
        kx = kx if j else laplacian(sizes[0], peclet)
        affine = [xi if i == j else np.ones(nodes) for i in range(1, parameters + 1)]
        diagonals = [np.exp(0.1 * xi * j / (i + 3)) for i in range(parameters)] if exponential else affine
        terms += [[kx, my, *diagonals], [mx, ky, *diagonals]]
        scales += [sigma / j if j else 1.0] * 2
    load = np.ones(1), ones(sizes)[1] + [np.sqrt(weights / weights.sum())[:, None]] * parameters
    return KroneckerSumOperator(terms, scales), load
