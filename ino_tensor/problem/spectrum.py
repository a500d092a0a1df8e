"""Fast diagonalization of Kronecker sums with constant coefficients, by one 1-D eigenproblem an axis."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ino_tensor.backend import Array, Backend
from ino_tensor.errors import InputError
from ino_tensor.problem.discrete import inner
from ino_tensor.problem.monomial import Side
from ino_tensor.problem.problem import Problem
from ino_tensor.spaces import Line, along
from ino_tensor.spaces.band import along_all

EPS = float(np.finfo(float).eps)
MAX_NODES = 8193
"""Nodes on an axis whose dense eigenvectors are computed."""
STIFFEST_END = 1e5
"""A Robin term counts as at most this many stiffnesses of an element, or its round-off would drown the eigenvalues."""


class Constants(NamedTuple):
    """The form Σ_i diffusion[i] ∫ ∂_i u ∂_i v + reaction ∫ u v + Σ_side ends[side] ∫_side u v."""

    diffusion: Sequence[float]
    reaction: float
    ends: Mapping[Side, float]


@dataclass(frozen=True, eq=False)
class AxisBasis:
    """Eigenpairs of an axis's matrix against its mass matrix, lowest first if real.

    `forward` and `back` span all nodes, with zeros for the fixed ones.
    `slopes` is a diagonal that is at least the stiffness matrix in this basis.
    """

    line: Line
    values: np.ndarray
    forward: np.ndarray
    back: np.ndarray
    slopes: np.ndarray
    _placed: dict[Backend, tuple[Array, Array]] = field(default_factory=dict, init=False)

    def on(self, backend: Backend) -> tuple[Array, Array]:
        """Return `forward` and `back` on a backend's device, where they are kept."""
        if backend not in self._placed:
            self._placed[backend] = backend.asarray(self.forward), backend.asarray(self.back)
        return self._placed[backend]

    @cached_property
    def least_slope(self) -> float:
        return float(self.slopes.min())

    @cached_property
    def inverse(self) -> np.ndarray:
        """The map from nodal values to coefficients."""
        return self.forward @ self.line.rule.matrix(False, False)

    @cached_property
    def squares(self) -> np.ndarray:
        """The square of each eigenfunction at the quadrature points."""
        return (self.line.rule.trial[False].sparse @ self.back) ** 2


def dense_matrix(line: Line, test: bool, trial: bool, free: slice) -> np.ndarray:
    """Return a 1-D matrix on the free nodes."""
    if line.nodes > MAX_NODES:
        raise InputError(
            f"an axis has {line.nodes:,} nodes, and bounds and full solves are limited to {MAX_NODES:,}, "
            f"because they diagonalize it. Use a coarser grid for these."
        )
    return line.rule.matrix(test, trial, free).toarray()


def _pad(vectors: np.ndarray, line: Line, free: slice) -> np.ndarray:
    return np.pad(vectors, ((free.start, line.nodes - free.stop), (0, 0)))


@lru_cache(maxsize=24)
def axis_basis(line: Line, first: int, stop: int, stiff: bool, ends: tuple[float, float]) -> AxisBasis:
    """Diagonalize stiff·K + ends[0] e₀e₀ᵀ + ends[1] e₁e₁ᵀ. Eigenvalues are lowered by their own round-off."""
    free = slice(first, stop)
    matrix = stiff * dense_matrix(line, True, True, free)
    matrix[0, 0] += ends[0]
    matrix[-1, -1] += ends[1]
    values, vectors = linalg.eigh(matrix, dense_matrix(line, False, False, free))
    error = 8 * EPS * np.abs(values).max()
    slopes, spread = values + error, values - values[0] + line.length**-2
    for end, row in zip(ends, vectors[[0, -1]], strict=True):  # by Cauchy–Schwarz, w wᵀ ≤ (Σ w²/d) diag(d)
        slopes = slopes + max(-end, 0.0) * np.sum(row**2 / spread) * spread
    back = _pad(vectors, line, free)
    return AxisBasis(line, values - error, np.ascontiguousarray(back.T), back, slopes if stiff else 0 * values)


@lru_cache(maxsize=8)
def time_basis(line: Line) -> AxisBasis:
    """Diagonalize ∫ N N′ᵀ, which has complex eigenpairs."""
    free = slice(1, line.nodes)
    mass = dense_matrix(line, False, False, free)
    values, vectors = linalg.eig(linalg.solve(mass, dense_matrix(line, False, True, free), assume_a="pos"))
    forward = _pad(linalg.inv(mass @ vectors).T, line, free).T
    return AxisBasis(line, values, np.ascontiguousarray(forward), _pad(vectors, line, free), np.zeros(len(values)))


def _round_down(ratio: float) -> float:
    """Keep five bits, so that nearby inputs share their eigenvectors."""
    mantissa, exponent = math.frexp(ratio)
    return math.ldexp(math.floor(32 * mantissa) / 32, exponent)


def _is_free(problem: Problem, axis: int, end: int) -> bool:
    return problem.free[axis].stop == problem.grid.nodes[axis] if end else problem.free[axis].start == 0


