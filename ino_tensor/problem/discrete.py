"""The conventional discretization for one concrete input, applied without a matrix on any backend."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache, reduce
from operator import add, imul, mul
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ino_tensor.backend import NUMPY, Array, Backend, to_numpy
from ino_tensor.fields import Field
from ino_tensor.fields.concrete import slabs
from ino_tensor.fields.table import expand
from ino_tensor.lazy import lazy
from ino_tensor.problem.monomial import Monomial, Shape, Side, rules_on
from ino_tensor.problem.problem import Problem
from ino_tensor.spaces import Band, Line, Rule
from ino_tensor.spaces.band import weighted
from ino_tensor.spaces.grid import require_size

WHOLE = 2**22
"""Up to this many points a plane is not cut into slabs, since in a slab its last axis goes while the array is large."""

Coefficients = Mapping[Shape, np.ndarray]
"""For each kind of term, its whole coefficient at the quadrature points, in a shape that broadcasts."""


def inner(left: Array, right: Array, on: Backend) -> float:
    """Return the sum of the entrywise product."""
    if on is NUMPY:
        return float(np.vdot(left, right))  # a third of the time, and this runs a dozen times in each bound
    return float(on.xp.reshape(left, (-1,)) @ on.xp.reshape(right, (-1,)))


def interpolate(rules: Sequence[Rule], u: Array, derivative: int, axes: Sequence[int], on: Backend) -> Array:
    """Take the given axes of u, or of its derivative along the axis `derivative`, to the quadrature points."""
    for axis in axes:
        u = rules[axis].trial[derivative == axis].apply(u, axis, on)
    return u


@lru_cache(maxsize=128)
def _matrix(rule: Rule, test: bool, trial: bool) -> Band:
    return Band.of(rule.matrix(test, trial))


class Terms:
    """u ↦ Σ ∫ c Π ∂u ∂N for every node's N. The rows of fixed nodes are computed too, and callers ignore them."""

    def __init__(self, lines: Sequence[Line], coefficients: Coefficients, on: Backend) -> None:
        self.lines, self.coefficients, self.on = lines, coefficients, on
        self._constant: list[tuple[float, list[Band]]] = []
        varying: dict[Side | None, dict[Shape, Array]] = {}
        placed: dict[int, Array] = {}
        for shape, values in coefficients.items():
            if values.size == 1 and len(shape.trial) == 1:  # a Kronecker product of 1-D matrices
                rules = enumerate(rules_on(lines, shape.side))
                bands = [_matrix(rule, shape.test == axis, shape.trial[0] == axis) for axis, rule in rules]
                self._constant.append((values.item(), bands))
            else:
                if id(values) not in placed:
                    placed[id(values)] = on.asarray(values)
                varying.setdefault(shape.side, {})[shape] = placed[id(values)]
        self._varying = [(_slab(tuple(rules_on(lines, side)), tuple(terms)), terms) for side, terms in varying.items()]

    def __call__(self, u: Array) -> Array:
        parts = [self._integrate(slab, terms, u) for slab, terms in self._varying]
        for scale, bands in self._constant:
            product = u
            for axis, band in enumerate(bands):
                product = band.apply(product, axis, self.on)
            parts.append(scale * product)
        return reduce(add, parts) if parts else self.on.zeros(tuple(line.nodes for line in self.lines))

    def _integrate(self, slab: "_Slab", terms: dict[Shape, Array], u: Array) -> Array:
        """Integrate terms over one set of points."""
        on, first = self.on, slab.rules[0]
        if len(slab.pieces) == 1:
            return reduce(add, slab(terms, {False: u, True: u}, slab.pieces[0], on).values())
        slopes = {derivative == 0 for shape in terms for derivative in shape.trial}
        started, done = {slope: first.trial[slope].apply(u, 0, on) for slope in slopes}, []
        for rows in slab.pieces:
            cut = {shape: c[rows, ...] if c.shape[0] > 1 else c for shape, c in terms.items()}
            done.append(slab(cut, {slope: array[rows, ...] for slope, array in started.items()}, rows, on))
        joined = {slope: on.xp.concat([part[slope] for part in done]) for slope in done[0]}
        return reduce(add, [first.test[slope].apply(array, 0, on) for slope, array in joined.items()])


