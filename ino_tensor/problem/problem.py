"""A parametric PDE as data: a grid, boundary conditions, a random input and a sum of monomials."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from tensorly.cp_tensor import CPTensor

from ino_tensor.errors import InputError, require_integer
from ino_tensor.fields import Field, RandomField, binding
from ino_tensor.fields.concrete import as_field, real_array
from ino_tensor.fields.functions import Function
from ino_tensor.fields.parametrization import Parametrization
from ino_tensor.forms.expansion import Scalar, expand
from ino_tensor.problem import archive, assembly, positivity
from ino_tensor.problem.boundary import Boundary, complete, free_nodes, lift, side_monomials
from ino_tensor.problem.monomial import Monomial, find_input, volume_monomials
from ino_tensor.spaces import VALUE, CHiDeNN, Grid, Line
from ino_tensor.tensor import KroneckerSumOperator


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem:
    """Find u on `grid` such that `form` is zero for every v, for each value of the form's one random field.

    `boundary` maps sides ("x-", "x+", "y-", …) to conditions; the others are Dirichlet(0). `initial` is u at the
    start of a time axis. Callables are tabulated here, once.
    """

    grid: Grid
    name: str
    boundary: Boundary
    initial: Any
    input: RandomField
    lines: tuple[Line, ...]
    monomials: tuple[Monomial, ...]
    lift: list[np.ndarray]
    parameters: Parametrization

    def __init__(
        self, grid: Grid, form: Any, boundary: Boundary | None = None, initial: Any = 0.0, *, name: str = "custom"
    ) -> None:
        if not isinstance(grid, Grid):
            raise InputError(f"grid is {grid!r:.60}. Pass a Grid, such as Grid((65, 65)).")
        products = expand(form, grid.space_ndim)
        spec, conditions, lines = find_input(products), complete(boundary, grid), _lines(products, grid)
        _check_time(products, grid, initial)
        monomials = (*volume_monomials(products, grid, lines), *side_monomials(conditions, grid, lines))
        self.__dict__.update(grid=grid, name=str(name), boundary=MappingProxyType(conditions), initial=initial)
        self.__dict__.update(input=spec, lines=lines, monomials=monomials)
        self._check_unique()
        _ = self.diffusions  # refuses a concrete coefficient that is not positive
        space = binding.parameter_space(spec, any(m.random and m.trial for m in monomials), not self.linear)
        parameters = binding.bind(spec, tuple(lines[axis] for axis in self.input_axes), space, {})
        binding.warn_of_losses(parameters)
        self.__dict__.update(parameters=parameters, lift=lift(conditions, initial, grid, lines))

    def __reduce__(self) -> tuple[Any, ...]:
        return archive.decode, (Problem, *archive.encode(self))

    def __repr__(self) -> str:
        kind = "linear" if self.linear else "nonlinear"
        return f"Problem({self.name!r}, {kind}, on {self.grid}, with input {self.input})"

    def _check_unique(self) -> None:
        linear = [m for m in self.monomials if len(m.trial) == 1]
        if not any(m.side is None for m in linear):
            raise InputError("the form has no term that is linear in u, so it fixes no unique solution. Add one.")
        fixed = any(free != slice(0, count) for free, count in zip(self.free, self.grid.nodes, strict=True))
        if not fixed and all(m.trial != (VALUE,) for m in linear):
            raise InputError(
                "the problem has no unique solution: with flux conditions on every side, its linear part does not "
                "change when a constant is added to u. Make one side Dirichlet or Robin, or add a reaction term c*u*v."
            )

    @cached_property
    def input_axes(self) -> tuple[int, ...]:
        """The grid axes that the random input varies along."""
        axes = self.input.axes or tuple(range(self.grid.space_ndim))
        if axes[-1] >= self.grid.ndim:
            raise InputError(f"the field has axes={axes}, and the grid has {self.grid.ndim} axes. Count them from 0.")
        return axes

    @property
    def terms(self) -> int:
        """S, the number of coordinates ξ."""
        return self.parameters.terms

    @cached_property
    def free(self) -> tuple[slice, ...]:
        """The nodes of each axis that carry unknowns."""
        return free_nodes(self.boundary, self.grid)

    def on_all_nodes(self, factors: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Return one factor matrix an axis, given on the free nodes, with zero rows for the fixed nodes."""
        triples = zip(factors, self.free, self.grid.nodes, strict=True)
        return [np.pad(factor, ((free.start, count - free.stop), (0, 0))) for factor, free, count in triples]

    @cached_property
    def linear(self) -> bool:
        """Whether the form is linear in u."""
        return all(len(m.trial) <= 1 for m in self.monomials)

    @cached_property
    def symmetric(self) -> bool:
        """Whether swapping u and v leaves the linear terms as they are."""
        skew: defaultdict[tuple[Any, ...], float] = defaultdict(float)
        for m in self.monomials:
            if len(m.trial) == 1:
                skew[m.table, m.random, *sorted((*m.trial, m.test))] += m.scale * np.sign(m.trial[0] - m.test)
        return not any(skew.values())

    @cached_property
    def exact(self) -> bool:
        """Whether the CP form of every concrete coefficient is exact."""
        return all(m.table is None or m.table.separated[1] for m in self.monomials)

    @cached_property
    def linear_part(self) -> tuple[KroneckerSumOperator, CPTensor]:
        """The separated operator and load of the terms of degree 1 and 0 in u."""
        return assembly.separated_system(self)

    @property
    def operator(self) -> KroneckerSumOperator:
        """A in A x = load. Directions: the free nodes of each axis, then each ξ in an orthonormal basis."""
        return self._require_linear()[0]

    @property
    def load(self) -> CPTensor:
        """The right-hand side that goes with `operator`."""
        return self._require_linear()[1]

    def _require_linear(self) -> tuple[KroneckerSumOperator, CPTensor]:
        if not self.linear:
            raise InputError("the problem is nonlinear, so no one operator stands for it. See problem.linear_part.")
        return self.linear_part

    def same_equation(self, other: "Problem") -> bool:
        """Say whether `other` differs from this problem only in the domain and the basis of ξ."""
        return self is other or self._fingerprint == other._fingerprint

    @cached_property
    def _fingerprint(self) -> str:
        return archive.fingerprint(self)

    def sample(self, seed: int = 0) -> Function:
        """Return a true input, with all its terms, as a callable of its own axes."""
        return self.parameters.sample(np.random.default_rng(require_integer("seed", seed, 0)))

    def field(self, xi: Any) -> Function:
        """Return the truncated input at the coordinates `xi`, of shape (S,), as a callable of its own axes."""
        coordinates = real_array(xi, "xi")
        if coordinates.shape != (self.terms,):
            raise InputError(f"xi has shape {coordinates.shape}. Pass shape ({self.terms},), one value for each term.")
        return self.parameters.field(coordinates)

    def coefficient(self, term: Monomial, points: Sequence[np.ndarray]) -> np.ndarray:
        """Return the concrete factor of a monomial on the tensor grid of `points`, in a shape that broadcasts."""
        if term.table is None:
            return np.full((1,) * self.grid.ndim, term.scale)
        if term.table.reader is None:
            raise InputError(
                "this problem was loaded or copied from another process, and holds its coefficients at the quadrature "
                "points only. Build it from its definition for this."
            )
        return term.scale * term.table.reader([np.asarray(axis, dtype=float) for axis in points])

    def read(self, field: Any) -> Field:
        """Return a user's value of the input as a `Field`. Refuse one that takes a diffusion coefficient to zero."""
        concrete = as_field(field, self.parameters.lines)
        positivity.check(self.diffusions, concrete)
        return concrete

    @cached_property
    def diffusions(self) -> set[positivity.Diffusion]:
        """The diffusion coefficients that hold the input."""
        return positivity.diffusions(self.monomials, self.lines)


