"""Block and affine fields on a grid: the inputs whose ξ is uniform in [−1, 1]."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ino_tensor.errors import InputError
from ino_tensor.fields.concrete import quadrature_stencil
from ino_tensor.fields.functions import Blocks, Combination
from ino_tensor.fields.parametrization import Latent, Parametrization, Separated
from ino_tensor.fields.random import AffineField, BlockField
from ino_tensor.fields.table import Table, tabulate, tabulate_product
from ino_tensor.spaces import Line, ParameterSpace


class Block(Parametrization):
    """Σ_j value(ξ_j) on block j: one term a block."""

    def __init__(
        self, spec: BlockField, lines: tuple[Line, ...], space: ParameterSpace, stored: Mapping[str, np.ndarray]
    ) -> None:
        super().__init__(lines, spec.terms, space)
        if len(spec.blocks) != len(lines) or any(n >= line.nodes for n, line in zip(spec.blocks, lines, strict=True)):
            raise InputError(
                f"blocks is {spec.blocks}. Pass one count for each of the {len(lines)} axes, "
                f"and at most one block an element: {tuple(line.nodes - 1 for line in lines)}."
            )
        self.blocks, self.exponential = spec.blocks, spec.log
        low, high = np.log([spec.low, spec.high]) if spec.log else (spec.low, spec.high)
        self.middle, self.radius = (low + high) / 2, (high - low) / 2

    def _value(self, xi: np.ndarray) -> np.ndarray:
        latent = self.middle + self.radius * xi
        return np.exp(latent) if self.exponential else latent

    @cached_property
    def latent(self) -> Latent:
        index = np.indices(self.blocks).reshape(len(self.blocks), -1)
        cells = [quadrature_stencil(line, n, True)[1] for line, n in zip(self.lines, self.blocks, strict=True)]
        factors = [(cell[:, None] == i).astype(float) for cell, i in zip(cells, index, strict=True)]
        return Latent(factors, np.c_[np.full(self.terms, self.middle), self.radius * np.eye(self.terms)])

    def field(self, xi: np.ndarray) -> Blocks:
        return Blocks(self.lines, self._value(xi).reshape(self.blocks), True)

    def product_form(self, xi: np.ndarray) -> list[np.ndarray]:
        first, *rest = self.latent.factors
        return [first * self._value(xi), *rest]

    @cached_property
    def separated(self) -> Separated:
        vectors = np.stack([np.ones_like(self.space.nodes), self._value(self.space.nodes)])
        return Separated(self.latent.factors, [vectors] * self.terms, np.eye(self.terms, dtype=np.int64))


class Affine(Parametrization):
    """tables[0] + Σ_j ξ_j tables[1 + j]."""

    def __init__(
        self, spec: AffineField, lines: tuple[Line, ...], space: ParameterSpace, stored: Mapping[str, np.ndarray]
    ) -> None:
        super().__init__(lines, spec.terms, space)
        names = ["the mean of AffineField", *(f"modes[{j}] of AffineField" for j in range(spec.terms))]
        self.tables = tuple(map(self._table, (spec.mean, *spec.modes), names))

    def _table(self, value: Any, name: str) -> Table:
        points = [line.rule.points for line in self.lines]
        if isinstance(value, Table):
            return value
        if isinstance(value, tuple | list) and any(map(callable, value)):
            return tabulate_product(value, points, name)
        return tabulate(value, self.lines, points, [len(self.lines)], name)

    @cached_property
    def latent(self) -> Latent:
        parts = [table.separated[0] for table in self.tables]
        factors = [
            np.hstack([np.broadcast_to(part[i], (len(line.rule.points), part[i].shape[1])) for part in parts])
            for i, line in enumerate(self.lines)
        ]
        return Latent(factors, np.eye(len(parts)).repeat([part[0].shape[1] for part in parts], axis=0))

    def field(self, xi: np.ndarray) -> Combination:
        return Combination(self.lines, self.tables, np.r_[1.0, xi])

    def product_form(self, xi: np.ndarray) -> list[np.ndarray] | None:
        return super().product_form(xi) if all(table.separated[1] for table in self.tables) else None
