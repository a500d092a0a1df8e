"""Separated assembly: from monomials to a sum of Kronecker products and a CP load, over space and ξ."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from tensorly.cp_tensor import CPTensor

from ino_tensor import backend
from ino_tensor.errors import InputError
from ino_tensor.fields.parametrization import Separated
from ino_tensor.problem.monomial import Monomial, concrete_factors, rules_on
from ino_tensor.spaces import Rule
from ino_tensor.tensor import KroneckerSumOperator

if TYPE_CHECKING:
    from ino_tensor.problem.problem import Problem

MAX_TERMS = 100_000
"""Kronecker terms of one monomial."""


def pairwise(left: Sequence[np.ndarray], right: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return the factors of the pointwise product of two CP tensors. The terms of `left` vary slowest."""
    return [(a[:, :, None] * b[:, None, :]).reshape(max(len(a), len(b)), -1) for a, b in zip(left, right, strict=True)]


def spread(problem: "Problem", factors: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return factors over the input's own axes as factors over all axes, with one row where it is constant."""
    own = dict(zip(problem.input_axes, factors, strict=True))
    return [own.get(axis, np.ones((1, factors[0].shape[1]))) for axis in range(problem.grid.ndim)]


def coefficient(problem: "Problem", term: Monomial) -> Separated:
    """Return the whole coefficient of a monomial as a CP tensor over quadrature points and ξ nodes."""
    concrete = concrete_factors(term, rules_on(problem.lines, term.side))
    spatial, vectors, table = problem.parameters.separated
    count = concrete[0].shape[1]
    if not term.random:
        return Separated(concrete, vectors, np.zeros((count, problem.terms), dtype=np.int64))
    if count * len(table) > MAX_TERMS:
        raise InputError(
            f"the input times a coefficient of rank {count} has {count * len(table):,} separated terms, and the "
            f"limit is {MAX_TERMS:,}. Pass fewer terms, or a smoother coefficient."
        )
    return Separated(pairwise(spread(problem, spatial), concrete), vectors, table.repeat(count, axis=0))


def image(
    rules: Sequence[Rule], term: Monomial, factors: Sequence[np.ndarray], nodal: Sequence[np.ndarray]
) -> list[np.ndarray]:
    """Return CP factors, on all nodes, of a term of degree 0 or 1 with CP coefficient `factors`, at the CP `nodal`."""
    for derivative in term.trial:
        values = [rule.trial[derivative == axis].sparse @ nodal[axis] for axis, rule in enumerate(rules)]
        factors = pairwise(factors, values)
    return [rule.test[term.test == axis].sparse @ factors[axis] for axis, rule in enumerate(rules)]


def separated_system(problem: "Problem") -> tuple[KroneckerSumOperator, CPTensor]:
    """Return the operator and the load of the terms of degree 1 and 0. The image of the lift joins the load."""
    terms = [(m, coefficient(problem, m)) for m in problem.monomials if len(m.trial) <= 1]
    operator = kronecker_sum(problem, [(m, separated) for m, separated in terms if m.trial])
    return operator, _load(problem, [(m, c) for m, c in terms if not m.trial or problem.lift[0].shape[1]])


def kronecker_sum(problem: "Problem", terms: Sequence[tuple[Monomial, Separated]]) -> KroneckerSumOperator:
    """Return the operator of linear terms on the free nodes. Each distinct 1-D matrix is integrated and stored once."""
    ndim = problem.grid.ndim
    matrices: list[list] = [[] for _ in range(ndim)]
    known: dict[tuple[object, ...], int] = {}
    tables, weights = [], []
    for term, (spatial, _, parametric) in terms:
        columns, weight = [], np.ones(len(parametric))
        for axis, (rule, factor) in enumerate(zip(rules_on(problem.lines, term.side), spatial, strict=True)):
            peaks = factor[np.abs(factor).argmax(axis=0), np.arange(factor.shape[1])]
            units, weight = (factor / np.where(peaks == 0, 1.0, peaks)).T, weight * peaks
            derivatives = (term.test == axis, term.trial[0] == axis)
            keys = [(axis, rule, derivatives, (unit.round(14) + 0.0).tobytes()) for unit in units]
            new = {key: unit for key, unit in zip(keys, units, strict=True) if key not in known}
            if new:
                known |= {key: len(matrices[axis]) + i for i, key in enumerate(new)}
                matrices[axis] += rule.matrices(np.stack(list(new.values()), axis=1), *derivatives, problem.free[axis])
            columns.append([known[key] for key in keys])
        tables.append(np.column_stack([*columns, parametric]))
        weights.append(weight)
    table = np.vstack(tables)
    diagonals = [
        list(vectors[: used + 1]) for vectors, used in zip(terms[0][1].vectors, table[:, ndim:].max(0), strict=True)
    ]
    return KroneckerSumOperator.from_table([*matrices, *diagonals], table, np.concatenate(weights))


def _load(problem: "Problem", terms: Sequence[tuple[Monomial, Separated]]) -> CPTensor:
    spatial = [np.zeros((free.stop - free.start, 0)) for free in problem.free]
    table = np.zeros((0, problem.terms), dtype=np.int64)
    for term, (factors, _, rows) in terms:
        parts = image(rules_on(problem.lines, term.side), term, factors, problem.lift)
        spatial = [np.hstack([old, new[free]]) for old, new, free in zip(spatial, parts, problem.free, strict=True)]
        table = np.vstack([table, rows.repeat(parts[0].shape[1] // len(rows), axis=0)])
    spatial, table = _merge(spatial, table)
    if not len(table):
        spatial, table = [np.zeros((len(factor), 1)) for factor in spatial], np.zeros((1, problem.terms), np.int64)
    constant = problem.parameters.space.constant[:, None]
    vectors = problem.parameters.separated.vectors
    parametric = [constant * distinct[column].T for distinct, column in zip(vectors, table.T, strict=True)]
    return backend.cp_tensor(backend.read_only(-np.ones(len(table))), [*map(backend.read_only, spatial + parametric)])


def _merge(spatial: list[np.ndarray], table: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Drop zero terms, and on two axes shorten each group of terms with the same ξ factors to its numerical rank."""
    alive = np.all([factor.any(axis=0) for factor in spatial], axis=0)
    spatial, table = [factor[:, alive] for factor in spatial], table[alive]
    rows, group = np.unique(table, axis=0, return_inverse=True)
    if len(spatial) != 2 or len(rows) == len(table):
        return spatial, table
    short = int(len(spatial[1]) < len(spatial[0]))
    long_parts, short_parts = [], []
    for index in range(len(rows)):
        basis, triangle = np.linalg.qr(spatial[short][:, group == index])
        left, singular, right = np.linalg.svd(spatial[1 - short][:, group == index] @ triangle.T, full_matrices=False)
        kept = singular > 1e-14 * singular[0]
        long_parts.append(left[:, kept] * singular[kept])
        short_parts.append(basis @ right[kept].T)
    merged = [np.hstack(long_parts), np.hstack(short_parts)]
    return merged[:: 1 if short else -1], rows.repeat([part.shape[1] for part in long_parts], axis=0)