class _Slab:
    """The plan for terms on a set of points: go to the points along `axes`, multiply, and integrate back.

    A large set is cut into `pieces` once its first axis is done, and the dearest axis goes while the array is small.
    Only derivatives that are used twice are kept, and the others are multiplied in place, so that the work stays in
    the cache.
    """

    def __init__(self, rules: list[Rule], shapes: tuple[Shape, ...]) -> None:
        self.rules, self.size = rules, (size := tuple(len(rule.points) for rule in rules))
        self.pieces = slabs(size) if len(size) > 2 or math.prod(size) > WHOLE else [slice(size[0])]
        self.axes = sorted(range(len(self.pieces) > 1, len(size)), key=lambda a: (size[a] > 1, -a))
        used = [derivative for shape in shapes for derivative in shape.trial]
        self.kept = {derivative for derivative in used if used.count(derivative) > 1}
        self.groups = {shape.test: [other for other in shapes if other.test == shape.test] for shape in shapes}
        self.planes = {test: self._plane(*group) for test, group in self.groups.items()}

    def _plane(self, shape: Shape, *others: Shape) -> tuple[list[Band], list[Band]] | None:
        """Return the bands there and back, if a lone linear term can be applied in one pass over the last two axes."""
        plane = [len(self.size) - 2, len(self.size) - 1]
        if others or len(shape.trial) != 1 or shape.trial[0] in self.kept or self.axes[::-1] != plane:
            return None
        forward = [self.rules[axis].trial[shape.trial[0] == axis] for axis in plane]
        return forward, [self.rules[axis].test[shape.test == axis] for axis in plane]

    def __call__(
        self, terms: dict[Shape, Array], sources: dict[bool, Array], rows: slice, on: Backend
    ) -> dict[bool, Array]:
        """Integrate one piece. Sources and results are keyed by whether the first axis is differentiated."""
        kept = {d: interpolate(self.rules, sources[d == 0], d, self.axes, on) for d in self.kept}

        def flux(trial: tuple[int, ...], coefficient: Array) -> Array:
            if not trial:
                return on.xp.broadcast_to(coefficient, (len(range(self.size[0])[rows]), *self.size[1:]))
            first, *rest = [
                kept[d] if d in kept else interpolate(self.rules, sources[d == 0], d, self.axes, on) for d in trial
            ]
            return reduce(imul, rest, first * coefficient if trial[0] in kept else imul(first, coefficient))

        sums: dict[bool, Array] = {}
        for test, group in self.groups.items():
            total = None
            if plane := self.planes[test]:
                total = weighted(plane[0], terms[group[0]], plane[1], sources[group[0].trial[0] == 0], on)
            if total is None:
                total = reduce(add, [flux(shape.trial, terms[shape]) for shape in group])
                for axis in reversed(self.axes):
                    total = self.rules[axis].test[test == axis].apply(total, axis, on)
            sums[test == 0] = sums[test == 0] + total if (test == 0) in sums else total
        return sums


@lru_cache(maxsize=128)
def _slab(rules: tuple[Rule, ...], shapes: tuple[Shape, ...]) -> _Slab:
    return _Slab(list(rules), shapes)


def coefficients_of(terms: Sequence[Monomial], ndim: int, field: np.ndarray | None) -> dict[Shape, np.ndarray]:
    """Add up the coefficients of terms of the same shape. Equal coefficients share one array."""
    sums: dict[Shape, np.ndarray] = {}
    made: dict[Any, np.ndarray] = {}
    for term in terms:
        key = (term.scale, term.table, term.random)
        if key not in made:
            factors = [np.full((1,) * ndim, term.scale)] if term.scale != 1 else []
            factors += [term.table.values()] if term.table is not None else []
            factors += [field] if term.random and field is not None else []
            made[key] = reduce(mul, factors) if factors else np.ones((1,) * ndim)
        sums[term.shape] = sums[term.shape] + made[key] if term.shape in sums else made[key]
    return sums


