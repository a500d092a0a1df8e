"""The nonlinear terms of a form at a CP tensor, as a CP load: pointwise products, kept short.

A function of space and ξ is held by its values at the quadrature points and ξ nodes, times the square roots of their
weights. Its Frobenius norm is then its L² norm, and a ξ factor is the same array as in the solution.
"""

import dataclasses
import math

import numpy as np
from tensorly.cp_tensor import CPTensor

from ino_tensor import backend
from ino_tensor.model.nonlinear.factoring import Polynomial, horner, polynomial
from ino_tensor.model.nonlinear.steps import advance, on_host, padded
from ino_tensor.problem import Problem, assembly
from ino_tensor.problem.monomial import Monomial
from ino_tensor.tensor import KroneckerSumOperator, cp
from ino_tensor.tensor.limits import require_room
from ino_tensor.tensor.system import System

PAIRS_PER_MODE = 3
LEAST_PAIRS = 1000


def pair_count(rank: int) -> int:
    """Return how many pairs of modes a product keeps, for a solution of this rank."""
    return max(PAIRS_PER_MODE * rank, LEAST_PAIRS)


def inner_rank(rank: int) -> int:
    """Return the rank to which a product is compressed before it is multiplied again."""
    return max(rank // 2, min(2 * rank + 4, 40))


def product(left: CPTensor, right: CPTensor, roots: list[np.ndarray], count: int) -> CPTensor:
    """Return the `count` largest terms of the pointwise product. `roots` are the square roots of the weights.

    The norms of all pairs come from Gram matrices of squared factors, so the others are never formed.
    """
    require_room("The pairs of a nonlinear term", left.rank * right.rank, "Lower the rank, or pass fewer terms.")
    scaled = [factor / root for factor, root in zip(left.factors, roots, strict=True)]
    weights = np.outer(left.weights, right.weights)
    if left is right:
        weights = np.triu(weights) + np.triu(weights, 1)
    squares = math.prod((a * a).T @ (b * b) for a, b in zip(scaled, right.factors, strict=True))
    sizes = (np.abs(weights) * np.sqrt(squares)).ravel()
    kept = np.argpartition(-sizes, min(count, sizes.size) - 1)[: max(1, min(count, np.count_nonzero(sizes)))]
    i, j = np.divmod(np.sort(kept), right.rank)
    factors = [a.take(i, axis=1) * b.take(j, axis=1) for a, b in zip(scaled, right.factors, strict=True)]
    return backend.cp_tensor(weights[i, j], factors)


class NonlinearTerms:
    """N(u) = Σ_test ∫ fluxes[test] · ∂_test v. Symbols below `ndim` are derivatives of u, the rest coefficients."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng, self.ndim = problem, rng, problem.grid.ndim
        self.rules, self.constant = [line.rule for line in problem.lines], problem.parameters.space.constant[:, None]
        self.roots = [np.sqrt(rule.weights)[:, None] for rule in self.rules] + [self.constant] * problem.terms
        terms = [m for m in problem.monomials if len(m.trial) > 1]
        distinct = {(m.table, m.random): m for m in terms if m.table is not None or m.random}
        symbols = {key: (self.ndim + index,) for index, key in enumerate(distinct)}
        self.coefficients = {symbols[key][0]: self._coefficient(m) for key, m in distinct.items()}
        self.derivatives = sorted({derivative for m in terms for derivative in m.trial})
        self.fluxes = {
            test: polynomial((m.trial + symbols.get((m.table, m.random), ()), m.scale) for m in terms if m.test == test)
            for test in sorted({m.test for m in terms})
        }
        self._identity: System | None = None
        self._compressed: dict[Polynomial, CPTensor] = {}
        """The inner products of the last call, from which those of the next one start."""

    def _coefficient(self, term: Monomial) -> CPTensor:
        spatial, vectors, table = assembly.coefficient(self.problem, dataclasses.replace(term, scale=1.0))
        values = [*spatial, *(distinct[column].T for distinct, column in zip(vectors, table.T, strict=True))]
        return backend.cp_tensor(np.ones(len(table)), [r * f for r, f in zip(self.roots, values, strict=True)])

    def symbols(self, modes: CPTensor) -> dict[int, CPTensor]:
        """Return the value of each symbol, for u = lift + modes."""
        lift = self.problem.lift
        count = lift[0].shape[1]
        u = cp.add(
            backend.cp_tensor(np.ones(count), lift + [self.constant.repeat(count, axis=1)] * self.problem.terms),
            backend.cp_tensor(
                modes.weights, self.problem.on_all_nodes(modes.factors[: self.ndim]) + modes.factors[self.ndim :]
            ),
        )
        values = dict(self.coefficients)
        for d in self.derivatives:
            spatial = [self.roots[a] * (rule.trial[d == a].sparse @ u.factors[a]) for a, rule in enumerate(self.rules)]
            values[d] = backend.cp_tensor(u.weights, spatial + u.factors[self.ndim :])
        return values

    def load(self, symbols: dict[int, CPTensor], rank: int) -> list[CPTensor]:
        """Return the summands of −N(u) on the free nodes, as exact as a solution of this rank needs them."""
        known: dict[Polynomial, CPTensor] = {(((symbol,), 1.0),): value for symbol, value in symbols.items()}

        def expanded(parts: list[tuple[float, int, Polynomial]]) -> CPTensor:
            summands = []
            for scale, symbol, cofactor in parts:
                if cofactor and cofactor not in known:
                    known[cofactor] = self._shortened(cofactor, expanded(horner(cofactor, _inner)), inner_rank(rank))
                value = symbols[symbol]
                value = product(value, known[cofactor], self.roots, pair_count(rank)) if cofactor else value
                summands.append(cp.scale(value, scale))
            return cp.add(*summands)

        return [self._tested(expanded(self._outer(test)), test) for test, flux in self.fluxes.items() if flux]

    def _outer(self, test: int) -> list[tuple[float, int, Polynomial]]:
        """The last product is not compressed, so it takes u itself, and leaves the coefficients to the cofactor."""
        return horner(self.fluxes[test], lambda symbol, count: (symbol < self.ndim, count, symbol == test, symbol))

    def load_rank(self, rank: int) -> int:
        """Return the most terms that `load` gives."""
        return pair_count(rank) * sum(len(self._outer(test)) for test in self.fluxes)

    def _tested(self, flux: CPTensor, test: int) -> CPTensor:
        spatial = [
            (rule.test[test == axis].sparse @ (flux.factors[axis] / self.roots[axis]))[free]
            for axis, (rule, free) in enumerate(zip(self.rules, self.problem.free, strict=True))
        ]
        return backend.cp_tensor(-flux.weights, spatial + flux.factors[self.ndim :])

    def _shortened(self, key: Polynomial, value: CPTensor, rank: int) -> CPTensor:
        if value.rank <= rank:
            return value
        if self._identity is None:
            identity = KroneckerSumOperator([[np.ones(size) for size in value.shape]])
            self._identity = System(identity, value, backend.NUMPY)
        system = self._identity.with_load(value)
        modes = system.modes(self._compressed.get(key))
        for _, advanced in advance(system, modes, rank, self.rng):
            modes = advanced
        self._compressed[key] = padded(on_host(system, modes), max(modes.rank, 1))
        return self._compressed[key]


def _inner(symbol: int, count: int) -> tuple[int, int]:
    """In a tie the coefficient goes first, which leaves a power of u that other terms may share."""
    return count, symbol
