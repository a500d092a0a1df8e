"""Dense algebra on small grids, by Kronecker products of basis tables: what the fast paths are checked against."""

from functools import reduce

import numpy as np

from ino_tensor.problem.monomial import rules_on


def relative(a, b):
    return np.linalg.norm(np.asarray(a) - b) / np.linalg.norm(b)


def on_nodes(function, grid):
    return function(*np.meshgrid(*grid.axes, indexing="ij"))


def free(problem):
    return np.arange(np.prod(problem.grid.nodes)).reshape(problem.grid.nodes)[problem.free].ravel()


def basis(rules, derivative):
    return reduce(np.kron, [rule.trial[derivative == axis].sparse.toarray() for axis, rule in enumerate(rules)])


def system(problem, field):
    """The matrix of the linear terms and the load, on all nodes."""
    size = np.prod(problem.grid.nodes)
    matrix, load = np.zeros((size, size)), np.zeros(size)
    values = problem.read(field).values()
    values = np.expand_dims(values, [axis for axis in range(problem.grid.ndim) if axis not in problem.input_axes])
    for term in problem.monomials:
        rules = rules_on(problem.lines, term.side)
        weight = reduce(np.multiply.outer, [rule.weights for rule in rules]) * term.scale
        weight = weight * (1 if term.table is None else term.table.values()) * (values if term.random else 1)
        test = basis(rules, term.test).T * weight.ravel()
        if len(term.trial) == 1:
            matrix += test @ basis(rules, term.trial[0])
        elif not term.trial:
            load -= test.sum(axis=1)
    return matrix, load


def laplacian(problem):
    rules = rules_on(problem.lines, None)
    weight = reduce(np.multiply.outer, [rule.weights for rule in rules]).ravel()
    return sum(basis(rules, a).T * weight @ basis(rules, a) for a in range(problem.grid.space_ndim))


def solve(problem, matrix, load):
    """The solution with the problem's fixed values, refined in extended precision."""
    u = reduce(lambda a, b: a[..., None, :] * b, problem.lift).sum(axis=-1).ravel()
    rows = free(problem)
    for _ in range(3):
        residual = (load - matrix.astype(np.longdouble) @ u)[rows].astype(float)
        u[rows] += np.linalg.solve(matrix[np.ix_(rows, rows)], residual)
    return u.reshape(problem.grid.nodes)


def norm(matrix, array):
    return np.sqrt(max(np.ravel(array) @ matrix @ np.ravel(array), 0.0))
