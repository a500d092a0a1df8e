"""Concrete fields: numbers, callables, arrays of point values and cells, read on tensor grids of points."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np

from ino_tensor import backend
from ino_tensor.errors import InputError
from ino_tensor.fields.symbolic import Operand
from ino_tensor.spaces import Band, Line, Rule
from ino_tensor.spaces.grid import require_size
from ino_tensor.spaces.line import lagrange

LARGEST = 1e100
SLAB = 2**19
"""Points that are worked on at once, so that temporaries stay near the cache."""


def slabs(shape: Sequence[int]) -> list[slice]:
    """Cut the first axis of an array into pieces of about `SLAB` entries."""
    step = max(1, SLAB // math.prod(shape[1:]))
    return [slice(first, min(first + step, shape[0])) for first in range(0, shape[0], step)]


def real_array(values: Any, name: str, copy: bool = True) -> np.ndarray:
    """Return `values` as float64 on the host; refuse masked, complex and non-finite entries."""
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        raise InputError(f"{name} has {np.ma.count_masked(values)} masked values. Fill them first, with .filled().")
    try:
        array = np.asarray(backend.to_numpy(values))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not a rectangular array of numbers ({error}). Pass one that is.") from error
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex ({array.dtype}). Pass real values, such as its .real.")
    if array.dtype.kind not in "fiub" or array.size == 0:
        raise InputError(f"{name} is {values!r:.60}, which holds no numbers. Pass real values.")
    array = np.array(array, dtype=np.float64, order="C", copy=copy or not array.flags.aligned or None)
    if not np.vdot(array, array) <= LARGEST**2 and not np.all(np.abs(array) <= LARGEST):  # false for NaN too
        index = tuple(map(int, np.argwhere(~(np.abs(array) <= LARGEST))[0]))
        place = f" at index {index}" if index else ""
        raise InputError(f"{name} is {array[index]}{place}. Pass finite values of size at most {LARGEST:g}.")
    return array


def call(function: Callable[..., Any], points: Sequence[np.ndarray], name: str) -> np.ndarray:
    """Return function(x, y, …) on the tensor grid of `points`, with length 1 along the axes that it ignores."""

    def part(axes: Sequence[np.ndarray]) -> np.ndarray:
        shape = tuple(map(len, axes))
        try:
            result = function(*np.meshgrid(*axes, indexing="ij", sparse=True))
        except (TypeError, ValueError) as error:
            raise InputError(
                f"{name} failed on {len(axes)} broadcastable coordinate arrays ({error}). "
                f"Write it with NumPy operations, with one argument for each of its axes."
            ) from error
        values = real_array(result, f"the result of {name}")
        values = values.reshape((1,) * len(shape)) if values.ndim == 0 else values
        if values.ndim != len(shape) or any(
            got not in (1, full) for got, full in zip(values.shape, shape, strict=True)
        ):
            raise InputError(
                f"{name} returned shape {values.shape} for points of shape {shape}. Return one value a point."
            )
        return values

    if math.prod(map(len, points)) <= SLAB:
        return part(points)
    probe = part([axis[:2] for axis in points])
    points = [axis if size > 1 else axis[:1] for axis, size in zip(points, probe.shape, strict=True)]
    return by_slabs(lambda rows: part([points[0][rows], *points[1:]]), [len(axis) for axis in points], name)


def by_slabs(part: Callable[[slice], np.ndarray], shape: Sequence[int], name: str) -> np.ndarray:
    """Return the array of `shape` whose slab `rows` is part(rows)."""
    require_size(name, shape, "Use a coarser grid, or model.bound(xi), which forms no grid.")
    pieces = slabs(shape)
    if len(pieces) == 1:
        return part(pieces[0])
    values = np.empty(shape)
    for rows in pieces:
        values[rows] = part(rows)
    return values


def accepts(function: Callable[..., Any], counts: Sequence[int]) -> int:
    """Return the one of `counts` that `function` takes as its number of coordinates; the first if it cannot tell."""
    try:
        parameters = inspect.signature(function).parameters.values()
        required = sum(
            p.default is p.empty and p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD) for p in parameters
        )
    except (TypeError, ValueError):
        required = -1
    required = getattr(function, "nin", required)  # a ufunc would take a second coordinate for its output
    return required if required in counts else counts[0]


class Field(ABC):
    """A concrete field over some lines, which cannot change."""

    lines: tuple[Line, ...]

    @abstractmethod
    def values(self) -> np.ndarray:
        """Return the values at the lines' quadrature points; an axis that they ignore may have length 1."""

    def witness(self) -> tuple[Iterable[np.ndarray], np.ndarray]:
        """Return points on each axis and the values there, which show the range of the field at little cost."""
        return [rule.points for rule in self.rules], self.values()

    @property
    def rules(self) -> list[Rule]:
        return [line.rule for line in self.lines]


@dataclass(frozen=True, eq=False)
class Recorded(Field):
    """Values that were taken when the field was given, since a callable may answer differently later."""

    lines: tuple[Line, ...]
    array: np.ndarray

    def values(self) -> np.ndarray:
        return self.array


@dataclass(frozen=True, eq=False, repr=False)
class Cells(Operand):
    """A field that is constant on each of equal cells: `array[i, j]` on cell i along x and cell j along y."""

    array: np.ndarray

    def __post_init__(self) -> None:
        object.__setattr__(self, "array", backend.read_only(real_array(self.array, "the array of Cells")))

    def __repr__(self) -> str:
        return f"Cells(shape {self.array.shape}, from {self.array.min():g} to {self.array.max():g})"


