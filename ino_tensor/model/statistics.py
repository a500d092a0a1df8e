"""Moments, Sobol indices and derivatives of the product form, from its factors. The ξ_j are independent."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ino_tensor.backend import Array, to_numpy
from ino_tensor.model.product import ProductForm
from ino_tensor.problem import Problem
from ino_tensor.problem.discrete import Terms
from ino_tensor.problem.monomial import Shape, tabulate_on
from ino_tensor.spaces import VALUE


@dataclass(frozen=True, eq=False)
class Sobol:
    """The share of the output's variance that each ξ_j causes alone (`first`), and with all others (`total`)."""

    first: Array
    total: Array
    variance: float


def leave_one_out(values: np.ndarray) -> np.ndarray:
    """Return p[j] = Π_{i≠j} values[i], from running products, because a value can be exactly zero."""
    ones = np.ones_like(values[:1])
    before, after = (np.cumprod(np.concatenate([ones, part[:-1]]), axis=0) for part in (values, values[::-1]))
    return before * after[::-1]


class Statistics:
    """Holds the mean of each factor, (S, M), and square roots of their covariances, (S, q, M)."""

    def __init__(self, problem: Problem, product: ProductForm) -> None:
        self.problem, self.product, self.modes, self.on = problem, product, product.modes, product.on
        points, weights = problem.parameters.space.quadrature()
        basis = problem.parameters.space.basis(points)
        self.means = weights @ basis @ product.factors
        self.roots = np.linalg.qr(np.sqrt(weights)[:, None] * (basis - weights @ basis), mode="r") @ product.factors

    def _second_moment(self, j: int) -> np.ndarray:
        return self.roots[j].T @ self.roots[j] + np.outer(self.means[j], self.means[j])

    @cached_property
    def _covariance(self) -> np.ndarray:
        """The covariance of the mode weights, summed parameter by parameter so that E[w]² is never subtracted."""
        covariance, mean = np.zeros((self.modes.count,) * 2), np.ones(self.modes.count)
        for j, root in enumerate(self.roots):
            covariance = covariance * self._second_moment(j) + (root * mean).T @ (root * mean)
            mean = mean * self.means[j]
        return covariance

    def mean(self) -> Array:
        return self.modes.combine(self.on.asarray(self.means.prod(axis=0)))

    def variance(self) -> Array:
        values, vectors = np.linalg.eigh(self._covariance)
        roots = (vectors * np.sqrt(values.clip(0))).T
        step = max(1, 2**22 // math.prod(self.modes.nodes))
        parts = (self.modes.combine(self.on.asarray(roots[i : i + step])) for i in range(0, len(roots), step))
        return sum(self.on.xp.sum(part**2, axis=0) for part in parts)

    def sobol(self, weight: Any) -> Sobol:
        outputs = self._integrals(weight)
        variance = float(outputs @ self._covariance @ outputs)
        first = np.sum(np.einsum("jqm,jm->jq", self.roots, outputs * leave_one_out(self.means)) ** 2, axis=1)
        others = leave_one_out(np.stack([self._second_moment(j) for j in range(len(self.roots))]))
        scaled = self.roots * outputs
        total = np.sum(scaled @ others * scaled, axis=(1, 2))
        constant = variance <= (1e-12 * np.abs(outputs * self.means.prod(axis=0)).sum()) ** 2
        shares = [np.clip(part / (math.inf if constant else variance), 0.0, 1.0) for part in (first, total)]
        return Sobol(self.on.asarray(shares[0]), self.on.asarray(shares[1]), max(variance, 0.0))

    def _integrals(self, weight: Any) -> np.ndarray:
        """Return ∫ weight · mode for each mode."""
        lines = self.problem.lines
        table = tabulate_on(weight, self.problem.grid, lines, None, "weight")
        if isinstance(table.data, np.ndarray):
            return to_numpy(self.modes.overlaps(Terms(lines, {Shape((), VALUE): table.data}, self.on)(None)))
        parts = zip(lines, table.data, self.modes.factors, strict=True)
        return np.prod([(line.rule.weights * w) @ line.rule.trial[False].sparse @ f for line, w, f in parts], axis=0)


def jacobian(product: ProductForm, xi: np.ndarray) -> Array:
    """Return ∂u/∂ξ_j for each j. A coordinate that is clipped has no effect."""
    space = product.parameters.space
    clipped = np.clip(xi, -space.reach, space.reach) if space.bounded else xi
    values, slopes = (np.einsum("jq,jqm->jm", space.basis(clipped, slope), product.factors) for slope in (False, True))
    moves = np.abs(xi - clipped) <= 1e-9 * space.reach
    return product.modes.combine(product.on.asarray(moves[:, None] * slopes * leave_one_out(values)))
