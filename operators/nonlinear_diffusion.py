"""Diffusion whose coefficient grows with the gradient."""

from typing import Any

from ino_tensor.fields import GaussianField
from ino_tensor.forms import dot, grad, u, v
from ino_tensor.problem import Boundary, Problem
from ino_tensor.spaces import Grid


def nonlinear_diffusion(
    source: Any = GaussianField(1, 1, 0.3, 49),
    beta: Any = 1.0,
    *,
    grid: Grid = Grid((65, 65), elements="linear"),
    boundary: Boundary | None = None,
) -> Problem:
    """−∇·((1 + β|∇u|²)∇u) = f."""
    form = (1 + beta * dot(grad(u), grad(u))) * dot(grad(u), grad(v)) - source * v
    return Problem(grid, form, boundary, name="nonlinear_diffusion")
