"""Concrete fields that can also be called at any points: what `problem.sample` and `problem.field` return."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np

from ino_tensor.errors import InputError
from ino_tensor.fields.concrete import Field, Sampled, by_slabs, places, real_array, stencil
from ino_tensor.fields.karhunen_loeve import series_at
from ino_tensor.fields.table import Table
from ino_tensor.spaces import Line
from ino_tensor.spaces.band import along_all


class Function(Field):
    """A field f(x, y, …) of broadcastable arrays."""

    @abstractmethod
    def on(self, points: Sequence[np.ndarray]) -> np.ndarray:
        """Return the values on the tensor grid of `points`."""

    @abstractmethod
    def at(self, points: Sequence[np.ndarray]) -> np.ndarray:
        """Return the values at scattered points, given as one flat array an axis."""

    @property
    def nin(self) -> int:
        """The number of coordinates, under the name that NumPy's ufuncs give it."""
        return len(self.lines)

    def values(self) -> np.ndarray:
        return self.on([rule.points for rule in self.rules])

    def __call__(self, *coordinates: Any) -> np.ndarray:
        if len(coordinates) != self.nin:
            raise InputError(
                f"the field got {len(coordinates)} coordinates. Pass {self.nin}, one for each of its axes."
            )
        arrays = [real_array(axis, "a coordinate") for axis in coordinates]
        shape = np.broadcast_shapes(*(array.shape for array in arrays))
        if len(shape) == self.nin and all(array.ndim == self.nin for array in arrays):
            axes = [a[tuple(slice(None) if j == i else slice(1) for j in range(a.ndim))] for i, a in enumerate(arrays)]
            if all((axis == array).all() for axis, array in zip(axes, arrays, strict=True)):  # a mesh, dense or open
                return np.array(np.broadcast_to(self.on([axis.ravel() for axis in axes]), shape))
        flat = [np.broadcast_to(array, shape).ravel() for array in arrays]
        chunks = [self.at([axis[first : first + 4096] for axis in flat]) for first in range(0, len(flat[0]), 4096)]
        return np.concatenate(chunks).reshape(shape)[()]

    def __repr__(self) -> str:
        return f"<field on {' × '.join(f'[{line.low:g}, {line.high:g}]' for line in self.lines)}>"


@dataclass(frozen=True, eq=False)
class AxisModes:
    """Functions on one line, as the columns of a Chebyshev series."""

    line: Line
    series: np.ndarray

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared_modes, (self.line, self.series.shape, self.series.tobytes())

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the functions at `points`, of shape (points, functions)."""
        return _remembered(self, points.tobytes())


@lru_cache(maxsize=16)
def _shared_modes(line: Line, shape: tuple[int, ...], series: bytes) -> AxisModes:
    """Every batch of samples brings a worker the same modes, and what it remembers of them goes by their identity."""
    return AxisModes(line, np.frombuffer(series).reshape(shape))


@lru_cache(maxsize=16)
def _remembered(modes: AxisModes, points: bytes) -> np.ndarray:
    """Many samples are read at the same points, and the cosines cost more than the rest."""
    return series_at(modes.series, modes.line.low, modes.line.high, np.frombuffer(points))


@dataclass(frozen=True, eq=False, repr=False)
class Series(Function):
    """mean + Σ core[a, b, …] φ_a(x) φ_b(y) …, or the exponential of that."""

    lines: tuple[Line, ...]
    modes: tuple[AxisModes, ...]
    core: np.ndarray
    mean: float
    exponential: bool

    def on(self, points: Sequence[np.ndarray]) -> np.ndarray:
        first, *rest = self._tables(points)
        shape = [len(axis) for axis in points]
        return by_slabs(lambda rows: self._finish(along_all([first[rows], *rest], self.core)), shape, "the field")

    def at(self, points: Sequence[np.ndarray]) -> np.ndarray:
        first, *rest = self._tables(points)
        block = np.tensordot(first, self.core, 1)
        for table in rest:
            block = np.einsum("pi,pi...->p...", table, block)
        return self._finish(block)

    def _tables(self, points: Sequence[np.ndarray]) -> list[np.ndarray]:
        triples = zip(self.modes, points, self.core.shape, strict=True)
        return [modes.at(np.asarray(axis, dtype=float))[:, :count] for modes, axis, count in triples]

    def witness(self) -> tuple[Sequence[np.ndarray], np.ndarray]:
        nodes = [places(line, line.nodes, False) for line in self.lines]
        return nodes, self.on(nodes)

    def _finish(self, values: np.ndarray) -> np.ndarray:
        values += self.mean
        return np.exp(np.minimum(values, 200.0)) if self.exponential else values


@dataclass(frozen=True, eq=False, repr=False)
class Blocks(Sampled, Function):
    """A field that is constant on each of equal blocks."""

    def at(self, points: Sequence[np.ndarray]) -> np.ndarray:
        sizes = zip(self.lines, self.array.shape, points, strict=True)
        return self.array[tuple(stencil(line, count, True, axis)[1] for line, count, axis in sizes)]

    __repr__ = Function.__repr__


@dataclass(frozen=True, eq=False, repr=False)
class Combination(Function):
    """Σ weights[j] tables[j]. Where a table has lost its reader, it is interpolated within each element."""

    lines: tuple[Line, ...]
    tables: tuple[Table, ...]
    weights: np.ndarray

    def values(self) -> np.ndarray:
        return reduce(np.add, (w * table.values() for w, table in zip(self.weights, self.tables, strict=True)))

    def on(self, points: Sequence[np.ndarray]) -> np.ndarray:
        total = np.zeros([len(axis) for axis in points])
        for weight, table in zip(self.weights, self.tables, strict=True):
            if table.reader is not None:
                values = table.reader(points)
            else:
                values = table.values()
                for axis in np.flatnonzero(np.array(table.shape) > 1).tolist():
                    values = self.lines[axis].from_quadrature(points[axis]).apply(values, axis)
            total += weight * values
        return total

    def at(self, points: Sequence[np.ndarray]) -> np.ndarray:
        step, parts = max(1, round(4096 ** (1 / self.nin))), []
        for first in range(
            0, len(points[0]), step
        ):  # tables are read on tensor grids: take the diagonals of small ones
            block = self.on([axis[first : first + step] for axis in points])
            parts.append(block[(np.arange(len(block)),) * self.nin])
        return np.concatenate(parts)
