"""The weak form on the core: the space of all products of one factor from each axis, whichever modes they are from."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ino_tensor.model import integrals
from ino_tensor.model.modes import axis_span
from ino_tensor.problem import Monomial, Problem
from ino_tensor.spaces import VALUE

LEAST_AXES = 3
"""A core with fewer axes gets leading ones of length 1, so that one kernel serves lines, planes and cubes."""
WORK_PER_POINT = 500
"""Past this many multiplications for each quadrature point, a step in the core is dearer than a few on the grid."""
FREE_WORK = 2**22
"""This many multiplications are allowed on any grid."""
MAX_ENTRIES = 2**24


class Part(NamedTuple):
    """The terms with the input, or those without; their φ_i at the quadrature points; the count on each padded axis."""

    terms: list[Monomial]
    functions: list[np.ndarray]
    counts: tuple[int, ...]


class Preconditioner(NamedTuple):
    """A Kronecker sum near the mean operator: diag(`diagonal`), plus the matrix `skew` along `axis`."""

    diagonal: np.ndarray
    axis: int
    skew: np.ndarray


class CoreSystem:
    """The Galerkin system on ⊗_i span(bases[i]), for an input Σ_a moments[a] ⊗_i φ_i[a_i].

    Each term of the form is then Σ_a moments[a] ⊗_i G_i[a_i], where G_i[a] is a 1-D matrix weighted by φ_i[a]. The
    bases are orthonormal in L², and turned so that they diagonalize the preconditioner's symmetric part.
    """

    def __init__(self, problem: Problem, factors: Sequence[np.ndarray]) -> None:
        self.problem, self.padding = problem, max(0, LEAST_AXES - len(factors))
        self.fixed = self._part([m for m in problem.monomials if not m.random], {})
        own = dict(zip(problem.input_axes, problem.parameters.span.bases, strict=True))
        self.varying = self._part([m for m in problem.monomials if m.random], own)
        self.bases = [self._orthonormal(axis, factor) for axis, factor in enumerate(factors)]
        self.shape = (1,) * self.padding + tuple(basis.shape[1] for basis in self.bases)
        values, skews = [], []
        for axis, matrix in enumerate(self._near_mean()):
            eigenvalues, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
            self.bases[axis] = self.bases[axis] @ vectors
            values.append(eigenvalues)
            skews.append(vectors.T @ (matrix - matrix.T) @ vectors / 2)
        self._values, self._skews = values, skews

    def _part(self, terms: list[Monomial], own: dict[int, np.ndarray]) -> Part:
        functions = [own.get(axis, np.ones((1, 1))) for axis in range(self.problem.grid.ndim)]
        return Part(terms, functions, (1,) * self.padding + tuple(columns.shape[1] for columns in functions))

    def _orthonormal(self, axis: int, factor: np.ndarray) -> np.ndarray:
        rule, basis = self.problem.lines[axis].rule, axis_span(factor)[0]
        if not basis.any():  # a zero load left no mode
            basis[self.problem.free[axis]] = 1.0
        triangle = np.linalg.qr(np.sqrt(rule.weights)[:, None] * (rule.trial[False].sparse @ basis), mode="r")
        return basis @ np.linalg.inv(triangle)

    def _near_mean(self) -> list[np.ndarray]:
        """Return a matrix an axis: the terms that differentiate along it, averaged over ξ and over the other axes."""
        sums = [np.zeros((basis.shape[1],) * 2) for basis in self.bases]
        for term in self.problem.monomials:
            axes = {term.test, *term.trial, term.side[0] if term.side else VALUE} - {VALUE} or {0}
            if len(axes) > 1 or not term.trial:
                continue
            own, scale = axes.pop(), self.problem.parameters.typical if term.random else 1.0
            for matrices in integrals.matrices(self.problem, term, self.bases, self.fixed.functions):
                means = [x[0].diagonal().mean() for axis, x in enumerate(matrices) if axis != own]
                sums[own] += scale * math.prod(means) * matrices[own][0]
        return sums

    @cached_property
    def preconditioner(self) -> Preconditioner:
        axis = int(np.argmax([np.linalg.norm(skew) for skew in self._skews]))
        diagonal = reduce(np.add.outer, self._values).reshape(self.shape)
        return Preconditioner(diagonal, self.padding + axis, self._skews[axis])

    def pays(self) -> bool:
        """Say whether a step is cheap beside one on the grid, and the arrays small."""
        work, entries, size = 0, math.prod(self.shape) * max(self.shape), math.prod(self.shape)
        for part in (self.fixed, self.varying):
            pairs, planes = list(zip(part.counts, self.shape, strict=True)), math.prod(part.counts[:-1])
            for term in part.terms:
                count = 1 if term.table is None else term.table.separated[0][0].shape[1]
                loads = self.problem.lift[0].shape[1] if term.trial else 1
                entries += count * loads * (sum(q * r for q, r in pairs) + math.prod(map(max, pairs)))
                if term.trial:
                    stored = sum(q * r**2 for q, r in pairs)
                    entries += count * (stored + planes * size)
                    work += count * (stored + planes * size * sum(self.shape[-2:]))
        points = math.prod(len(line.rule.points) for line in self.problem.lines)
        return entries <= MAX_ENTRIES and work <= max(WORK_PER_POINT * points, FREE_WORK)

    def matrices(self, part: Part) -> list[np.ndarray]:
        """Return G_i[t, a, test, trial] for the separated terms t of a part."""
        terms = (integrals.matrices(self.problem, m, self.bases, part.functions) for m in part.terms if m.trial)
        pieces = [[x[None] for x in piece] for term in terms for piece in term]
        return self._joined(pieces, list(zip(part.counts, self.shape, self.shape, strict=True)))

    def loads(self, part: Part) -> list[np.ndarray]:
        """Return F_i[t, a, test], such that −Σ_t Σ_a moments[a] ⊗_i F_i[t, a_i] is the part's residual at the lift."""
        pieces = [piece for m in part.terms for piece in integrals.loads(self.problem, m, self.bases, part.functions)]
        return self._joined(pieces, list(zip(part.counts, self.shape, strict=True)))

    def _joined(self, pieces: Sequence[list[np.ndarray]], shapes: Sequence[tuple[int, ...]]) -> list[np.ndarray]:
        """Return, for each axis of the padded core, one array with all the terms t along its first axis."""
        padded = [[np.ones((len(piece[0]), *shapes[0]))] * self.padding + piece for piece in pieces]
        return [np.concatenate([np.zeros((0, *shape)), *(x[i] for x in padded)]) for i, shape in enumerate(shapes)]
