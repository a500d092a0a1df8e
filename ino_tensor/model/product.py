"""The product form u(x, ξ) = Σ_m mode_m(x) Π_j factor_jm(ξ_j), and the check of its domain."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from tensorly.cp_tensor import CPTensor

from ino_tensor import backend
from ino_tensor.backend import Array, Backend, to_numpy
from ino_tensor.errors import OutsideDomainError
from ino_tensor.fields.parametrization import Parametrization
from ino_tensor.model.modes import SpatialModes
from ino_tensor.problem import Problem


def inside(parameters: Parametrization, xi: Array, unknown: bool = True) -> bool:
    """Say whether the leading coordinates of every row lie in the domain, to within round-off. See `holds`."""
    space = parameters.space
    if not space.bounded:
        return True
    return holds(abs(xi[..., : parameters.leading]) <= space.reach * (1 + 1e-9), backend.of(xi), unknown)


def outside_error(parameters: Parametrization, xi: np.ndarray) -> OutsideDomainError:
    """Return the error for the coordinate that lies furthest out."""
    leading = xi[..., : parameters.leading]
    index = np.unravel_index(np.abs(leading).argmax(), leading.shape)
    return OutsideDomainError(
        f"xi[{', '.join(map(str, index))}] is {leading[index]:.4g}, and the product form was trained on "
        f"±{parameters.space.reach:g}. Use method='solved', or pass outside='clip', 'solve' or a wider model."
    )


def with_lift(problem: Problem, cp: CPTensor) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the whole solution on the host: factors on all nodes, and the ξ factors stacked as (S, q, modes).

    The lift's terms come last. The weights go into the first axis.
    """
    ndim, lifts = problem.grid.ndim, problem.lift[0].shape[1]
    factors = [to_numpy(factor) for factor in cp.factors]
    factors[0] = factors[0] * to_numpy(cp.weights)
    spatial = [np.hstack(pair) for pair in zip(problem.on_all_nodes(factors[:ndim]), problem.lift, strict=True)]
    constant = np.tile(problem.parameters.space.constant[:, None], (problem.terms, 1, lifts))
    return spatial, np.concatenate([np.stack(factors[ndim:]), constant], axis=2)


class ProductForm:
    """Evaluates a trained CP tensor. All S parametric factors are stacked, so that they take one product."""

    def __init__(self, problem: Problem, cp: CPTensor, on: Backend) -> None:
        self.parameters, self.on = problem.parameters, on
        spatial, self.factors = with_lift(problem, cp)
        self.modes = SpatialModes(spatial, on)
        self._kernels: Any = on.kernels("queries")

    @cached_property
    def _kernel_factors(self) -> tuple[object, ...]:
        space = self.parameters.space
        arrays = map(np.ascontiguousarray, (space.shapes, space.starts, space.nodal @ self.factors))
        return *arrays, space.reach

    @cached_property
    def quick(self) -> Callable[[Array], Array | None]:
        """The compiled path for a plain array ξ in the domain. It returns None for anything else."""
        kernels, modes, single = self._kernels, self.modes, (self.parameters.terms,)
        if kernels is None:
            return lambda xi: None
        factors = (*self._kernel_factors, self.parameters.leading if self.parameters.space.bounded else -1)
        plane = modes.plane
        arguments = (*factors, *(plane or ()), modes.nodes[-1])

        def evaluate(xi: Array) -> Array | None:
            if type(xi) is not np.ndarray or xi.dtype != np.float64 or xi.shape[-1:] != single or xi.ndim > 2:
                return None
            xi = np.ascontiguousarray(xi)
            if plane and xi.ndim == 1:
                return kernels.plane(xi, *arguments)
            weights = kernels.weights(xi.reshape(-1, single[0]), *factors)
            return None if weights is None else modes.combine(weights if xi.ndim == 2 else weights[0])

        return evaluate

    @cached_property
    def _placed(self) -> tuple[Array, Array]:
        return self.on.asarray(self.parameters.space.pieces), self.on.asarray(self.factors)

    def weights(self, xi: Array) -> Array:
        """Return the weight of each mode for xi of shape (S,) or (B, S), clipped to the domain if it has bounds."""
        rows, weights = self.on.xp.reshape(xi, (-1, self.parameters.terms)), None
        if self._kernels is not None:
            checked = 0 if self.parameters.space.bounded else -1
            weights = self._kernels.weights(np.ascontiguousarray(rows), *self._kernel_factors, checked)
        weights = self._array_weights(rows.T) if weights is None else weights
        return weights if xi.ndim == 2 else weights[0, :]

    def _array_weights(self, rows: Array) -> Array:
        on, xp, space, (pieces, factors) = self.on, self.on.xp, self.parameters.space, self._placed
        count, degree = space.shapes.shape[:2]
        if space.bounded:
            rows = xp.clip(rows, -space.reach, space.reach)
        scaled = (rows + space.reach) * (count / (2 * space.reach))
        piece = xp.astype(xp.clip(xp.floor(scaled), 0.0, count - 1.0), xp.int64)
        t = (2 * (scaled - xp.astype(piece, xp.float64)) - 1)[:, :, None]
        basis, previous, power = 0.0, t, xp.ones_like(t)
        for k in range(degree):  # Chebyshev's recurrence
            series = xp.take(pieces[:, k, :], xp.reshape(piece, (-1,)), axis=0)
            basis = basis + power * xp.reshape(series, (*piece.shape, pieces.shape[2]))
            previous, power = power, 2 * t * power - previous
        weights = on.ones((rows.shape[1], self.modes.count))
        step = max(1, 2**22 // max(1, rows.shape[1] * self.modes.count))
        for first in range(0, rows.shape[0], step):
            some = (slice(first, min(first + step, rows.shape[0])), ...)
            weights = weights * xp.prod(basis[some] @ factors[some], axis=0)  # type: ignore[index]
        return weights

    def finite_weights(self, xi: Array) -> Array:
        """Return `weights`, or raise if polynomial factors overflow."""
        with np.errstate(over="ignore", invalid="ignore"):
            weights = self.weights(xi)
        if not holds(self.on.xp.abs(weights) < 1e150, self.on):
            raise OutsideDomainError(
                "xi is so far from the inputs of training that the product form overflows. Use method='solved'."
            )
        return weights

    def __call__(self, xi: Array) -> Array:
        """Return the nodal values for checked coordinates."""
        return self.modes.combine(self.finite_weights(xi))


def holds(condition: Array, on: Backend, unknown: bool = True) -> bool:
    """Say whether every entry is true; `unknown` under jax.jit or jax.vmap, where there are no values yet."""
    try:
        return bool(on.xp.all(condition))
    except TypeError:
        return unknown
