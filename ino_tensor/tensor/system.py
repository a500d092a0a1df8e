"""A x = b in the form that the iterations work on: unit factors, stacked, with every scale held as a logarithm."""

import copy
import dataclasses
import functools
import itertools
import math
from typing import Any

import numpy as np
from tensorly.cp_tensor import CPTensor

from ino_tensor import backend
from ino_tensor.backend import Array, Backend
from ino_tensor.errors import NotCoerciveError
from ino_tensor.tensor import cp
from ino_tensor.tensor.directions import direction
from ino_tensor.tensor.limits import require_room
from ino_tensor.tensor.operator import KroneckerSumOperator
from ino_tensor.tensor.pattern import Pattern

NORMAL_SHIFT = 1e-14
"""Added to the diagonals of the factors of AᵀA, so that a singular A leaves the 1-D systems solvable."""


@dataclasses.dataclass(frozen=True)
class Modes:
    """A CP tensor with its unit factors stacked: `stack` has shape (Σ n_d, capacity), and is zero past `rank`.

    `energy` is ½ xᵀA x − bᵀx in the system that made it. For `late`, see `greedy.LATE`.
    """

    stack: Array
    weights: Array
    rank: int
    energy: float = 0.0
    late: bool = False

    def resized(self, capacity: int) -> "Modes":
        """Return a copy with room for `capacity` modes."""
        be, kept = backend.of(self.stack), min(capacity, self.stack.shape[1])
        stack = be.put(be.zeros((self.stack.shape[0], capacity)), (slice(None), slice(kept)), self.stack[:, :kept])
        weights = be.put(be.zeros(capacity), slice(kept), self.weights[:kept])
        return dataclasses.replace(self, stack=stack, weights=weights)


class System:
    """The Galerkin equations of A x = b, or with `normal` those of AᵀA x = Aᵀb, which minimize the residual.

    `modes(cp)` and `cp(modes)` lead in and out; `greedy.add_modes` and `block.sweep` work between them.
    """

    def __init__(self, operator: KroneckerSumOperator, load: CPTensor, be: Backend, normal: bool = False) -> None:
        self.backend, self.normal = be, normal
        self._transpose = operator.T if normal else None
        if self._transpose is not None:
            operator = self._transpose @ operator
        table, self.directions = np.empty_like(operator.table), []
        for d, factors in enumerate(operator.factors):
            uses = np.bincount(operator.table[:, d], minlength=len(factors))
            ranking = np.argsort(-uses, kind="stable")
            table[:, d] = np.argsort(ranking)[operator.table[:, d]]
            self.directions.append(direction([factors[k] for k in ranking if uses[k]], be, normal * NORMAL_SHIFT))
        scales = np.array([operator.weights, *(x.scales[k] for x, k in zip(self.directions, table.T, strict=True))])
        with np.errstate(divide="ignore"):
            logs = np.log(np.abs(scales)).sum(axis=0)
        self._log_operator = float(logs.max()) if np.isfinite(logs.max()) else 0.0
        self.pattern = Pattern(table, np.sign(operator.weights) * np.exp(logs - self._log_operator), be)
        self.symmetric = normal or all(x.symmetric for x in self.directions)
        edges = [0, *itertools.accumulate(x.size for x in self.directions)]
        self.rows = [slice(*pair) for pair in itertools.pairwise(edges)]
        self._set_load(load)

    def with_load(self, load: CPTensor) -> "System":
        """Return the system of the same operator and another b. Modes do not carry over: their scale is b's."""
        system = copy.copy(self)
        system._set_load(load)
        return system

    def _set_load(self, load: CPTensor) -> None:
        load = cp.moved(load, backend.NUMPY)
        stack, weights, log_load = self._stacked(load if self._transpose is None else self._transpose @ load)
        self.load = Modes(self.backend.asarray(stack), self.backend.asarray(weights), len(weights))
        self.log_scale, self._log_energy = log_load - self._log_operator, 2 * log_load - self._log_operator
        self.host_load = Modes(stack, weights, len(weights))

    def _stacked(self, tensor: CPTensor) -> tuple[np.ndarray, np.ndarray, float]:
        unit, log_scale = cp.normalized(cp.moved(tensor, backend.NUMPY))
        factors = [f if x.order is None else f[x.order] for x, f in zip(self.directions, unit.factors, strict=True)]
        return np.ascontiguousarray(np.concatenate(factors)), unit.weights, log_scale

    def modes(self, tensor: CPTensor | None = None) -> Modes:
        """Return a CP tensor as an iterate of this system, without its zero modes. None gives x = 0."""
        be = self.backend
        stack, weights = np.zeros((self.rows[-1].stop, 0)), np.zeros(0)
        if tensor is not None:
            stack, weights, log_scale = self._stacked(tensor)
            stack, weights = stack[:, weights != 0], weights[weights != 0]
            weights = weights * math.exp(min(log_scale - self.log_scale, cp.LOG_RANGE))
        padded = Modes(stack, weights, len(weights)).resized(be.capacity(max(len(weights), 1)))
        return Modes(be.asarray(padded.stack), be.asarray(padded.weights), len(weights))

    def cp(self, modes: Modes) -> CPTensor:
        """Return an iterate as a CP tensor in the scale of A and b. x = 0 has one mode, of weight zero."""
        be, rank, factors = self.backend, max(modes.rank, 1), []
        for x, rows in zip(self.directions, self.rows, strict=True):
            factor = be.xp.asarray(modes.stack[rows, :rank], copy=True)
            factors.append(factor if x.order is None else be.xp.take(factor, be.indices(np.argsort(x.order)), axis=0))
        return cp.rescaled(backend.cp_tensor(modes.weights[:rank], factors), self.log_scale)

    def energy(self, modes: Modes) -> float:
        """Return the energy in the scale of A and b; or, if a float64 cannot hold that, a fixed multiple of it."""
        return modes.energy * (math.exp(self._log_energy) if abs(self._log_energy) < 2 * cp.LOG_RANGE else 1.0)

    def split(self, stack: Array) -> list[Array]:
        """Return the factors of each direction, from a stack of shape (Σ n_d, ...)."""
        return [stack[rows, ...] for rows in self.rows]

    def galerkin(self, test: list[Array], trial: list[Array]) -> Array:
        """Return g[m, m′] = test_mᵀ A trial_m′, for two sets of modes given by their factors."""
        return self.pattern.total(lambda d: test[d].mT @ self.directions[d].apply(trial[d]))

    @property
    def trace_sign(self) -> float:
        """The sign of the trace of A."""
        traces = (x.traces[k] for x, k in zip(self.directions, self.pattern.table.T, strict=True))
        return float(np.sign(np.sum(math.prod(traces, start=self.pattern.weights))))

    def require_room(self, rank: int) -> None:
        """Refuse a rank whose factors would not fit."""
        require_room(f"The factors of rank {rank:,}", rank * self.rows[-1].stop, "Lower the rank.")

    @functools.cached_property
    def packed(self) -> Any:
        """The operator as the compiled kernel reads it."""
        kernel: Any = self.backend.kernels("greedy")
        bands = [(x.bands, x.transposed_bands) for x in self.directions]
        return kernel.pack(bands, self.pattern.shared, self.pattern.lone, self.pattern.table, self.pattern.weights)


def not_coercive(where: str) -> NotCoerciveError:
    """Return the error for a projection of A that is not positive."""
    return NotCoerciveError(
        f"The operator is not positive definite: {where} is indefinite or singular. "
        "Make it positive, or solve with definite=False, which then minimizes the residual."
    )
