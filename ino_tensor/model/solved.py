"""Solved coefficients: the Galerkin solution in the span of a model's spatial modes, for the true input."""

import itertools
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from ino_tensor.backend import Array, Backend, to_numpy
from ino_tensor.fields import Field
from ino_tensor.model.product import ProductForm, holds
from ino_tensor.model.reduced import ReducedForm
from ino_tensor.problem import Problem
from ino_tensor.problem.discrete import System
from ino_tensor.problem.krylov import Map, conjugate_residuals
from ino_tensor.problem.reference import norm

SETTLED = 1e-6
"""An iteration for the coefficients stops when its error is estimated to be below this fraction of them."""
MAX_NONLINEAR_STEPS = 40
MEMORY = 8
"""Past steps that Anderson acceleration combines."""


class SolvedForm:
    """One small solve, if the table describes the input and the form is linear.

    Otherwise that small system preconditions an iteration on the grid residual, projected onto the modes.
    Each method returns None where it finds no answer.
    """

    def __init__(self, problem: Problem, product: ProductForm) -> None:
        self.problem, self.product, self.modes, self.on = problem, product, product.modes, product.on
        on, reduced = self.on, ReducedForm(problem, product.modes)
        self.size, self.direct = reduced.size, problem.linear and problem.exact and reduced.complete
        self._selection, self._triangle, self._dual = map(
            on.asarray, (np.ascontiguousarray(reduced.selection), reduced.triangle, reduced.dual)
        )
        self._lift = on.asarray(np.arange(self.modes.count) >= self.modes.count - problem.lift[0].shape[1])
        self._constant, self._table = on.asarray(reduced.table[0]), on.asarray(reduced.table[1:])
        self._index = on.indices(reduced.index.ravel())
        self._fixed = None
        if reduced.fixed is not None:
            whitening = to_numpy(self._whitening)
            self._fixed = on.asarray(np.linalg.pinv(whitening.T @ reduced.fixed @ whitening))
        kernels = on.kernels("cholesky") if problem.symmetric and reduced.fixed is None else None
        self._kernels = kernels if kernels and self.size <= kernels.LARGEST else None

    @cached_property
    def _whitening(self) -> Array:
        """The inverse of the Cholesky factor, which makes the selected modes orthonormal in H¹."""
        return self.on.asarray(solve_triangular(to_numpy(self._triangle), np.eye(self.size)))

    @cached_property
    def _transform(self) -> Array:
        """The map to mode weights from coefficients on an orthonormal basis, which is where iterations run."""
        return self._selection @ self._whitening

    def _entries(self, coordinates: Array) -> Array:
        return self._constant + coordinates[: self._table.shape[0]] @ self._table

    def _matrix(self, entries: Array) -> Array:
        return self.on.xp.reshape(self.on.xp.take(entries, self._index), (self.size, self.size))

    def _solve(self, entries: Array) -> Array | None:
        """Solve the reduced system that a row of the table lists."""
        if self._fixed is not None:
            return self._whitening @ (self._fixed @ (entries @ self._whitening))
        matrix, rhs = self._matrix(entries), entries[-self.size :]
        if self.problem.symmetric and (solution := self.on.solve_positive(matrix, rhs)) is not None:
            return solution
        solution = self.on.solve(matrix, rhs[:, None])[:, 0]
        return solution if holds(self.on.xp.isfinite(solution), self.on) else None

    def _nodal(self, coefficients: Array) -> Array:
        return self.modes.combine(self._transform @ coefficients + self._lift)

    def _answer(self, coordinates: Array) -> Array | None:
        weights = None
        if self._kernels:
            weights = self._kernels.weights(coordinates, self._constant, self._table, self._selection, self._lift)
        if weights is None and (coefficients := self._solve(self._entries(coordinates))) is not None:
            weights = self._selection @ coefficients + self._lift
        return None if weights is None else self.modes.combine(weights)

    @cached_property
    def _affine(self) -> Array | None:
        affine = self.problem.parameters.affine
        return None if affine is None else self.on.asarray(affine.coordinates)

    def of_xi(self, xi: Array) -> Array | None:
        """Return the nodal values for the truncated input without forming it, if the table is affine in ξ."""
        if not self.direct or self._affine is None:
            return None
        return self._answer(self._affine[:, 0] + self._affine[:, 1:] @ xi)

    def __call__(self, field: Field) -> Array | None:
        """Return the nodal values for a true input."""
        on, projected = self.on, self.problem.parameters.span(field)
        if self.direct and projected.in_span:
            return self._answer(on.asarray(projected.coordinates))
        entries = self._entries(on.asarray(projected.coordinates))
        system, inverse = System(self.problem, field, on), self._preconditioner(entries)
        if self.problem.linear:
            coefficients = self._krylov(system, inverse, inverse(entries[-self.size :] @ self._whitening))
        else:
            with np.errstate(over="ignore", invalid="ignore"):
                weights = self.product.weights(on.asarray(self.problem.parameters.coordinates(field)))
                coefficients = self._anderson(system, inverse, self._dual @ weights)
        return None if coefficients is None else self._nodal(coefficients)

    def _preconditioner(self, entries: Array) -> Map:
        """Return the inverse of the reduced matrix; or I, if a rough field's projection has made it indefinite."""
        if self._fixed is not None:
            return self._fixed.__matmul__
        on, matrix, identity = self.on, self._matrix(entries), self.on.eye(self.size)
        if (positive := on.solve_positive((matrix + matrix.T) / 2, identity)) is None:
            return lambda residual: residual
        inverse = positive if self.problem.symmetric else on.solve(matrix, identity)
        return lambda residual: self._triangle @ (inverse @ (residual @ self._triangle))

    def _restrict(self, residual: Array) -> Array:
        return self.modes.overlaps(residual) @ self._transform

    def _krylov(self, system: System, inverse: Map, start: Array) -> Array | None:
        def apply(step: Array) -> Array:
            return self._restrict(system.linear(self.modes.combine(self._transform @ step)))

        residual = self._restrict(system.residual(self._nodal(start)))
        if norm(inverse(residual), self.on) <= SETTLED * norm(start, self.on):
            return start
        stream = conjugate_residuals(apply, inverse, residual, self.on)
        for iterate in itertools.islice(stream, 2 * self.size + 10):
            if norm(iterate.estimate, self.on) <= SETTLED * norm(coefficients := start + iterate.solution, self.on):
                return coefficients
        return None

    def _anderson(self, system: System, inverse: Map, start: Array) -> Array | None:
        return anderson(lambda c: inverse(self._restrict(system.residual(self._nodal(c)))), start, self.on)


def anderson(correction: Map, x: Array, on: Backend) -> Array | None:
    """Return the fixed point of x ↦ x + correction(x) by Anderson acceleration, or None if it does not settle."""
    xp, steps, targets, before = on.xp, list[Array](), list[Array](), 0.0
    for _ in range(MAX_NONLINEAR_STEPS):
        step = correction(x)
        if not (size := norm(step, on)) < 1e50:
            return None
        steps, targets = [*steps[-MEMORY:], step], [*targets[-MEMORY:], x + step]
        x = targets[-1]
        if len(steps) > 1:
            changes = xp.stack(steps[:-1]) - step
            gram = changes @ changes.T
            mixing = on.solve_positive(gram + 1e-12 * gram * on.eye(len(steps) - 1), changes @ step)
            x = x if mixing is None else x - mixing @ (xp.stack(targets[:-1]) - x)
        if size * (min(size / before, 1.0) if before else 1.0) <= SETTLED * norm(x, on):
            return x
        before = size
    return None
