"""A concrete coefficient as data: its values at the quadrature points, and their CP form."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from typing import Any

import numpy as np

from ino_tensor.errors import InputError
from ino_tensor.fields.concrete import Cells, Field, Sampled, accepts, as_field, by_slabs, call, real_array
from ino_tensor.spaces import Line
from ino_tensor.spaces.grid import require_size

MAX_TERMS = 256
"""Terms kept of a coefficient that is not separable. Training alone sees the cut; solves and bounds use the values."""

Reader = Callable[[Sequence[np.ndarray]], np.ndarray]


def khatri_rao(factors: Sequence[np.ndarray]) -> np.ndarray:
    """Return the matrix whose column m is factors[0][:, m] ⊗ factors[1][:, m] ⊗ …."""
    return reduce(lambda left, right: (left[:, None] * right).reshape(len(left) * len(right), left.shape[1]), factors)


def expand(factors: Sequence[np.ndarray]) -> np.ndarray:
    """Return the dense tensor Σ_m ⊗_i factors[i][:, m]."""
    ones = np.ones((1, factors[0].shape[1]))

    def part(rows: slice) -> np.ndarray:
        parts = [ones, factors[0][rows], *factors[1:]]
        return (khatri_rao(parts[:-1]) @ parts[-1].T).reshape(-1, *map(len, factors[1:]))

    return by_slabs(part, [len(factor) for factor in factors], "a coefficient at the quadrature points")


def separate(values: np.ndarray, most: float = math.inf) -> tuple[list[np.ndarray], bool]:
    """Return CP factors of at most `most` terms by nested SVDs, and whether they give `values` to round-off."""
    if values.ndim == 1:
        return [values[:, None]], True
    terms, exact = _nested_svd(values, 1e-14 * np.linalg.norm(values), most)
    if not terms:
        return [np.zeros((size, 1)) for size in values.shape], True
    terms.sort(key=lambda term: -np.linalg.norm(term[-1]))
    kept = terms[: int(min(most, len(terms)))]
    return [np.stack(columns, axis=1) for columns in zip(*kept, strict=True)], exact and len(kept) == len(terms)


def _nested_svd(values: np.ndarray, cutoff: float, most: float) -> tuple[list[list[np.ndarray]], bool]:
    if values.ndim == 1:
        return [[values]], True
    matrix, exact = values.reshape(len(values), -1), True
    for size in (16, 64, most + 16):  # a sketch of the range is much cheaper than the SVD of a large matrix
        if size >= min(matrix.shape):
            left = np.linalg.svd(matrix, full_matrices=False)[0]
            break
        left = np.linalg.qr(matrix @ np.random.default_rng(0).standard_normal((matrix.shape[1], int(size))))[0]
        reduced = left.T @ matrix
        rotation, singular, _ = np.linalg.svd(np.transpose(np.linalg.qr(reduced.T, mode="r")))
        left = left @ rotation
        if singular[-5] <= cutoff:
            break
    else:
        exact = False
    terms = []
    for column, rest in zip(left.T, left.T @ matrix, strict=True):
        if np.linalg.norm(rest) > cutoff:
            inner, inner_exact = _nested_svd(rest.reshape(values.shape[1:]), cutoff, most)
            terms += [[column, *term] for term in inner]
            exact = exact and inner_exact
    return terms, exact


@dataclass(frozen=True, eq=False)
class Table:
    """Values on a tensor grid of points, with length 1 along the axes that they ignore.

    `data` is the dense array, or one vector an axis if the values are their outer product. `reader` gives the original
    field on other points; it is the user's code, so it is neither saved nor pickled.
    """

    data: np.ndarray | tuple[np.ndarray, ...]
    reader: Reader | None = field(default=None, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Table, (self.data,)

    @classmethod
    def of(cls, values: np.ndarray, reader: Reader | None = None) -> "Table":
        """Return the table of `values`, without the axes along which they are constant, and factored if possible."""
        for axis in range(values.ndim):
            if (values == (first := values.take([0], axis))).all():
                values = first
        peak = np.unravel_index(np.abs(values).argmax(), values.shape)
        fibres = [values[(*peak[:axis], slice(None), *peak[axis + 1 :])] for axis in range(values.ndim)]
        vectors = (fibres[0].copy(), *(fibre / (values[peak] or 1.0) for fibre in fibres[1:]))
        misfit = np.abs(reduce(np.multiply.outer, vectors) - values)
        return cls(vectors if (misfit <= 1e-15 * np.abs(values)).all() else values, reader)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape if isinstance(self.data, np.ndarray) else tuple(map(len, self.data))

    @cached_property
    def separated(self) -> tuple[list[np.ndarray], bool]:
        """CP factors of the values, and whether they are exact."""
        if isinstance(self.data, np.ndarray):
            return separate(self.data, MAX_TERMS)
        return [vector[:, None] for vector in self.data], True

    def values(self) -> np.ndarray:
        return self.data if isinstance(self.data, np.ndarray) else expand(self.separated[0])

    def __mul__(self, other: "Table") -> "Table":
        first, second = self.reader, other.reader
        reader = (lambda points: first(points) * second(points)) if first and second else None
        if isinstance(self.data, tuple) and isinstance(other.data, tuple):
            return Table(tuple(a * b for a, b in zip(self.data, other.data, strict=True)), reader)
        require_size("a product of coefficients", np.broadcast_shapes(self.shape, other.shape), "Use a coarser grid.")
        return Table(self.values() * other.values(), reader)


def tabulate(
    value: Any, lines: Sequence[Line], points: Sequence[np.ndarray], counts: Sequence[int], name: str
) -> Table:
    """Return a concrete field on the tensor grid of `points`. It varies along the first n axes, n among `counts`."""
    if callable(value):
        count = accepts(value, counts)
    else:
        value = value if isinstance(value, Cells) else real_array(value, name)
        ndim = (value.array if isinstance(value, Cells) else value).ndim
        count = ndim if ndim in counts else counts[0]
    concrete: Field | None = None if callable(value) else as_field(value, tuple(lines[:count]), name)

    def reader(axes: Sequence[np.ndarray]) -> np.ndarray:
        if concrete is None:
            values = call(value, axes[:count], name)
        else:
            values = concrete.on(axes[:count]) if isinstance(concrete, Sampled) else concrete.values()
        return values.reshape(values.shape + (1,) * (len(lines) - count))

    return Table.of(reader(points), reader)


def tabulate_product(functions: Sequence[Any], points: Sequence[np.ndarray], name: str) -> Table:
    """Return the product of one 1-D callable or number an axis."""
    if len(functions) != len(points) or not all(callable(f) or np.isscalar(f) for f in functions):
        raise InputError(f"{name} is {functions!r:.80}. Pass one callable for each of the {len(points)} axes.")

    def vectors(axes: Sequence[np.ndarray]) -> tuple[np.ndarray, ...]:
        pairs = zip(functions, axes, strict=True)
        return tuple(call(f, [axis], name) if callable(f) else real_array([f], name) for f, axis in pairs)

    return Table(vectors(points), lambda axes: reduce(np.multiply.outer, vectors(axes)))
