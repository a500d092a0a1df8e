"""Errors against answers that do not come from this library's solvers."""

import math
from collections.abc import Callable

import numpy as np

import ino_tensor as ino
from ino_tensor import operators

from .measure import tracked
from .norms import relative_error


def _wave(number: int, amplitude: float = 1.0) -> Callable[[np.ndarray], np.ndarray]:
    return lambda x: amplitude * np.cos(2 * np.pi * number * x)


class Eigel:
    """The benchmark of Eigel, Gittelson, Schwab and Zander, with 20 terms, at rank 100."""

    @tracked("error")
    def track_error(self) -> float:
        """The distance of √(∫ E[u]) from 0.190116."""
        modes = []
        for m in range(1, 21):
            total = math.floor(-0.5 + math.sqrt(0.25 + 2 * m))
            first = m - total * (total + 1) // 2
            modes.append((_wave(first, 0.547 / m**2), _wave(total - first)))
        model = ino.train(operators.diffusion(ino.AffineField(1.0, modes)), 100)
        x, y = (line.rule.weights @ line.rule.trial[False].sparse for line in model.problem.lines)
        return abs(math.sqrt(x @ model.mean() @ y) - 0.190116)


def _exact(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.sin(x) * np.exp(y / 2)


def _coefficient(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 1 + 0.1 * np.sin(2 * x + y)


def _flux_x(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return _coefficient(x, y) * np.cos(x) * np.exp(y / 2)


def _source(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    along_gradient = 0.1 * np.cos(2 * x + y) * (2 * np.cos(x) * np.exp(y / 2) + _exact(x, y) / 2)
    return 0.75 * _coefficient(x, y) * _exact(x, y) - along_gradient


WAYS = {"product": {"method": "product"}, "solved": {}, "tol": {"tol": 1e-8}}


class Manufactured:
    """u = sin x · exp(y/2) on [1, 3] × [−1, 0], with Dirichlet, Neumann and Robin sides, at rank 96."""

    params = tuple(WAYS)
    param_names = ("way",)

    @tracked("error")
    def track_error(self, way: str) -> float:
        boundary = {
            "x-": ino.Dirichlet(_exact),
            "y-": ino.Dirichlet(_exact),
            "x+": ino.Neumann(_flux_x),
            "y+": ino.Robin(2.0, lambda x, y: (_coefficient(x, y) / 2 + 2) * _exact(x, y)),
        }
        grid = ino.Grid((65, 49), box=[(1, 3), (-1, 0)])
        problem = operators.diffusion(ino.GaussianField(1, 0.2, 0.5, 25), _source, grid=grid, boundary=boundary)
        u = ino.train(problem, 96).predict(_coefficient, **WAYS[way]).u
        return relative_error(problem, u, _exact(*np.ix_(*grid.axes)))


class SobolQuadrature:
    """Two blocks, uniform in [0.2, 1], against 12 × 12 Gauss points of full solves."""

    @tracked("error")
    def track_error(self) -> float:
        """The largest error of a first or total index of ∫ x·u."""
        problem = operators.diffusion(ino.BlockField((2, 1), 0.2, 1.0), grid=ino.Grid((33, 33), elements="linear"))
        indices = ino.train(problem, 32).sobol(lambda x, y: x)
        across, along = (line.rule for line in problem.lines)
        x, y = (across.weights * across.points) @ across.trial[False].sparse, along.weights @ along.trial[False].sparse
        points, weights = np.polynomial.legendre.leggauss(12)
        output = np.array([[x @ ino.reference(problem, problem.field([a, b])) @ y for b in points] for a in points])
        weights /= 2
        output -= weights @ output @ weights
        first = np.array([(output @ weights) ** 2, (weights @ output) ** 2]) @ weights / (weights @ output**2 @ weights)
        return float(np.abs(np.r_[indices.first - first, indices.total - (1 - first[::-1])]).max())