@lru_cache(maxsize=64)
def places(line: Line, count: int, cells: bool) -> np.ndarray:
    """Return where `count` values on a line stand: at the centres of cells, or from edge to edge."""
    return line.low + line.length * (np.arange(count) + cells / 2) / (count - 1 + cells)


def stencil(line: Line, count: int, cells: bool, points: np.ndarray) -> tuple[Band, np.ndarray]:
    """Return the map from `count` values on a line to `points`, and the cell of each point.

    Between point values this is the cubic through the four nearest, or through all if there are fewer.
    """
    intervals = count if cells else count - 1
    scaled = (points - line.low) / line.length * intervals
    cell = np.clip(np.floor(scaled + 1e-9), 0, intervals - 1).astype(np.int64)  # a point on an edge goes one way
    width = 1 if cells else min(4, count)
    starts = cell if cells else np.clip(cell - 1, 0, count - width)
    return Band(starts, lagrange(np.arange(width, dtype=float), scaled - starts), count), cell


@lru_cache(maxsize=64)
def quadrature_stencil(line: Line, count: int, cells: bool) -> tuple[Band, np.ndarray]:
    """Return `stencil` for the line's quadrature points."""
    return stencil(line, count, cells, line.rule.points)


@dataclass(frozen=True, eq=False)
class Sampled(Field):
    """An array of cell values, or of point values that include the edges.

    Point values mean their local cubic interpolant, clipped in each cell to the range of the cell's corners:
    bilinear interpolation is too coarse, and a plain cubic turns a step negative.
    """

    lines: tuple[Line, ...]
    array: np.ndarray
    cells: bool

    def values(self) -> np.ndarray:
        sizes = zip(self.lines, self.array.shape, strict=True)
        return self._interpolate([quadrature_stencil(line, count, self.cells) for line, count in sizes])

    def witness(self) -> tuple[Iterable[np.ndarray], np.ndarray]:
        return map(places, self.lines, self.array.shape, repeat(self.cells)), self.array  # only an error needs them

    def on(self, points: Sequence[np.ndarray]) -> np.ndarray:
        """Return the values on the tensor grid of `points`."""
        sizes = zip(self.lines, self.array.shape, points, strict=True)
        return self._interpolate([stencil(line, count, self.cells, axis) for line, count, axis in sizes])

    def _interpolate(self, stencils: Sequence[tuple[Band, np.ndarray]]) -> np.ndarray:
        (first, first_cell), rest = stencils[0], list(enumerate(stencils))[:0:-1]

        def part(rows: slice) -> np.ndarray:
            some, cell, array = first, first_cell, self.array
            if rows.stop - rows.start < max(len(cell), len(array)):  # only the part of the array that they reach
                start, stop = first.starts[rows].min(), first.starts[rows].max() + first.values.shape[1]
                some = Band(first.starts[rows] - start, first.values[rows], stop - start)
                cell, array = cell[rows] - start, array[start:stop]
            values = array
            for axis, (band, _) in rest:
                values = band.apply(values, axis)
            values = some.apply(values, 0)
            return values if self.cells else _clip(values, array, [cell, *(other for _, other in stencils[1:])])

        return by_slabs(part, [len(cell) for _, cell in stencils], "the field at the quadrature points")


def _clip(values: np.ndarray, array: np.ndarray, cells: Sequence[np.ndarray]) -> np.ndarray:
    """Clip the values, in place, to the range of `array` at the corners of their cells."""
    if array.ndim > 1 and (kernels := backend.NUMPY.kernels("bands")):
        columns, corners = cells[1], np.arange(2)  # with all axes but the first as one
        for cell, count in zip(cells[2:], array.shape[2:], strict=True):
            columns, corners = (count * columns[:, None] + cell).ravel(), (count * corners[:, None] + (0, 1)).ravel()
        kernels.clip(values.reshape(len(values), -1), array.reshape(len(array), -1), cells[0], columns, corners)
        return values
    low = high = array
    for axis in range(array.ndim):
        left, right = (*(slice(None),) * axis, slice(-1)), (*(slice(None),) * axis, slice(1, None))
        low, high = np.minimum(low[left], low[right]), np.maximum(high[left], high[right])
    return np.clip(values, low[np.ix_(*cells)], high[np.ix_(*cells)], out=values)


def as_field(field: Any, lines: tuple[Line, ...], name: str = "the field", copy: bool = True) -> Field:
    """Read a number, a callable, an array of point values or `Cells` as a field over `lines`.

    Without `copy`, an array must not change for as long as the field is in use.
    """
    if isinstance(field, Field) and field.lines == lines:
        return field
    if callable(field):
        return Recorded(lines, call(field, [line.rule.points for line in lines], name))
    cells = isinstance(field, Cells)
    if isinstance(field, Operand | Field) and not cells:
        raise InputError(f"{name} is {field!r}, not one concrete field. Pass a sample, such as problem.sample(0).")
    array = field.array if cells else real_array(field, name, copy)
    if array.ndim == 0:
        return Recorded(lines, array.reshape((1,) * len(lines)))
    if array.ndim != len(lines) or min(array.shape) < 2 - cells:
        raise InputError(
            f"{name} has shape {array.shape}, and it varies along {len(lines)} {'axes' if lines[1:] else 'axis'}. "
            f"Pass an array with that many axes{'' if cells else ' and at least 2 points on each'}."
        )
    return Sampled(lines, array, cells)
