"""The solved core: the Galerkin solution among all products of a model's 1-D factors, for the true input."""

import itertools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ino_tensor.backend import Array, Backend
from ino_tensor.fields import Field
from ino_tensor.fields.table import expand
from ino_tensor.model.core_system import LEAST_AXES, CoreSystem
from ino_tensor.problem import Problem
from ino_tensor.problem.discrete import inner
from ino_tensor.problem.krylov import Map, iterates
from ino_tensor.problem.reference import norm
from ino_tensor.spaces.band import along_all

ACCURACY = 1e-6
"""The iteration stops when the residual is this share of the load, and the estimated error this share of the core.

The first alone would stop too soon where a stiff side or a lift makes up most of the load.
"""
MAX_STEPS = 500


class CoreTerms(NamedTuple):
    """Terms Σ_a moments[a] ⊗_i G_i[a_i], laid out so that a product with them is one matrix product an axis.

    `leading[i]` is G_i[t, test, (trial, a)] for all axes but the last, and `last` is G[t, trial, a, test].
    """

    leading: tuple[Array, ...]
    last: Array

    @classmethod
    def of(cls, matrices: Sequence[np.ndarray], on: Backend) -> "CoreTerms":
        leading = [
            np.moveaxis(x, 1, 3).copy().reshape(len(x), x.shape[2], x.shape[1] * x.shape[3]) for x in matrices[:-1]
        ]
        return cls(tuple(map(on.asarray, leading)), on.asarray(np.moveaxis(matrices[-1], 3, 1).copy()))

    def product(self, moments: Array, on: Backend) -> Map:
        """Return the product with a core. The last axis takes in the moments, once for all the products."""
        reshape, (count, size, *_) = on.xp.reshape, self.last.shape
        outer = tuple(moments.shape[:-2])
        merged = reshape(moments, (-1, 1, *moments.shape[-2:])) @ self.last[:, None, ...]
        merged = reshape(merged, (count, *itertools.chain(*((1, length) for length in outer)), size, -1))

        def apply(core: Array) -> Array:
            shape = tuple(core.shape)
            image = reshape(core, (*itertools.chain(*((length, 1) for length in shape[:-2])), *shape[-2:])) @ merged
            for axis, matrices in reversed(list(enumerate(self.leading))):
                columns = reshape(image, (count, -1, matrices.shape[2], math.prod(shape[axis + 1 :])))
                image = matrices[:, None, ...] @ columns
            return reshape(on.xp.sum(image, axis=0), shape)

        return apply


def _load(factors: Sequence[Array], moments: Array, on: Backend) -> Array:
    """Return −Σ_t Σ_a moments[a] ⊗_i factors[i][t, a_i]. The sum over t rides on the last product."""
    xp, count, shape = on.xp, factors[0].shape[0], tuple(factor.shape[2] for factor in factors)
    if not count:
        return on.zeros(shape)
    array = xp.reshape(moments, (1, -1))
    for axis, factor in enumerate(factors[:-1]):
        array = factor.mT[:, None, ...] @ xp.reshape(
            array, (array.shape[0], math.prod(shape[:axis]), factor.shape[1], -1)
        )
    array = xp.reshape(array, (count, -1, factors[-1].shape[1]))
    return -xp.reshape(xp.tensordot(array, factors[-1], axes=((0, 2), (0, 1))), shape)