class Discretization:
    """What all inputs of a problem share on one backend: the lift, the fixed nodes, and the concrete load."""

    def __init__(self, problem: Problem, on: Backend) -> None:
        nodes = problem.grid.nodes
        points = [len(line.rule.points) for line in problem.lines]
        require_size("the quadrature points", points, "Use a coarser grid, or model.bound(xi), which forms no grid.")
        self.lift = on.asarray(expand(problem.lift))
        free = np.zeros(nodes)
        free[problem.free] = 1.0
        self.free = on.asarray(free) > 0
        sources = [m for m in problem.monomials if not m.trial and not m.random]
        self.load = -Terms(problem.lines, coefficients_of(sources, len(nodes), None), on)(None)
        unit = np.ones((1,) * len(nodes))
        self.laplacian = Terms(problem.lines, {Shape((a,), a): unit for a in range(problem.grid.space_ndim)}, on)


_SHARED: WeakKeyDictionary[Problem, dict[Backend, Discretization]] = WeakKeyDictionary()


class System:
    """L u + N(u) = F for one input: `linear`, `nonlinear` and `load`."""

    def __init__(self, problem: Problem, field: Field, on: Backend) -> None:
        self.problem, self.on = problem, on
        known = _SHARED.setdefault(problem, {})
        self.shared = known[on] if on in known else known.setdefault(on, Discretization(problem, on))
        self._values = field.values()[
            tuple(slice(None) if a in problem.input_axes else None for a in range(problem.grid.ndim))
        ]
        self.linear = self._terms([m for m in problem.monomials if len(m.trial) == 1])

    def _terms(self, terms: Sequence[Monomial]) -> Terms:
        return Terms(self.problem.lines, coefficients_of(terms, self.problem.grid.ndim, self._values), self.on)

    @lazy
    def nonlinear(self) -> Terms:
        """N."""
        return self._terms([m for m in self.problem.monomials if len(m.trial) > 1])

    @lazy
    def load(self) -> Array:
        """F, on all nodes."""
        sources = [m for m in self.problem.monomials if not m.trial and m.random]
        return self.shared.load - self._terms(sources)(None) if sources else self.shared.load

    def residual(self, u: Array) -> Array:
        """Return F − L u − N(u)."""
        residual = self.load - self.linear(u)
        return residual if self.problem.linear else residual - self.nonlinear(u)

    def impose(self, u: Array) -> Array:
        """Return u with the Dirichlet and initial values in place."""
        return self.on.xp.where(self.shared.free, u, self.shared.lift)

    def at_points(self, u: Array) -> dict[int, np.ndarray]:
        """Return the derivatives of u that N reads, at the quadrature points and on the host."""
        rules, axes = rules_on(self.problem.lines, None), range(self.problem.grid.ndim)[::-1]
        derivatives = {derivative for shape in self.nonlinear.coefficients for derivative in shape.trial}
        return {d: to_numpy(interpolate(rules, u, d, axes, self.on)) for d in derivatives}

    def jacobian(self, u: Array) -> Terms:
        """Return the derivative of L + N at u."""
        if self.problem.linear:
            return self.linear
        values, sums = self.at_points(u), dict(self.linear.coefficients)
        for (trial, test, side), coefficient in self.nonlinear.coefficients.items():
            for derivative in set(trial):
                others = list(trial)
                others.remove(derivative)
                part = reduce(mul, [values[d] for d in others], trial.count(derivative) * coefficient)
                shape = Shape((derivative,), test, side)
                sums[shape] = sums[shape] + part if shape in sums else part
        return Terms(self.problem.lines, sums, self.on)
