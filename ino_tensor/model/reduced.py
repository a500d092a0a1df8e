"""The weak form projected onto the spatial modes, as a table that is linear in the coordinates of the input."""

from collections.abc import Sequence

import numpy as np

from ino_tensor.model.modes import SpatialModes
from ino_tensor.problem import Monomial, Problem
from ino_tensor.problem.assembly import pairwise, spread
from ino_tensor.problem.monomial import concrete_factors, rules_on
from ino_tensor.spaces import VALUE, Band

DEPENDENT = 1e-13
"""Directions among the modes whose squared norm is below this fraction of the largest are dropped."""
MAX_TABLE = 2**27
"""Entries of the table. Past it, the least important functions of the span are left to the iteration."""


class ReducedForm:
    """The linear terms on an orthonormal basis of the modes: mode weights = `transform` @ coefficients.

    For an input Σ_q c_q span_q, [1, c] @ `table` lists the matrix, then the right-hand side. `index` unpacks the
    matrix, of which a symmetric problem stores one half. If the input is not in the operator, the matrix is `fixed`.
    """

    def __init__(self, problem: Problem, modes: SpatialModes) -> None:
        self.problem, self.modes = problem, modes
        self._known: dict[tuple[int, Band], np.ndarray] = {}
        self.rank = rank = modes.count - problem.lift[0].shape[1]
        self.transform, self.dual = self._orthonormal()
        size = self.transform.shape[1]
        terms = [m for m in problem.monomials if len(m.trial) <= 1]
        varies = any(m.random and m.trial for m in terms)
        rows, columns = np.triu_indices(size) if problem.symmetric else np.indices((size, size)).reshape(2, -1)
        self.index = np.zeros((size, size), dtype=np.int64)
        self.index[columns, rows] = self.index[rows, columns] = np.arange(len(rows))
        span = spread(problem, problem.parameters.span.factors)
        self.complete = span[0].shape[1] * len(rows) * varies <= MAX_TABLE
        count = span[0].shape[1] if self.complete else MAX_TABLE // len(rows)

        self.table = np.zeros((1 + count, len(rows) * varies + size))
        self.fixed: np.ndarray | None = None
        for q in range(1 + count):
            function = [factor[:, q - 1 : q] for factor in span] if q else [np.ones((1, 1))] * len(span)
            matrix, load = self._project([m for m in terms if m.random == bool(q)], function)
            self.table[q, -size:] = -self.transform.T @ (load[:rank] + matrix[:rank, rank:].sum(axis=1))
            if varies:
                self.table[q, :-size] = (self.transform.T @ matrix[:rank, :rank] @ self.transform)[rows, columns]
            elif not q:
                self.fixed = self.transform.T @ matrix[:rank, :rank] @ self.transform
        if varies and not self.transform.any():  # a zero load left no mode: solve 1·c = 0
            self.table[0, 0] = 1.0

    def _orthonormal(self) -> tuple[np.ndarray, np.ndarray]:
        """Return T with TᵀG T = I for the H¹ Gram matrix G of the nearly dependent modes, and TᵀG."""
        lines, ones = self.problem.lines, [np.ones((1, 1))] * self.problem.grid.ndim
        scales = {VALUE: 1.0} | {axis: lines[axis].length ** 2 for axis in range(self.problem.grid.space_ndim)}
        terms = [Monomial(scale, None, False, (axis,), axis) for axis, scale in scales.items()]
        gram = self._project(terms, ones)[0][: self.rank, : self.rank]
        norms = np.sqrt(np.diag(gram))
        if not norms.any():
            return np.zeros((self.rank, 1)), np.zeros((1, self.rank))
        norms[norms == 0] = 1.0
        values, vectors = np.linalg.eigh(gram / np.outer(norms, norms))
        kept = values > DEPENDENT * values[-1]
        roots = np.sqrt(values[kept])
        return vectors[:, kept] / roots / norms[:, None], (vectors[:, kept] * roots * norms[:, None]).T

    def _project(self, terms: Sequence[Monomial], function: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """Return the matrix and the load of `terms` on all modes, with `function` in place of the input."""
        count = self.modes.count
        matrix, load = np.zeros((count, count)), np.zeros(count)
        for term in terms:
            rules = rules_on(self.problem.lines, term.side)
            factors = pairwise(concrete_factors(term, rules), function)
            weighted = [rule.weights[:, None] * factor for rule, factor in zip(rules, factors, strict=True)]
            if not term.trial:
                parts = [
                    (w.T @ self._at(term, axis, term.test)) @ self.modes.cores[axis] for axis, w in enumerate(weighted)
                ]
                load += np.prod(parts, axis=0).sum(axis=0)
                continue
            for r in range(factors[0].shape[1]):  # a reduced matrix is an entrywise product of 1-D Gram matrices
                product = np.ones((count, count))
                for axis, core in enumerate(self.modes.cores):
                    small = (self._at(term, axis, term.test).T * weighted[axis][:, r]) @ self._at(
                        term, axis, term.trial[0]
                    )
                    product *= core.T @ (small @ core)
                matrix += product
        return matrix, load

    def _at(self, term: Monomial, axis: int, derivative: int) -> np.ndarray:
        """Return an axis's small basis, or its slopes, at the quadrature points of a term."""
        band = rules_on(self.problem.lines, term.side)[axis].trial[derivative == axis]
        if (axis, band) not in self._known:
            self._known[axis, band] = band.sparse @ self.modes.bases[axis]
        return self._known[axis, band]
