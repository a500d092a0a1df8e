"""Crank–Nicolson finite differences in one space dimension: a check that shares no basis with the Galerkin solve."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from ino_tensor.errors import InputError, require_integer
from ino_tensor.fields.concrete import Sampled, call
from ino_tensor.fields.table import tabulate
from ino_tensor.problem.boundary import Dirichlet
from ino_tensor.problem.monomial import Shape
from ino_tensor.problem.problem import Problem
from ino_tensor.problem.reference import require_problem
from ino_tensor.spaces import VALUE
from ino_tensor.spaces.grid import require_size

CAPACITY, DIFFUSION, REACTION, SOURCE = Shape((1,), VALUE), Shape((0,), 0), Shape((VALUE,), VALUE), Shape((), VALUE)


def crank_nicolson(problem: Problem, field: Any, steps: int = 2000) -> np.ndarray:
    """Solve m u_t − (k u_x)_x + c u = f with Dirichlet sides, and return u at the nodes of the problem's grid.

    Differences are central, on the grid's nodes in x. `steps` is rounded up so that every time node is a step.
    """
    grid = require_problem(problem).grid
    fits = grid.time and grid.ndim == 2 and all(isinstance(side, Dirichlet) for side in problem.boundary.values())
    if not fits or any(m.shape not in (CAPACITY, DIFFUSION, REACTION, SOURCE) for m in problem.monomials):
        raise InputError(
            "Crank–Nicolson here solves m u_t − (k u_x)_x + c u = f on one spatial axis with Dirichlet sides. "
            "Use ino.reference for this problem."
        )
    stride = -(-require_integer("steps", steps, 1) // (grid.nodes[1] - 1))
    require_size("the Crank–Nicolson grid", [grid.nodes[0], stride * grid.nodes[1], 8], "Pass fewer steps.")
    x, t = grid.axes[0], np.linspace(*grid.box[1], stride * (grid.nodes[1] - 1) + 1)
    step, halfway = t[1] - t[0], (t[1:] + t[:-1]) / 2
    mass, reaction, source = (_coefficient(problem, field, s, [x[1:-1], halfway]) for s in (CAPACITY, REACTION, SOURCE))
    flux = _coefficient(problem, field, DIFFUSION, [(x[1:] + x[:-1]) / 2, halfway]) / (x[1] - x[0]) ** 2

    def given(value: Any, points: list[np.ndarray], counts: list[int]) -> np.ndarray:
        values = tabulate(value, problem.lines, points, counts, "a boundary or initial value").values()
        return np.broadcast_to(values, [len(axis) for axis in points]).ravel()

    ends = np.stack([given(problem.boundary[side].value, [x[[i]], t], [2, 1]) for side, i in (("x-", 0), ("x+", -1))])  # type: ignore[attr-defined]
    u = np.r_[ends[0, 0], given(problem.initial, [x[1:-1], t[:1]], [1, 2]), ends[1, 0]]
    kept = [u]
    for n in range(len(halfway)):  # solve for the mean w of the old and the new values
        k, inertia, edge = flux[:, n], 2 * mass[:, n] / step, ends[:, n : n + 2].mean(axis=1)
        rhs = inertia * u[1:-1] - source[:, n]
        rhs[0] += k[0] * edge[0]
        rhs[-1] += k[-1] * edge[1]
        w = lapack.dgtsv(-k[1:-1], inertia + k[:-1] + k[1:] + reaction[:, n], -k[1:-1], rhs)[3]
        u = 2 * np.r_[edge[0], w, edge[1]] - u
        kept += [u] if (n + 1) % stride == 0 else []
    return np.stack(kept, axis=1)


def _coefficient(problem: Problem, field: Any, shape: Shape, points: list[np.ndarray]) -> np.ndarray:
    total = np.zeros((1, 1))
    for term in (m for m in problem.monomials if m.shape == shape):
        values = problem.coefficient(term, points)
        if term.random:
            own, concrete = [points[axis] for axis in problem.input_axes], problem.read(field)
            if callable(field):
                factor = call(field, own, "the field")
            else:
                factor = concrete.on(own) if isinstance(concrete, Sampled) else concrete.values()
            values = values * np.expand_dims(factor, [axis for axis in (0, 1) if axis not in problem.input_axes])
        total = total + values
    return np.broadcast_to(total, [len(axis) for axis in points])