def outer_sum(vectors: Sequence[Array], on: Backend) -> Array:
    """Return the array Σ_i vectors[i][index_i]."""
    last = len(vectors) - 1
    return reduce(lambda a, b: a + b, [on.asarray(x.reshape(-1, *(1,) * (last - i))) for i, x in enumerate(vectors)])


class Spectrum:
    """A matrix B, at most the form `constants`, on the free nodes; with `capacity`, plus capacity·∫ ∂_t u v.

    K₀ is the Laplacian over space, with B's Robin terms, and shifted if it is singular. Both are diagonal here.
    """

    def __init__(self, problem: Problem, constants: Constants, on: Backend, capacity: float = 0.0) -> None:
        self.on, self.bases, self.diagonals = on, [], []
        for axis, (line, free, diffusion) in enumerate(
            zip(problem.lines, problem.free, constants.diffusion, strict=True)
        ):
            low, high = (constants.ends.get((axis, end), 0.0) * _is_free(problem, axis, end) for end in (0, 1))
            scale = diffusion or max(abs(low), abs(high)) or 1.0
            if capacity and axis == problem.grid.space_ndim:
                basis, scale = time_basis(line), capacity
            else:
                most = STIFFEST_END / line.spacing
                ends = (_round_down(min(low / scale, most)), _round_down(min(high / scale, most)))
                basis = axis_basis(line, free.start, free.stop, diffusion > 0, ends)
            self.bases.append(basis)
            self.diagonals.append(scale * basis.values + (0.0 if axis else constants.reaction))
        self.complex = bool(capacity)
        self._robin = any(
            weight and axis < problem.grid.space_ndim and _is_free(problem, axis, end)
            for (axis, end), weight in constants.ends.items()
        )
        self._floor = 1e-3 * sum(d / line.length**2 for d, line in zip(constants.diffusion, problem.lines, strict=True))

    @cached_property
    def lowest(self) -> float:
        """The least eigenvalue of B against the mass matrix."""
        return sum(float(diagonal[0].real) for diagonal in self.diagonals)

    @cached_property
    def values(self) -> Array:
        """The eigenvalues of B."""
        return outer_sum(self.diagonals, self.on)

    @cached_property
    def slopes(self) -> list[np.ndarray]:
        """The eigenvalues of K₀, as one summand an axis."""
        first, *rest = slopes = [basis.slopes for basis in self.bases]
        scale = sum(basis.line.length**-2 for basis in self.bases if basis.slopes[-1])
        return [first + scale, *rest] if sum(basis.least_slope for basis in self.bases) < 1e-4 * scale else slopes

    @property
    def is_laplacian(self) -> bool:
        """Whether K₀ is the Laplacian itself, with no Robin term and no shift."""
        return not self._robin and self.slopes[0] is self.bases[0].slopes

    @cached_property
    def laplacian(self) -> Array:
        """The eigenvalues of K₀."""
        return outer_sum(self.slopes, self.on)

    @cached_property
    def coercivity(self) -> float:
        """α with B ≥ α K₀: the least ratio of two sums over axes, by Dinkelbach's iteration, which forms no grid."""
        index, ratio = [0] * len(self.bases), math.inf
        while True:
            trial = sum(d[i] for d, i in zip(self.diagonals, index, strict=True))
            trial /= sum(s[i] for s, i in zip(self.slopes, index, strict=True))
            if trial >= ratio * (1 - 1e-9):
                return float(min(trial, ratio)) * (1 - 1e-9)
            ratio = trial
            index = [int((d - ratio * s).argmin()) for d, s in zip(self.diagonals, self.slopes, strict=True)]

    def transform(self, residual: Array) -> Array:
        """Return the coefficients of a residual in the eigenbasis."""
        real = self.bases[: len(self.bases) - self.complex]
        return along_all([basis.on(self.on)[0] for basis in real], residual, self.on)

    def dual_norm(self, residual: Array) -> float:
        """Return √(rᵀ B⁻¹ r)."""
        coefficients = self.transform(residual)
        return math.sqrt(inner(coefficients, coefficients / self.values, self.on))

    def laplace_dual_norm(self, residual: Array) -> float:
        """Return √(rᵀ K₀⁻¹ r)."""
        coefficients = self.transform(residual)
        return math.sqrt(inner(coefficients, coefficients / self.laplacian, self.on))

    @cached_property
    def _reciprocal(self) -> Array:
        xp, values = self.on.xp, self.values
        if self.complex or self.lowest > self._floor:
            return 1 / values
        return 1 / xp.where(xp.abs(values) > self._floor, values, 0 * values + (self._floor or 1.0))

    def precondition(self, residual: Array) -> Array:
        """Return B⁻¹ r, with eigenvalues near zero moved away from it. Fixed nodes get zero."""
        on, xp, coefficients = self.on, self.on.xp, self.transform(residual)
        matrices = [basis.on(on) for basis in self.bases]
        if not self.complex:
            return along_all([back for _, back in matrices], coefficients * self._reciprocal, on)
        (forward, back), time = matrices.pop(), len(matrices)
        coefficients = along(forward, xp.astype(coefficients, xp.complex128), time, on) * self._reciprocal
        return along_all([back for _, back in matrices], xp.real(along(back, coefficients, time, on)), on)
