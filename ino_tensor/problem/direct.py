"""The sparse matrix of linear terms, and its direct solve. SciPy does both, on the host."""

import math
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ino_tensor.backend import Array, to_numpy
from ino_tensor.errors import ConvergenceError
from ino_tensor.problem.discrete import Terms
from ino_tensor.problem.krylov import Map
from ino_tensor.problem.monomial import rules_on
from ino_tensor.problem.problem import Problem

MAX_BAND = 1.5e8
"""Entries in the band of a matrix that is factored: 257² C-HiDeNN nodes, or 513² linear ones."""


def affordable(problem: Problem) -> bool:
    """Say whether a direct solve fits in a few gigabytes."""
    unknowns, width = math.prod(problem.grid.nodes), problem.lines[0].rule.trial[False].values.shape[1] - 1
    return unknowns * min(unknowns, width * unknowns / max(problem.grid.nodes)) <= MAX_BAND


def matrix(problem: Problem, terms: Terms) -> sparse.csc_array:
    """Return the matrix of linear terms on the free nodes, in C order. Each axis is integrated in turn."""
    nodes, parts = problem.grid.nodes, []
    for shape, entries in terms.coefficients.items():
        rows = columns = np.zeros((), dtype=np.int64)
        for axis, rule in enumerate(rules_on(problem.lines, shape.side)):
            row, column, gather = rule.products(shape.test == axis, shape.trial[0] == axis)
            flat = entries.reshape(len(entries), -1)
            product = gather @ flat if len(flat) > 1 else np.outer(gather.sum(axis=1), flat)
            entries = product.T.reshape(*entries.shape[1:], -1)  # the finished axis goes last
            rows, columns = np.add.outer(rows * nodes[axis], row), np.add.outer(columns * nodes[axis], column)
        parts.append(sparse.csr_array((entries.ravel(), (rows.ravel(), columns.ravel())), (math.prod(nodes),) * 2))
    free = np.arange(math.prod(nodes)).reshape(nodes)[problem.free].ravel()
    return reduce(lambda a, b: a + b, parts)[free][:, free].tocsc()


def factorize(problem: Problem, terms: Terms) -> Map:
    """Return r ↦ A⁻¹ r on nodal arrays, with zeros at the fixed nodes."""
    try:
        lu = splu(matrix(problem, terms), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise ConvergenceError(
            f"the discrete problem has no unique solution for this field ({error}). Check the form and its sides."
        ) from error

    def solve(residual: Array) -> Array:
        solution, rhs = np.zeros(problem.grid.nodes), to_numpy(residual)[problem.free]
        solution[problem.free] = lu.solve(rhs.ravel()).reshape(rhs.shape)
        return terms.on.asarray(solution)

    return solve