class CoreForm:
    """A preconditioned Krylov iteration on the small core. Each method returns None where it finds no answer."""

    def __init__(self, system: CoreSystem, on: Backend) -> None:
        self.system, self.problem, self.on = system, system.problem, on
        self._bases, self._one = list(map(on.asarray, system.bases)), on.ones(system.fixed.counts)
        self._fixed, self._varying = (
            CoreTerms.of(system.matrices(part), on) for part in (system.fixed, system.varying)
        )
        self._fixed_load = _load(list(map(on.asarray, system.loads(system.fixed))), self._one, on)
        self._loads = list(map(on.asarray, system.loads(system.varying)))
        self._lift = on.asarray(expand(self.problem.lift)) if self.problem.lift[0].shape[1] else None
        self._diagonal = on.asarray(system.preconditioner.diagonal)
        self._kernels = on.kernels("core") if self.problem.symmetric and len(system.shape) == LEAST_AXES else None

    def __call__(self, field: Field) -> Array | None:
        """Return the nodal values for a true input, if it lies in the span."""
        projected = self.problem.parameters.span(field)
        return self._answer(self.on.asarray(projected.moments), field) if projected.in_span else None

    @cached_property
    def _affine(self) -> Array | None:
        affine = self.problem.parameters.affine
        return None if affine is None else self.on.asarray(affine.moments)

    def of_xi(self, xi: Array) -> Array | None:
        """Return the nodal values for the truncated input, if it is affine in ξ."""
        if self._affine is None:
            return None
        return self._answer(self._affine[:, 0] + self._affine[:, 1:] @ xi, self.problem.field(xi))

    def _answer(self, moments: Array, field: Field) -> Array | None:
        on, load, core = self.on, self._fixed_load, None
        moments, share = on.xp.reshape(moments, self.system.varying.counts), ACCURACY * self._softness(field)
        if self._loads[0].shape[0]:
            load = load + _load(self._loads, moments, on)
        if self._kernels:
            terms = *self._fixed.leading, self._fixed.last, *self._varying.leading, self._varying.last
            core = self._kernels.solve(*terms, moments, load, self._diagonal, ACCURACY, share, MAX_STEPS)
        if core is None and (core := self._iterate(moments, load, share)) is None:
            return None
        u = along_all(self._bases, core[(0,) * self.system.padding + (...,)], on)
        return u if self._lift is None else u + self._lift

    def _softness(self, field: Field) -> float:
        """Return about the least ratio of the matrix to the preconditioner, by which P⁻¹r understates the error."""
        if not self.problem.diffusions:
            return 1.0
        values = field.witness()[1]
        least, typical = values.item(values.argmin()), self.problem.parameters.typical
        ratio = least / typical if min(least, typical) > 0 else 1.0
        return min(ratio, 1.0) if self._fixed.last.shape[0] else ratio

    @np.errstate(all="ignore")
    def _iterate(self, moments: Array, load: Array, share: float) -> Array | None:
        """Conjugate gradients, and where the system is not symmetric and positive, conjugate residuals."""
        on, pairs = self.on, ((self._fixed, self._one), (self._varying, moments))
        if not (peak := float(on.xp.max(on.xp.abs(load)))):
            return load
        first, *rest = [terms.product(weights, on) for terms, weights in pairs if terms.last.shape[0]]
        load, estimate = load / peak, self._precondition(load / peak)

        def apply(core: Array) -> Array:
            return sum((other(core) for other in rest), first(core))

        may_be_positive = self.problem.symmetric and self.system.preconditioner.diagonal.min() > 0
        for positive in (True, False) if may_be_positive else (False,):
            goal = ACCURACY**2 * inner(load if positive else estimate, estimate, on)
            for iterate in itertools.islice(iterates(apply, self._precondition, load, positive, on), MAX_STEPS):
                left = inner(iterate.residual if positive else iterate.estimate, iterate.estimate, on)
                if left <= goal and norm(iterate.estimate, on) <= share * norm(iterate.solution, on):
                    return peak * iterate.solution
        return None

    def _precondition(self, residual: Array) -> Array:
        if self.problem.symmetric:
            return residual / self._diagonal
        xp, axis = self.on.xp, self.system.preconditioner.axis
        return xp.moveaxis((self._inverses @ xp.moveaxis(residual, axis, -1)[..., None])[..., 0], -1, axis)

    @cached_property
    def _inverses(self) -> Array:
        """The preconditioner is one small matrix for each line of the core along its least symmetric axis."""
        diagonal, axis, skew = self.system.preconditioner
        on, lines = self.on, np.moveaxis(diagonal, axis, -1)[..., None] * np.eye(len(skew)) + skew
        return on.solve(on.asarray(lines), on.asarray(np.broadcast_to(np.eye(len(skew)), lines.shape)))


def core_form(problem: Problem, factors: Sequence[np.ndarray], on: Backend) -> CoreForm | None:
    """Return the solver for the core that `factors` span on the free nodes; None where a full solve is better."""
    system = CoreSystem(problem, problem.on_all_nodes(factors))
    return CoreForm(system, on) if problem.exact and system.pays() else None
