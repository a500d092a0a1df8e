"""A heat spot that crosses a rod at unit speed."""

from typing import Any

import numpy as np

from ino_tensor.fields import GaussianField
from ino_tensor.forms import dot, dt, grad, u, v
from ino_tensor.problem import Boundary, Problem
from ino_tensor.spaces import Grid


def spot(x: np.ndarray, t: np.ndarray) -> np.ndarray:
    """A Gaussian of width 0.01 about x = t."""
    return np.exp(-2 * (x - t) ** 2 / 0.01**2)


def moving_source(
    power: Any = GaussianField(500, 150 / 3**0.5, 0.1, 18, axes=(1,)),
    *,
    grid: Grid = Grid((2001, 51), time=True),
    boundary: Boundary | None = None,
) -> Problem:
    """∂u/∂t − ∂²u/∂x² = P(t)·spot(x, t), from u = 0."""
    return Problem(grid, dt(u) * v + dot(grad(u), grad(v)) - power * (spot * v), boundary, name="moving_source")
