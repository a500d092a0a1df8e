"""The conventional solve: preconditioned Krylov iterations, a direct solve where they are slow, and Newton."""

import itertools
import math
from typing import Any

from ino_tensor import backend as backends
from ino_tensor.backend import Array, Backend
from ino_tensor.errors import ConvergenceError, InputError, require_real
from ino_tensor.problem import direct
from ino_tensor.problem.coercivity import Comparison
from ino_tensor.problem.discrete import System, Terms, inner
from ino_tensor.problem.krylov import iterates
from ino_tensor.problem.problem import Problem

PATIENCE = 150
"""Krylov steps before a direct solve takes over, where one is affordable."""
MAX_STEPS = 20_000
MAX_NEWTON_STEPS = 100
SINGULAR = 1e8
"""An iterate this much larger than its first estimate comes from a matrix that may be singular."""


def require_problem(problem: Any) -> Problem:
    """Return `problem` if it is one."""
    if not isinstance(problem, Problem):
        raise InputError(f"problem is {problem!r:.80}. Pass a Problem, such as operators.diffusion() or model.problem.")
    return problem


def reference(problem: Problem, field: Any, *, tol: float = 1e-14, backend: Any = "numpy", device: Any = None) -> Array:
    """Return the nodal values of the conventional solve for a true field, on the problem's own discretization.

    It stops when the preconditioned residual, an estimate of the error, is below `tol` times the solution.
    """
    system = System(require_problem(problem), problem.read(field), backends.get(backend, device))
    return solve(system, None, require_real("tol", tol, above=0.0))


def norm(array: Array, on: Backend) -> float:
    """Return the Euclidean norm."""
    return math.sqrt(inner(array, array, on))


def solve(system: System, start: Array | None, tol: float) -> Array:
    """Return the solution of a system, from `start` or else from the lift."""
    u = system.shared.lift if start is None else system.impose(start)
    if not system.problem.linear:
        return _newton(system, u, tol)
    cold = start is None and not system.problem.lift[0].shape[1]
    return u + _correction(system, system.linear, system.load if cold else system.residual(u), u, tol)


def _correction(system: System, terms: Terms, residual: Array, u: Array, tol: float, reduction: float = 0.0) -> Array:
    """Return z with terms(z) ≈ residual, to tol·‖u + z‖ + reduction·‖z‖."""
    problem, on = system.problem, system.on
    comparison, can_factor = Comparison(problem, terms.coefficients, on), direct.affordable(problem)
    coercive = problem.linear and comparison.below is not None
    positive = coercive and problem.symmetric and comparison.near.lowest > 0
    if not bool(on.xp.any(system.shared.free & (residual != 0))):
        return 0 * u
    stream = iterates(terms, comparison.near.precondition, residual, positive, on)
    ceiling = math.inf if coercive else SINGULAR * norm(comparison.near.precondition(residual), on)
    for iterate in itertools.islice(stream, PATIENCE if can_factor else MAX_STEPS):
        if (size := norm(z := iterate.solution, on)) > ceiling:
            break
        if norm(iterate.estimate, on) <= tol * norm(u + z, on) + reduction * size:
            return z
    if not can_factor:
        raise ConvergenceError(
            "preconditioned iterations did not solve this field, and the grid is too large for a direct "
            "solve. Lower the contrast of the field, loosen tol, or use a coarser grid."
        )
    inverse = direct.factorize(problem, terms)
    z = inverse(residual)
    refinement = inverse(residual - terms(z))
    if not norm(refinement, on) <= 1e-3 * norm(u + z, on):
        raise ConvergenceError(
            "the discrete problem is singular for this field, to working precision, so it has no unique solution. "
            "Check for a resonance or an extreme contrast."
        )
    return z + refinement


def _newton(system: System, u: Array, tol: float) -> Array:
    """Newton's method, with steps halved until the preconditioned residual falls."""
    on, precondition = system.on, Comparison(system.problem, system.linear.coefficients, system.on).near.precondition
    residual = system.residual(u)
    size = norm(precondition(residual), on)
    for _ in range(MAX_NEWTON_STEPS):
        step = _correction(system, system.jacobian(u), residual, u, tol / 10, 1e-5)
        if norm(step, on) <= max(math.sqrt(tol) / 100, 1e3 * tol) * norm(u, on):  # the next is of size 1e-5 of this
            return u + step
        for halvings in range(40):
            trial = u + 0.5**halvings * step
            residual = system.residual(trial)
            if (trial_size := norm(precondition(residual), on)) < size:
                u, size = trial, trial_size
                break
        else:
            break
    raise ConvergenceError(
        f"Newton's method stalled with a preconditioned residual of {size:.3g}, so the problem may have no solution "
        f"for this field. Weaken the nonlinear term or the source."
    )
