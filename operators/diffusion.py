"""Steady diffusion."""

from typing import Any

from ino_tensor.fields import GaussianField
from ino_tensor.forms import dot, grad, u, v
from ino_tensor.problem import Boundary, Problem
from ino_tensor.spaces import Grid


def diffusion(
    coefficient: Any = GaussianField(1, 0.2, 0.3, 25),
    source: Any = 1.0,
    *,
    grid: Grid = Grid((65, 65)),
    boundary: Boundary | None = None,
) -> Problem:
    """−∇·(k∇u) = f."""
    return Problem(grid, coefficient * dot(grad(u), grad(v)) - source * v, boundary, name="diffusion")
