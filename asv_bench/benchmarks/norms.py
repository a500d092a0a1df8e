"""True errors, to judge predictions and their bounds by."""

from functools import cache
from typing import Any

import numpy as np

import ino_tensor as ino
from ino_tensor.spaces import Line


@cache
def _mass(line: Line) -> Any:
    return line.rule.matrix(False, False)


def l2_norm(problem: ino.Problem, u: np.ndarray) -> float:
    """Return the L² norm of the function with nodal values u."""
    image = u
    for line in problem.lines:  # the finished axis goes last
        image = (_mass(line) @ image.reshape(line.nodes, -1)).T
    return float(np.sqrt(np.vdot(image, u)))


def relative_error(problem: ino.Problem, u: np.ndarray, exact: np.ndarray) -> float:
    """Return ‖u − exact‖/‖exact‖ in L²."""
    return l2_norm(problem, u - exact) / l2_norm(problem, exact)


def violated(prediction: ino.Prediction, exact: np.ndarray) -> bool:
    """Say whether the true error lies outside the prediction's bound."""
    error = ino.energy_norm(prediction.problem, prediction.field, prediction.u - exact)
    return not prediction.bound.lower <= error <= prediction.bound.upper
