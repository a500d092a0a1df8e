"""Guaranteed bounds on the error of a nodal array, from its residual for the true field. Proofs: docs/bounds.md."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ino_tensor import backend
from ino_tensor.backend import Array
from ino_tensor.errors import InputError
from ino_tensor.fields.concrete import real_array
from ino_tensor.problem.coercivity import ROUND_OFF, Comparison
from ino_tensor.problem.discrete import System, inner
from ino_tensor.problem.krylov import iterates
from ino_tensor.problem.nonlinearity import Nonlinearity
from ino_tensor.problem.problem import Problem
from ino_tensor.problem.reference import norm, require_problem

SHARP = 1.1
"""The bound is refined until upper ≤ SHARP · lower, or for MAX_STEPS Krylov steps."""
MAX_STEPS = 100
SMALLEST = 1e-100


@dataclass(frozen=True, repr=False)
class Bound:
    """What is proved of the error e against the discrete solution u for the true field.

    lower ≤ ‖e‖ ≤ upper in the energy norm √(eᵀA e), or in ‖∇e‖ if the problem is nonlinear. relative ≥ ‖e‖/‖u‖;
    with non-zero fixed values and a form that is not symmetric and positive, ‖u‖ there means √α ‖∇u‖.
    laplace ≥ ‖∇e‖ is the plain residual bound ‖r‖/α, with the dual norm of the Laplacian.
    """

    lower: float
    upper: float
    relative: float
    laplace: float

    def __repr__(self) -> str:
        return f"Bound({self.lower:.3g} <= error <= {self.upper:.3g}, relative <= {self.relative:.3g})"

    @classmethod
    def of(cls, lower: float, upper: float, size: float, laplace: float) -> "Bound":
        """Return the bound for an approximation whose norm is at least `size`."""
        if not math.isfinite(lower + upper + size + laplace):
            raise InputError("the residual overflows float64, so no bound can be computed. Rescale the problem.")
        relative = upper / (size - upper) if size > upper else math.inf
        return cls(float(max(lower, 0.0)), float(upper), float(relative) if upper else 0.0, float(laplace))


def certify(problem: Problem, field: Any, u: Any) -> Bound:
    """Return the `Bound` of any nodal array u for a true field, whoever computed it.

    u may miss its Dirichlet and initial values by 1e-6 of its maximum; the bound is for u with them imposed.
    """
    system, nodal = _system_for(problem, field, u, "u")
    values, misses = backend.to_numpy(nodal), np.abs(backend.to_numpy(system.impose(nodal) - nodal))
    if misses.max() > 1e-6 * np.abs(values).max():
        node = tuple(map(int, np.unravel_index(misses.argmax(), misses.shape)))
        raise InputError(
            f"u misses its Dirichlet or initial value by {misses.max():.3g} at node {node}, and the bound needs "
            f"them met. Impose those values on u first."
        )
    return bound(system, nodal)


def energy_norm(problem: Problem, field: Any, error: Any) -> float:
    """Return the norm that `Bound` brackets: √(eᵀA e) for the true field, or ‖∇e‖ if the problem is nonlinear."""
    system, nodal = _system_for(problem, field, error, "error")
    image = system.linear(nodal) if problem.linear else system.shared.laplacian(nodal)
    return math.sqrt(max(inner(nodal, image, system.on), 0.0))


def _system_for(problem: Problem, field: Any, nodal: Any, name: str) -> tuple[System, Array]:
    """Return the system for a field on the backend of a user's nodal array, and that array, checked."""
    values, on, nodes = real_array(nodal, name), backend.of(nodal), require_problem(problem).grid.nodes
    if values.shape != nodes:
        raise InputError(f"{name} has shape {values.shape}. Pass nodal values of shape {nodes}, edges included.")
    return System(problem, problem.read(field), on), on.asarray(values)


def bracket(symmetric: bool, energy: float, overlap: float, rest: float) -> tuple[float, float]:
    """Return bounds on ‖z + e₂‖, given energy = zᵀAz, overlap = zᵀr₂, and rest ≥ ‖e₂‖ for A e₂ = r₂."""
    if symmetric:
        known = energy + 2 * overlap
        return math.sqrt(max(known, 0.0)), math.sqrt(max(known + rest**2, 0.0))
    return math.sqrt(max(energy, 0.0)) - rest, math.sqrt(max(energy, 0.0)) + rest


def has_energy_norm(comparison: Comparison) -> bool:
    """Say whether √(uᵀAu) is a seminorm on arrays with the problem's fixed values, and not only on errors."""
    problem, lower = comparison.problem, comparison.lower
    positive = lower is not None and problem.symmetric and min([lower.reaction, *lower.ends.values()]) >= 0
    return positive or not problem.lift[0].shape[1]


def bound(system: System, u: Array, enough: float = math.inf) -> Bound:
    """Return the `Bound` of u, with its fixed values imposed. It is left rough if the error is above `enough`·‖u‖."""
    problem, on, u = system.problem, system.on, system.impose(u)
    comparison = Comparison(problem, system.linear.coefficients, on)
    below, image = comparison.require(), system.linear(u)
    nonlinear = None if problem.linear else system.nonlinear(u)
    residual = system.load - image if nonlinear is None else system.load - image - nonlinear

    cell = math.sqrt(math.prod(line.spacing for line in problem.lines))
    size, energy = cell * norm(u, on), inner(u, image, on)
    load = (norm(system.load, on) + (0.0 if nonlinear is None else norm(nonlinear, on))) / cell
    if size + load < SMALLEST and bool(on.xp.any((u != 0) | (system.load != 0))):
        raise InputError(f"u and its load are below {SMALLEST:g}, where their squares underflow. Rescale the problem.")
    slack = comparison.allowance(size, math.sqrt(abs(energy)), load)
    margin, alpha = comparison.margin, below.coercivity
    plain = below.laplace_dual_norm(residual) * margin / alpha + slack / math.sqrt(alpha)

    if nonlinear is None and has_energy_norm(comparison):
        length = math.sqrt(max(energy - ROUND_OFF * comparison.strength * size**2, 0.0))
    else:
        length = _gradient_norm(system, u, size) * (math.sqrt(alpha) if nonlinear is None else 1.0)
    stream = iterates(system.linear, comparison.near.precondition, residual, problem.symmetric, on)
    if nonlinear is not None:
        z, rest = (first.solution, first.residual) if (first := next(stream, None)) else (0 * u, residual)
        left = (below.dual_norm(rest) * margin + slack) / math.sqrt(alpha)
        lower, upper = Nonlinearity(system, below, u).bracket(plain, z, left, margin)
        return Bound.of(lower, upper, length, upper)

    lower, upper = 0.0, plain * math.sqrt(alpha)
    for iterate in itertools.islice(stream, MAX_STEPS):
        z, rest = iterate.solution, iterate.residual
        overlap, left = inner(z, rest, on), below.dual_norm(rest)
        low, high = bracket(problem.symmetric, inner(z, residual, on) - overlap, overlap, left)
        lower, upper = max(lower, low / margin - slack), min(upper, high * margin + slack)
        if high <= SHARP * low or left <= slack or lower > enough * length:
            break
    return Bound.of(lower, upper, length, plain)


def _gradient_norm(system: System, u: Array, size: float) -> float:
    """Return a lower bound on ‖∇u‖, given ‖u‖."""
    strength = sum((3.5 / line.spacing) ** 2 for line in system.problem.lines[: system.problem.grid.space_ndim])
    return math.sqrt(max(inner(u, system.shared.laplacian(u), system.on) - ROUND_OFF * strength * size**2, 0.0))
