"""Gaussian and log-normal fields on a grid, through their Karhunen–Loève expansion."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ino_tensor.errors import InputError
from ino_tensor.fields.functions import AxisModes, Series
from ino_tensor.fields.karhunen_loeve import axis_modes, leading
from ino_tensor.fields.parametrization import Latent, Parametrization, Separated
from ino_tensor.fields.random import CorrelatedField
from ino_tensor.fields.table import khatri_rao
from ino_tensor.spaces import Line, ParameterSpace
from ino_tensor.spaces.grid import require_size

MAX_INTERPOLATION_NODES = 4096
SPAN_TAIL = 2e-5
"""The share of a sample's L² norm that the span may leave out, if MAX_SPAN terms are enough for that."""
MAX_SPAN = 300


class Gaussian(Parametrization):
    """mean + sigma Σ_j ξ_j ⊗_i modes[i][order[j, i]], with the terms sorted by eigenvalue."""

    def __init__(
        self, spec: CorrelatedField, lines: tuple[Line, ...], space: ParameterSpace, stored: Mapping[str, np.ndarray]
    ) -> None:
        super().__init__(lines, spec.terms, space)
        lengths = spec.length if isinstance(spec.length, tuple) else (spec.length,) * len(lines)
        if len(lengths) != len(lines):
            raise InputError(f"length is {spec.length}. Pass one number, or one for each of the {len(lines)} axes.")
        self.mean, self.sigma = spec.mean, spec.sigma
        self.lengths = [length / line.length for length, line in zip(lengths, lines, strict=True)]
        pairs = [
            (stored[f"eigenvalues/{i}"], stored[f"series/{i}"]) if stored else axis_modes(length)
            for i, length in enumerate(self.lengths)
        ]
        self.eigenvalues = [values for values, _ in pairs]
        self.modes = tuple(AxisModes(line, series) for line, (_, series) in zip(lines, pairs, strict=True))
        self.order = stored["order"] if stored else self._leading(spec.terms)
        if len(self.order) != spec.terms:
            raise InputError(
                f"terms is {spec.terms}, and at this length only {len(self.order)} terms are above round-off. "
                f"Pass at most that many."
            )

    def _leading(self, count: int) -> np.ndarray:
        return leading([np.log(values) for values in self.eigenvalues], count)

    @property
    def leading(self) -> int:
        return min(self.terms, 6 if len(self.lines) <= 2 else 10)

    def _variances(self, order: np.ndarray) -> np.ndarray:
        return np.prod([values[i] for values, i in zip(self.eigenvalues, order.T, strict=True)], axis=0)

    @property
    def captured(self) -> float:
        """The fraction of the variance that the terms hold."""
        return float(self._variances(self.order).sum())

    def arrays(self) -> dict[str, np.ndarray]:
        eigenvalues = {f"eigenvalues/{i}": values for i, values in enumerate(self.eigenvalues)}
        return {"order": self.order, **eigenvalues, **{f"series/{i}": m.series for i, m in enumerate(self.modes)}}

    def _factors(self, order: np.ndarray) -> list[np.ndarray]:
        """Return the constant function, then the terms `order`, at the quadrature points."""
        tables = [modes.at(modes.line.rule.points) for modes in self.modes]
        return [np.c_[np.ones(len(table)), table[:, i]] for table, i in zip(tables, order.T, strict=True)]

    @cached_property
    def latent(self) -> Latent:
        return Latent(self._factors(self.order), np.diag(np.r_[self.mean, np.full(self.terms, self.sigma)]))

    def span_factors(self) -> list[np.ndarray]:
        """The constant and the leading terms. Each costs a query one more row of its table."""
        order = self._leading(max(self.terms, MAX_SPAN))
        left_out = self.sigma**2 * (1 - np.cumsum(self._variances(order)))
        needed = 1 + np.count_nonzero(left_out > SPAN_TAIL**2 * (self.mean**2 + self.sigma**2))
        return self._factors(order[: max(self.terms, needed)])

    def field(self, xi: np.ndarray) -> Series:
        core = np.zeros(self._core_shape(self.order.max(axis=0) + 1))
        core[tuple(self.order.T)] = xi
        return self._series(core)

    def sample(self, random: np.random.Generator) -> Series:
        return self._series(random.standard_normal(self._core_shape(list(map(len, self.eigenvalues)))))

    def _core_shape(self, counts: np.ndarray | list[int]) -> list[int]:
        shape = [int(count) for count in counts]
        require_size("the expansion of the field", shape, "Let it vary along fewer axes.")
        return shape

    def _series(self, core: np.ndarray) -> Series:
        return Series(self.lines, self.modes, self.sigma * core, self.mean, self.exponential)


class LogNormal(Gaussian):
    """The exponential of a Gaussian field. At one point it is a product over the ξ_j, so it is interpolated in x."""

    exponential = True

    def product_form(self, xi: np.ndarray) -> None:
        return None

    def _chebyshev(self, axis: int, count: int) -> np.ndarray:
        line = self.lines[axis]
        return chebyshev.chebvander(2 * (line.rule.points - line.low) / line.length - 1, count - 1)

    @cached_property
    def separated(self) -> Separated:
        needed = self.order.max(axis=0) + 1
        counts = [math.ceil((1.25 + 0.5 * self.sigma) * count) + 1 if count > 1 else 4 for count in needed]
        if math.prod(counts) > MAX_INTERPOLATION_NODES:
            raise InputError(
                f"this LogNormalField needs {math.prod(counts):,} interpolation nodes, and the limit is "
                f"{MAX_INTERPOLATION_NODES:,}. Pass fewer terms; solved coefficients still read the whole field."
            )
        cardinal, modes = [], []
        for axis, (count, line) in enumerate(zip(counts, self.lines, strict=True)):
            nodes = chebyshev.chebpts1(count)
            cardinal.append(self._chebyshev(axis, count) @ np.linalg.inv(chebyshev.chebvander(nodes, count - 1)))
            modes.append(self.modes[axis].at(line.low + line.length * (nodes + 1) / 2)[:, self.order[:, axis]])
        index = np.indices(counts).reshape(len(counts), -1)
        spatial = [functions[:, i] for functions, i in zip(cardinal, index, strict=True)]
        spatial[0] = math.exp(self.mean) * spatial[0]
        slopes = np.vstack([np.zeros(self.terms), self.sigma * khatri_rao(modes)])
        vectors = [np.exp(np.outer(slope, self.space.nodes)) for slope in slopes.T]
        return Separated(spatial, vectors, np.repeat(1 + np.arange(index.shape[1])[:, None], self.terms, axis=1))

    def span_factors(self) -> list[np.ndarray]:
        """Products of Chebyshev polynomials, by total degree in units of the correlation lengths."""
        count = (64, 253, 560)[min(len(self.lines), 3) - 1]
        order = leading([-length * np.arange(64) for length in self.lengths], count)
        return [self._chebyshev(axis, 64)[:, degrees] for axis, degrees in enumerate(order.T)]