def _lines(products: Scalar, grid: Grid) -> tuple[Line, ...]:
    """Three Gauss points an element, but four for C-HiDeNN under a first-order term: ∫ N N′ must be exact there."""
    first_order = {a for p in products if len(p.trial) == 1 and VALUE in p.trial + p.test for a in p.trial + p.test}
    smooth = isinstance(grid.family, CHiDeNN)
    order = max(3, getattr(grid.family, "order", 1) + 1)
    return tuple(grid.line(axis, order + (smooth and axis in first_order)) for axis in range(grid.ndim))


def _check_time(products: Scalar, grid: Grid, initial: Any) -> None:
    time = grid.space_ndim
    if any(product.test == (time,) for product in products):
        raise InputError("the form holds dt(v). Only u may be differentiated in time: write dt(u) * v.")
    if grid.time and not any(product.trial == (time,) for product in products):
        raise InputError("the grid has a time axis, and the form has no term dt(u) * v. Add one, or pass time=False.")
    if not grid.time and any(time in product.trial for product in products):
        raise InputError(f"the form holds dt(u), and {grid} has no time axis. Pass time=True to Grid.")
    if not grid.time and not (initial is None or (np.isscalar(initial) and initial == 0)):
        raise InputError(f"initial is given, and {grid} has no time axis. Pass time=True to Grid.")
