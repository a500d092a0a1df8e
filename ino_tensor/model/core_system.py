"""The weak form on the core: the space of all products of one factor from each axis, whichever modes they are from."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from ino_tensor.model import integrals
from ino_tensor.model.modes import axis_span
from ino_tensor.problem import Problem
from ino_tensor.spaces import VALUE

LEAST_AXES = 3
"""A core with fewer axes gets leading ones of length 1, so that one kernel serves lines, planes and cubes."""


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
        self.problem, self.linear = problem, [m for m in problem.monomials if m.trial]
        self.padding = max(0, LEAST_AXES - len(factors))
        self.bases = [self._orthonormal(axis, factor) for axis, factor in enumerate(factors)]
        self.shape = (1,) * self.padding + tuple(basis.shape[1] for basis in self.bases)
        values, skews = [], []
        for axis, matrix in enumerate(self._near_mean()):
            eigenvalues, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
            self.bases[axis] = self.bases[axis] @ vectors
            values.append(eigenvalues)
            skews.append(vectors.T @ (matrix - matrix.T) @ vectors / 2)
        self._values, self._skews = values, skews

    def _orthonormal(self, axis: int, factor: np.ndarray) -> np.ndarray:
        rule, basis = self.problem.lines[axis].rule, axis_span(factor)[0]
        if not basis.any():  # a zero load left no mode
            basis[self.problem.free[axis]] = 1.0
        triangle = np.linalg.qr(np.sqrt(rule.weights)[:, None] * (rule.trial[False].sparse @ basis), mode="r")
        return basis @ np.linalg.inv(triangle)

    def _near_mean(self) -> list[np.ndarray]:
        """Return a matrix an axis: the terms that differentiate along it, averaged over ξ and over the other axes."""
        sums = [np.zeros((basis.shape[1],) * 2) for basis in self.bases]
        for term in self.linear:
            axes = {term.test, *term.trial, term.side[0] if term.side else VALUE} - {VALUE} or {0}
            if len(axes) > 1:
                continue
            own, scale = axes.pop(), self.problem.parameters.typical if term.random else 1.0
            for matrices in integrals.matrices(self.problem, term, self.bases, self._functions(False)):
                means = [x[0].diagonal().mean() for axis, x in enumerate(matrices) if axis != own]
                sums[own] += scale * math.prod(means) * matrices[own][0]
        return sums

    @cached_property
    def preconditioner(self) -> Preconditioner:
        axis = int(np.argmax([np.linalg.norm(skew) for skew in self._skews]))
        diagonal = reduce(np.add.outer, self._values).reshape(self.shape)
        return Preconditioner(diagonal, self.padding + axis, self._skews[axis])

    def _functions(self, random: bool) -> list[np.ndarray]:
        """Return the φ_i at the quadrature points, or the constant for a term without the input."""
        own = dict(zip(self.problem.input_axes, self.problem.parameters.span.bases, strict=True)) if random else {}
        return [own.get(axis, np.ones((1, 1))) for axis in range(len(self.bases))]

    def moment_shape(self, random: bool) -> tuple[int, ...]:
        """Return the number of φ_i on each axis."""
        return (1,) * self.padding + tuple(functions.shape[1] for functions in self._functions(random))

    def work(self) -> int:
        """Return about the number of multiplications in one product with the matrix."""
        counts = [1 if m.table is None else m.table.separated[0][0].shape[1] for m in self.linear]
        copies = sum(n * math.prod(self.moment_shape(m.random)[:-1]) for n, m in zip(counts, self.linear, strict=True))
        return copies * math.prod(self.shape) * sum(self.shape[-2:])

    def matrices(self, random: bool) -> list[np.ndarray]:
        """Return G_i[t, a, test, trial] for the separated terms t with the input, or without it."""
        terms, functions = [m for m in self.linear if m.random == random], self._functions(random)
        parts = [part for term in terms for part in integrals.matrices(self.problem, term, self.bases, functions)]
        shapes = zip(self.moment_shape(random), self.shape, self.shape, strict=True)
        return self._joined([[x[None] for x in part] for part in parts], shapes)

    def loads(self, random: bool) -> list[np.ndarray]:
        """Return F_i[t, a, test], such that −Σ_t Σ_a moments[a] ⊗_i F_i[t, a_i] is the residual of the lift."""
        terms, functions = [m for m in self.problem.monomials if m.random == random], self._functions(random)
        parts = [part for term in terms for part in integrals.loads(self.problem, term, self.bases, functions)]
        return self._joined(parts, zip(self.moment_shape(random), self.shape, strict=True))

    def _joined(self, parts: Sequence[list[np.ndarray]], shapes: Iterable[tuple[int, ...]]) -> list[np.ndarray]:
        """Return, for each axis of the padded core, one array with all the terms t along its first axis."""
        padded = [[np.ones_like(part[0][:, :1, :1][..., :1])] * self.padding + part for part in parts]
        return [
            np.concatenate([np.zeros((0, *shape)), *(part[i] for part in padded)]) for i, shape in enumerate(shapes)
        ]
