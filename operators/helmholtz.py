"""The Helmholtz equation, below its first resonance."""

from typing import Any

from ino_tensor.fields import GaussianField
from ino_tensor.forms import dot, grad, u, v
from ino_tensor.problem import Boundary, Problem
from ino_tensor.spaces import Grid


def helmholtz(
    wavenumber_squared: Any = GaussianField(10, 1, 0.3, 25),
    source: Any = 1.0,
    *,
    grid: Grid = Grid((65, 65)),
    boundary: Boundary | None = None,
) -> Problem:
    """−Δu − κ²u = f, for κ² below the first eigenvalue of −Δ."""
    return Problem(grid, dot(grad(u), grad(v)) - wavenumber_squared * u * v - source * v, boundary, name="helmholtz")
