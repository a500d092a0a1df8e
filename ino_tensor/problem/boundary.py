"""Boundary conditions: the terms that they add to a form, and the lift of Dirichlet and initial values."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeAlias

import numpy as np

from ino_tensor.backend import read_only
from ino_tensor.errors import InputError, require_choice
from ino_tensor.fields.concrete import real_array
from ino_tensor.fields.table import expand, separate, tabulate
from ino_tensor.problem.monomial import Monomial, Shape, Side, monomial, tabulate_on
from ino_tensor.spaces import VALUE, Grid, Line
from ino_tensor.spaces.grid import require_size


@dataclass(frozen=True)
class Condition:
    """A condition on one side. Its values are numbers, or callables of all coordinates."""

    def __post_init__(self) -> None:
        for item in fields(self):
            value, name = getattr(self, item.name), f"the {item.name} of {type(self).__name__}"
            if isinstance(value, numbers.Number):
                object.__setattr__(self, item.name, float(real_array(value, name)))
            elif not callable(value):
                raise InputError(f"{name} is {value!r:.60}. Pass a number, or a callable of all coordinates.")


@dataclass(frozen=True)
class Dirichlet(Condition):
    """u = value."""

    value: Any = 0.0


@dataclass(frozen=True)
class Neumann(Condition):
    """k ∂u/∂n = flux, with n the outward normal."""

    flux: Any = 0.0


@dataclass(frozen=True)
class Robin(Condition):
    """k ∂u/∂n + coefficient·u = value."""

    coefficient: Any
    value: Any = 0.0


Boundary: TypeAlias = Mapping[str, Condition]


def sides(grid: Grid) -> dict[str, Side]:
    """Return the sides of the grid by name. Time has none."""
    return {grid.names[axis] + "-+"[end]: (axis, end) for axis in range(grid.space_ndim) for end in (0, 1)}


def complete(boundary: Boundary | None, grid: Grid) -> dict[str, Condition]:
    """Return a condition for every side. Those that the user named come last, and win where two sides meet."""
    given = {} if boundary is None else boundary
    if not isinstance(given, Mapping):
        raise InputError(f"boundary is {boundary!r:.60}. Pass a dict, such as {{'x-': Dirichlet(1.0)}}.")
    for name, condition in given.items():
        require_choice("a side in boundary", name, sides(grid))
        if not isinstance(condition, Dirichlet | Neumann | Robin):
            raise InputError(f"boundary[{name!r}] is {condition!r:.60}. Pass a Dirichlet, a Neumann or a Robin.")
    return {name: given.get(name, Dirichlet()) for name in sorted(sides(grid), key=given.__contains__)}


def free_nodes(boundary: Boundary, grid: Grid) -> tuple[slice, ...]:
    """Return, for each axis, the nodes that neither a Dirichlet side nor the initial value fixes."""
    fixed = {sides(grid)[name] for name, condition in boundary.items() if isinstance(condition, Dirichlet)}
    fixed |= {(grid.space_ndim, 0)}
    return tuple(slice(int((axis, 0) in fixed), n - ((axis, 1) in fixed)) for axis, n in enumerate(grid.nodes))


def side_monomials(boundary: Boundary, grid: Grid, lines: Sequence[Line]) -> list[Monomial]:
    """Return −∫ flux·v on each Neumann side, and ∫ (coefficient·u − value)·v on each Robin side."""
    monomials = []
    for name, condition in boundary.items():
        side = sides(grid)[name]
        parts: list[tuple[float, Any, tuple[int, ...]]] = []
        if isinstance(condition, Neumann):
            parts = [(-1.0, condition.flux, ())]
        elif isinstance(condition, Robin):
            parts = [(1.0, condition.coefficient, (VALUE,)), (-1.0, condition.value, ())]
        for sign, value, trial in parts:
            table = tabulate_on(value, grid, lines, side, f"boundary[{name!r}]")
            monomials += monomial(sign, table, False, Shape(trial, VALUE, side))
    return monomials


def lift(boundary: Boundary, initial: Any, grid: Grid, lines: Sequence[Line]) -> list[np.ndarray]:
    """Return CP factors of a nodal array that takes the Dirichlet and initial values. It has no terms if they are 0.

    Each face is blended linearly across the box (transfinite interpolation). A lift that fell to zero within one
    element would leave a steep layer for the modes to cancel.
    """
    faces = _faces(boundary, initial, grid, lines)
    factors = [np.zeros((count, 0)) for count in grid.nodes]
    for (axis, end), values in faces.items():
        if factors[0].shape[1]:
            values = values - expand([factor[[-end]] if i == axis else factor for i, factor in enumerate(factors)])
        if np.abs(values).max() <= 1e-15 * max(np.abs(face).max() for face in faces.values()):
            continue
        terms = separate(values)[0]
        ramp = np.linspace(1 - end, end, grid.nodes[axis])
        terms[axis] = (ramp if (axis, 1 - end) in faces else np.ones_like(ramp))[:, None] * terms[axis]
        factors = [np.hstack(pair) for pair in zip(factors, terms, strict=True)]
    return [read_only(factor) for factor in factors]


def _faces(boundary: Boundary, initial: Any, grid: Grid, lines: Sequence[Line]) -> dict[Side, np.ndarray]:
    """Return the nodal values of each fixed face. Where faces meet, the later one sets the shared nodes of both."""
    given = {(grid.space_ndim, 0): ("initial", initial)} if grid.time else {}
    given |= {sides(grid)[n]: (f"boundary[{n!r}]", c.value) for n, c in boundary.items() if isinstance(c, Dirichlet)}
    if all(isinstance(value, numbers.Real) and value == 0 for _, value in given.values()):
        return {}
    faces: dict[Side, np.ndarray] = {}
    for (axis, end), (name, value) in given.items():
        points = [nodes[[-end]] if i == axis else nodes for i, nodes in enumerate(grid.axes)]
        shape = [len(nodes) for nodes in points]
        require_size(f"the values of {name}", shape, "Use a coarser grid.")
        counts = [grid.space_ndim, grid.ndim] if name == "initial" else [grid.ndim, grid.space_ndim]
        face = np.array(np.broadcast_to(tabulate(value, lines, points, counts, name).values(), shape))
        for (other_axis, other_end), other in faces.items():
            if other_axis != axis:
                np.moveaxis(other, axis, 0)[-end] = np.moveaxis(face.take([-other_end], other_axis), axis, 0)[0]
        faces[axis, end] = face
    return faces
