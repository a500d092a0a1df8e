"""Matrices whose rows are short runs of non-zeros, applied along one axis of an array."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from ino_tensor import backend
from ino_tensor.backend import Array, Backend

DENSE_ENTRIES = 20_000
"""Up to this size a dense product along the last axis beats the two transposes that the banded kernel needs."""


def along(matrix: Array, array: Array, axis: int, on: Backend = backend.NUMPY) -> Array:
    """Return the product of a dense matrix (m, n) with axis `axis` of `array`, which has length n."""
    shape, reshape = tuple(array.shape), on.xp.reshape
    if len(shape) == 2:
        return array @ matrix.T if axis else matrix @ array
    if axis == len(shape) - 1:
        product = reshape(array, (-1, shape[axis])) @ matrix.T
    else:
        product = matrix @ reshape(array, (math.prod(shape[:axis]), shape[axis], -1))
    return reshape(product, (*shape[:axis], matrix.shape[0], *shape[axis + 1 :]))


def along_all(matrices: Sequence[Array], array: Array, on: Backend = backend.NUMPY) -> Array:
    """Return (matrices[0] ⊗ matrices[1] ⊗ …) applied to `array`."""
    for axis, matrix in enumerate(matrices):
        array = along(matrix, array, axis, on)
    return array


@dataclass(frozen=True, eq=False)
class Band:
    """The matrix whose row i holds values[i] in the columns from starts[i] on."""

    starts: np.ndarray
    values: np.ndarray
    columns: int
    _placed: dict[Backend, Array] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, matrix: sparse.sparray) -> "Band":
        """Return the band that covers a sparse matrix."""
        entries = sparse.coo_array(matrix)
        rows, columns = entries.shape
        starts = np.full(rows, columns - 1, dtype=np.int64)
        np.minimum.at(starts, entries.row, entries.col)
        width = int(np.max(entries.col - starts[entries.row], initial=0)) + 1
        starts = np.minimum(starts, columns - width)
        values = np.zeros((rows, width))
        np.add.at(values, (entries.row, entries.col - starts[entries.row]), entries.data)
        return cls(starts, values, columns)

    @cached_property
    def indices(self) -> np.ndarray:
        """The column of each entry of `values`."""
        return self.starts[:, None] + np.arange(self.values.shape[1])

    @cached_property
    def sparse(self) -> sparse.csr_array:
        """The matrix in compressed rows."""
        rows, width = self.values.shape
        return sparse.csr_array(
            (self.values.ravel(), self.indices.ravel(), width * np.arange(rows + 1)), (rows, self.columns), copy=True
        )

    def dense(self, on: Backend) -> Array:
        """Return the matrix on a backend's device, where it is kept."""
        if on not in self._placed:
            self._placed[on] = on.asarray(self.sparse.toarray())
        return self._placed[on]

    def apply(self, array: Array, axis: int, on: Backend = backend.NUMPY) -> Array:
        """Return the product with axis `axis` of `array`."""
        shape, rows = tuple(array.shape), len(self.starts)
        last = axis == len(shape) - 1
        kernels = None if last and rows * self.columns <= DENSE_ENTRIES else on.kernels("bands")
        if kernels is None:
            return along(self.dense(on), array, axis, on)
        if last:
            product = kernels.product_last(self.starts, self.values, np.ascontiguousarray(array).reshape(-1, shape[-1]))
        else:
            blocks = np.ascontiguousarray(array).reshape(math.prod(shape[:axis]), shape[axis], -1)
            product = kernels.product(self.starts, self.values, blocks)
        return product.reshape(*shape[:axis], rows, *shape[axis + 1 :])
