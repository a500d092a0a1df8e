"""A short stand-in J for the derivative N′(u) that serves all ξ at once, and leaves L + J as positive as L.

The iteration (L + J) u′ = f + J u − N(u) has the same fixed point for any J, and multiplies an error by
(L + J)⁻¹(J − N′). So J is put near the middle of the range that N′ has over ξ, at each point in space.
"""

import itertools
import math

import numpy as np
from tensorly.cp_tensor import CPTensor

from ino_tensor.fields.table import Table, khatri_rao, separate
from ino_tensor.model.nonlinear_factoring import derivative
from ino_tensor.model.nonlinear_products import NonlinearTerms
from ino_tensor.problem.monomial import Monomial
from ino_tensor.spaces import VALUE

DRAWS = 256
POINTS = 600
"""N′ is looked at for DRAWS values of ξ, on about this many points in space."""
LEAN = 0.6
"""Where J lies between the least and the largest N′. Above the middle, since rarer ξ than those drawn count too."""


class Tangent:
    """Gives J as linear monomials with rank-one coefficients."""

    def __init__(self, terms: NonlinearTerms, rng: np.random.Generator) -> None:
        self.terms, self.points = terms, [rule.points for rule in terms.rules]
        count = max(4, min(64, round(POINTS ** (1 / terms.ndim))))
        spread = (1 - np.cos(np.linspace(0, math.pi, count))) / 2  # closer at the ends, where layers are
        self.rows = [np.unique(np.round(spread * (len(points) - 1)).astype(int)) for points in self.points]
        chances = terms.constant[:, 0] ** 2
        self.draws = rng.choice(len(chances), (terms.problem.terms, DRAWS), p=chances / chances.sum())
        slopes = {(t, d): derivative(flux, d) for t, flux in terms.fluxes.items() for d in terms.derivatives}
        self.slopes = {shape: slope for shape, slope in slopes.items() if slope}

    def _values(self, function: CPTensor) -> np.ndarray:
        triples = zip(function.factors, self.terms.roots, [*self.rows, *self.draws], strict=True)
        values = ((factor / root)[rows] for factor, root, rows in triples)
        spatial = khatri_rao(list(itertools.islice(values, len(self.rows))))
        return (math.prod(values, start=function.weights) @ spatial.T).reshape(DRAWS, *map(len, self.rows))

    def __call__(self, symbols: dict[int, CPTensor]) -> list[list[Monomial]]:
        """Return J in parts, each of which is positive or skew by itself."""
        values = {symbol: self._values(function) for symbol, function in symbols.items()}
        entries = {
            shape: np.asarray(sum(math.prod((values[s] for s in factors), start=scale) for factors, scale in slope))
            for shape, slope in self.slopes.items()
        }
        zero, parts = np.zeros_like(next(iter(values.values()))), []
        kinds = sorted({kind for shape in entries for kind in shape})
        for a in kinds:
            coupled = [b for b in kinds if b != a and VALUE not in (a, b)]  # Gershgorin's bound, among the slopes
            radius = sum(np.abs(entries.get((a, b), zero) + entries.get((b, a), zero)) / 2 for b in coupled)
            diagonal = entries.get((a, a), zero)
            level = LEAN * (diagonal + radius).max(axis=0) + (1 - LEAN) * diagonal.min(axis=0)
            if level.max() > 0:
                parts.append([Monomial(1.0, self._table(_envelope(np.maximum(level, 0))), False, (a,), a)])
        for a, b in itertools.combinations(kinds, 2):
            skew = (entries.get((a, b), zero) - entries.get((b, a), zero)).mean(axis=0) / 2
            if skew.any():
                table = self._table([factor[:, 0] for factor in separate(skew, 1)[0]])
                parts.append([Monomial(1.0, table, False, (b,), a), Monomial(-1.0, table, False, (a,), b)])
        return parts

    def _table(self, vectors: list[np.ndarray]) -> Table:
        triples = zip(self.points, self.rows, vectors, strict=True)
        return Table(tuple(np.interp(points, points[rows], vector) for points, rows, vector in triples))


def _envelope(values: np.ndarray) -> list[np.ndarray]:
    """Return one vector an axis whose outer product is nowhere below `values`, which are not negative."""
    vectors = []
    for axis in range(values.ndim):
        peaks = values.max(axis=tuple(a for a in range(values.ndim) if a != axis), keepdims=True)
        values = values / np.where(peaks > 0, peaks, 1.0)
        vectors.append(peaks.ravel())
    return vectors
