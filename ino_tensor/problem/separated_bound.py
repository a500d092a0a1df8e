"""The `Bound` of a CP approximation for a truncated input, computed on factors alone. Proofs: docs/bounds.md."""

import math
from collections.abc import Sequence

import numpy as np

from ino_tensor import backend
from ino_tensor.backend import Backend
from ino_tensor.fields.parametrization import Separated
from ino_tensor.fields.table import expand
from ino_tensor.problem import assembly
from ino_tensor.problem.bound import Bound, bracket, has_energy_norm
from ino_tensor.problem.coercivity import ROUND_OFF, Comparison
from ino_tensor.problem.monomial import Monomial, Shape, concrete_factors, rules_on
from ino_tensor.problem.problem import Problem
from ino_tensor.problem.separated_norm import dual_norm
from ino_tensor.spaces import VALUE
from ino_tensor.tensor import solve

Factors = list[np.ndarray]

CORRECTION_RANK = 32
CELLS = 2**23
"""Terms times cells in the search for the range of a coefficient."""


def separated_bound(problem: Problem, xi: np.ndarray, u: Factors, on: Backend) -> Bound | None:
    """Return the bound of the CP tensor u on all nodes; None if the residual or the coercivity needs the grid."""
    field = problem.parameters.product_form(xi)
    mixed = any(VALUE not in (*m.trial, m.test) and m.trial not in ((), (m.test,)) for m in problem.monomials)
    if field is None or not problem.linear or not problem.exact or mixed:
        return None
    terms = [(m, _coefficient(problem, m, field)) for m in problem.monomials]
    linear = [(m, factors) for m, factors in terms if m.trial]
    comparison = Comparison(problem, _ranges(linear), on)
    if comparison.below is None:
        return None
    below, image = comparison.below, _image(problem, linear, u)
    residual = _scaled(-1, _image(problem, terms, u))
    z = _correction(problem, linear, residual)
    rest = _join([residual, _scaled(-1, _image(problem, linear, z))])

    def dual(tensor: Factors, eigenvalues: Sequence[np.ndarray]) -> float:
        return dual_norm(
            [basis.forward @ f for basis, f in zip(below.unit.bases, tensor, strict=True)], eigenvalues, on
        )

    cell = math.sqrt(math.prod(line.spacing for line in problem.lines))
    size, energy, alpha = cell * _magnitude(u), _inner(u, image), below.coercivity
    slack = comparison.allowance(size, math.sqrt(abs(energy)), _magnitude(residual) / cell)
    margin = comparison.margin
    plain = dual(residual, below.unit.slopes) * margin / alpha + slack / math.sqrt(alpha)
    overlap = _inner(z, rest)
    low, high = bracket(
        problem.symmetric,
        _inner(z, residual) - overlap,
        overlap,
        dual(rest, [below.scale * d for d in below.unit.diagonals]),
    )
    noise = 3 * ROUND_OFF * _magnitude(z) * _magnitude(rest)  # the terms of r cancel in the Gram sums with z
    low, high = math.sqrt(max(max(low, 0.0) ** 2 - noise, 0.0)), math.sqrt(high**2 + noise)
    if not has_energy_norm(comparison):
        ones = [np.ones((len(line.rule.points), 1)) for line in problem.lines]
        laplacian = [(Monomial(1.0, None, False, (a,), a), ones) for a in range(problem.grid.space_ndim)]
        energy = alpha * _inner(u, _image(problem, laplacian, u))
    length = math.sqrt(max(energy - ROUND_OFF * comparison.strength * size**2, 0.0))
    return Bound.of(low / margin - slack, min(plain * math.sqrt(alpha), high * margin + slack), length, plain)


def _coefficient(problem: Problem, term: Monomial, field: Factors) -> Factors:
    concrete = concrete_factors(term, rules_on(problem.lines, term.side))
    return assembly.pairwise(assembly.spread(problem, field), concrete) if term.random else concrete


def _join(tensors: Sequence[Factors]) -> Factors:
    return [np.hstack(parts) for parts in zip(*tensors, strict=True)]


def _scaled(number: float, tensor: Factors) -> Factors:
    return [number * tensor[0], *tensor[1:]]


def _image(problem: Problem, terms: Sequence[tuple[Monomial, Factors]], u: Factors) -> Factors:
    return _join([assembly.image(rules_on(problem.lines, m.side), m, factors, u) for m, factors in terms])


def _inner(left: Factors, right: Factors) -> float:
    return float(np.sum(math.prod(a.T @ b for a, b in zip(left, right, strict=True))))


def _magnitude(tensor: Factors) -> float:
    """Return the sum of the norms of the terms, which is what round-off is relative to."""
    return float(np.prod([np.linalg.norm(factor, axis=0) for factor in tensor], axis=0).sum())


def _correction(problem: Problem, linear: Sequence[tuple[Monomial, Factors]], residual: Factors) -> Factors:
    """Return a low-rank z near A⁻¹r. Any z gives a valid bound; a good one makes it sharp."""
    concrete = [(m, Separated(factors, [], np.zeros((factors[0].shape[1], 0), np.int64))) for m, factors in linear]
    load = backend.cp_tensor(
        np.ones(residual[0].shape[1]), [f[free] for f, free in zip(residual, problem.free, strict=True)]
    )
    z = solve(assembly.kronecker_sum(problem, concrete), load, CORRECTION_RANK, backend="numpy").cp
    return problem.on_all_nodes([z.factors[0] * z.weights, *z.factors[1:]])


def _ranges(linear: Sequence[tuple[Monomial, Factors]]) -> dict[Shape, np.ndarray]:
    """Return stand-ins for the coefficients: two values that enclose each, with length 1 along the axes it ignores."""
    stand_ins, known = {}, {}
    for shape in {m.shape for m, _ in linear}:
        key = tuple((m.scale, m.table, m.random) for m, _ in linear if m.shape == shape)
        factors = _join([factors for m, factors in linear if m.shape == shape])
        if key not in known:
            known[key] = _enclose(factors)
        sizes = [2 if np.ptp(factor, axis=0).any() else 1 for factor in factors]
        stand_ins[shape] = np.resize(known[key], sizes) if max(sizes) > 1 else expand([f[:1] for f in factors])
    return stand_ins


def _enclose(factors: Factors) -> tuple[float, float]:
    """Return bounds on the entries of a CP tensor, by interval arithmetic on cells of neighbouring points.

    With each factor within middle ± radius, a product is within Π middle ± (Π(|middle| + radius) − Π|middle|).
    """
    count = max(1, int((CELLS / factors[0].shape[1]) ** (1 / len(factors))))
    middles, radii = [], []
    for factor in factors:
        cuts = np.unique(np.arange(count) * len(factor) // count)
        low, high = np.minimum.reduceat(factor, cuts), np.maximum.reduceat(factor, cuts)
        middles.append((low + high) / 2)
        radii.append((high - low) / 2)
    outer = expand([np.abs(middle) + radius for middle, radius in zip(middles, radii, strict=True)])
    centre, spread = expand(middles), outer * (1 + ROUND_OFF) - expand([np.abs(middle) for middle in middles])
    return float((centre - spread).min()), float((centre + spread).max())
