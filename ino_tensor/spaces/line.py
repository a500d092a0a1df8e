"""One axis of a grid: its basis, its quadrature rules and its 1-D matrices."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from ino_tensor.spaces.band import Band
from ino_tensor.spaces.elements import Elements

VALUE = -1
"""In place of the axis of a derivative: no derivative."""


@lru_cache(maxsize=64)
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss–Legendre points and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def lagrange(nodes: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the Lagrange polynomials of `nodes` at `points`, of shape (points, nodes)."""
    values = np.ones((len(points), len(nodes)))
    for j, node in enumerate(nodes):
        others = np.arange(len(nodes)) != j
        values[:, others] *= (points[:, None] - node) / (nodes[others] - node)
    return values


@dataclass(frozen=True, eq=False)
class Rule:
    """Quadrature points and weights, with the basis there. `trial[False]` holds values and `trial[True]` slopes."""

    points: np.ndarray
    weights: np.ndarray
    trial: tuple[Band, Band]

    @cached_property
    def test(self) -> tuple[Band, ...]:
        """The maps from values f at the points to ∫ f N and ∫ f N′."""
        return tuple(Band.of(band.sparse.T.multiply(self.weights)) for band in self.trial)

    def products(self, test: bool, trial: bool) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
        """Return rows, columns and G, such that G @ f lists those entries of the matrix ∫ f N_row N_column."""
        left, right = self.trial[test], self.trial[trial]
        count, width = left.values.shape
        span = 2 * width - 1
        slots = left.indices[:, :, None] * (span - 1) + right.indices[:, None, :] + width - 1  # row·span + offset
        used = np.bincount(slots.ravel()) > 0
        data = self.weights[:, None, None] * (left.values[:, :, None] * right.values[:, None, :])
        position = (np.cumsum(used) - 1)[slots.ravel()]
        gather = sparse.csc_array((data.ravel(), position, width**2 * np.arange(count + 1)))
        rows, offsets = np.divmod(np.flatnonzero(used), span)
        return rows, rows + offsets - width + 1, gather.tocsr()

    def matrices(
        self, weights: np.ndarray, test: bool, trial: bool, keep: slice = slice(None)
    ) -> list[sparse.csr_array]:
        """Return ∫ f N_row N_column on the nodes `keep`, for each column f of `weights` (points, count)."""
        rows, columns, gather = self.products(test, trial)
        first, stop, _ = keep.indices(self.trial[0].columns)
        kept = (np.minimum(rows, columns) >= first) & (np.maximum(rows, columns) < stop)
        pointers = np.searchsorted(rows[kept], np.arange(first, stop + 1))
        indices, shape = columns[kept] - first, (stop - first,) * 2
        entries = np.ascontiguousarray((gather @ weights)[kept].T)
        return [sparse.csr_array((data, indices, pointers), shape=shape) for data in entries]

    def matrix(self, test: bool, trial: bool, keep: slice = slice(None)) -> sparse.csr_array:
        """Return ∫ N_row N_column on the nodes `keep`: the mass matrix, or the stiffness matrix for two slopes."""
        return self.matrices(np.ones((len(self.points), 1)), test, trial, keep)[0]


@dataclass(frozen=True)
class Line:
    """`nodes` equally spaced nodes on [low, high], with `order` Gauss points an element."""

    low: float
    high: float
    nodes: int
    elements: Elements
    order: int = 3

    def __reduce__(self) -> tuple[Any, ...]:
        return shared_line, (self.low, self.high, self.nodes, self.elements, self.order)

    @property
    def length(self) -> float:
        return self.high - self.low

    @property
    def spacing(self) -> float:
        return self.length / (self.nodes - 1)

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the element of each point, and the point's coordinate in [0, 1] within it."""
        scaled = (points - self.low) / self.spacing
        element = np.clip(np.floor(scaled), 0, self.nodes - 2).astype(np.int64)
        return element, scaled - element

    def basis(self, points: np.ndarray) -> Band:
        """Return the values of the shape functions at `points`."""
        return self.elements.basis(self.nodes, *self.locate(points), False)

    def from_quadrature(self, points: np.ndarray) -> Band:
        """Return the map from values at the quadrature points to `points`, by a polynomial in each element."""
        element, local = self.locate(points)
        return Band(self.order * element, lagrange(gauss(self.order)[0], local), self.order * (self.nodes - 1))

    @cached_property
    def rule(self) -> Rule:
        """The Gauss rule over the whole line."""
        local, weights = gauss(self.order)
        count = self.nodes - 1
        element = np.repeat(np.arange(count), self.order)
        return self._rule(element, np.tile(local, count), self.spacing * np.tile(weights, count))

    @cached_property
    def ends(self) -> tuple[Rule, ...]:
        """The one-point rules at the low and the high end, which turn a volume integral into one over a side."""
        places = ((0, 0.0), (self.nodes - 2, 1.0))
        return tuple(self._rule(np.array([element]), np.array([local]), np.ones(1)) for element, local in places)

    def _rule(self, element: np.ndarray, local: np.ndarray, weights: np.ndarray) -> Rule:
        values, slopes = (self.elements.basis(self.nodes, element, local, derivative) for derivative in (False, True))
        slopes = Band(slopes.starts, slopes.values / self.spacing, self.nodes)
        return Rule(self.low + self.spacing * (element + local), weights, (values, slopes))


@lru_cache(maxsize=64)
def shared_line(low: float, high: float, nodes: int, elements: Elements, order: int) -> Line:
    """Return a `Line` that equal axes share, so that their rules are computed once."""
    return Line(low, high, nodes, elements, order)
