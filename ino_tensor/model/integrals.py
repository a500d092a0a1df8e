"""A term of the form on a small basis for each axis: its 1-D integrals, weighted by the input's own 1-D functions.

`bases[i]` has a row for each node. `functions[i]` has one for each quadrature point, or one in all if it is constant.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ino_tensor.problem import Monomial, Problem
from ino_tensor.problem.assembly import image
from ino_tensor.problem.monomial import concrete_factors, rules_on

Arrays = Sequence[np.ndarray]


def _weights(problem: Problem, term: Monomial, functions: Arrays) -> Iterator[list[np.ndarray]]:
    """Yield the functions times each separated term of the concrete coefficient."""
    factors = concrete_factors(term, rules_on(problem.lines, term.side))
    for r in range(factors[0].shape[1]):
        yield [factor[:, r : r + 1] * columns for factor, columns in zip(factors, functions, strict=True)]


def matrices(problem: Problem, term: Monomial, bases: Arrays, functions: Arrays) -> Iterator[list[np.ndarray]]:
    """Yield G_i[a, test, trial]. With the input ⊗_i functions[i][:, a_i], the term is the sum of the ⊗_i G_i[a_i]."""
    tests, trials = [], []
    for axis, (rule, basis) in enumerate(zip(rules_on(problem.lines, term.side), bases, strict=True)):
        tests.append((rule.trial[term.test == axis].sparse @ basis).T * rule.weights)
        trials.append(rule.trial[term.trial[0] == axis].sparse @ basis)
    for weights in _weights(problem, term, functions):
        triples = zip(tests, weights, trials, strict=True)
        yield [np.stack([(test * column) @ trial for column in columns.T]) for test, columns, trial in triples]


def loads(problem: Problem, term: Monomial, bases: Arrays, functions: Arrays) -> Iterator[list[np.ndarray]]:
    """Yield F_i[t, a, test]. At the lift, the term is the sum of the Σ_t ⊗_i F_i[t, a_i]."""
    if term.trial and not problem.lift[0].shape[1]:
        return
    for weights in _weights(problem, term, functions):
        triples = zip(
            image(rules_on(problem.lines, term.side), term, weights, problem.lift), bases, weights, strict=True
        )
        yield [(part.T @ basis).reshape(w.shape[1], -1, basis.shape[1]).swapaxes(0, 1) for part, basis, w in triples]
