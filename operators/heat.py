"""Transient heat conduction."""

from typing import Any

from ino_tensor.forms import dot, dt, grad, u, v
from ino_tensor.problem import Boundary, Problem
from ino_tensor.spaces import Grid


def heat(
    coefficient: Any, source: Any = 1.0, *, grid: Grid, boundary: Boundary | None = None, initial: Any = 0.0
) -> Problem:
    """∂u/∂t − ∇·(k∇u) = f, from u = initial."""
    form = dt(u) * v + coefficient * dot(grad(u), grad(v)) - source * v
    return Problem(grid, form, boundary, initial=initial, name="heat")
