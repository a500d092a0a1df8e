"""The random input fields, as users describe them. `parametrization.py` puts them on a grid."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any

import numpy as np

from ino_tensor.errors import InputError, require_integer, require_real
from ino_tensor.fields.symbolic import Operand

MAX_TERMS = 2048
MAX_WIDTH = 20.0


class RandomField(Operand):
    """A field that depends on independent coordinates ξ.

    `axes` lists the grid axes that it varies along; None means all of space. `polynomials` is the size of the basis
    in each ξ; None lets the problem choose.
    """

    axes: tuple[int, ...] | None
    polynomials: int | None

    def __post_init__(self) -> None:
        if self.axes is not None:
            axes = tuple(require_integer("an entry of axes", axis, 0) for axis in _listed(self.axes))
            if not axes or list(axes) != sorted(set(axes)):
                raise InputError(f"axes is {self.axes!r}. Pass distinct grid axes in rising order, such as (0, 1).")
            self._set(axes=axes)
        if self.polynomials is not None:
            self._set(polynomials=require_integer("polynomials", self.polynomials, 2, 24))

    def _set(self, **values: Any) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        given = {item.name: getattr(self, item.name) for item in fields(self)}  # type: ignore[arg-type]
        listed = ", ".join(f"{name}={value!r}" for name, value in given.items() if value is not None)
        return f"{type(self).__name__}({listed})"


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | range | np.ndarray) else [value]


@dataclass(frozen=True, repr=False)
class CorrelatedField(RandomField):
    """A field made of g, a Gaussian field of unit variance and covariance exp(−Σ (x_i − y_i)² / 2 length_i²).

    `length` is one number, or one for each axis. The model keeps the first `terms` Karhunen–Loève coordinates of g.
    """

    mean: float
    sigma: float
    length: float | tuple[float, ...]
    terms: int

    def __post_init__(self) -> None:
        super().__post_init__()
        lengths = tuple(require_real("length", length, above=0.0) for length in _listed(self.length))
        self._set(
            mean=require_real("mean", self.mean),
            sigma=require_real("sigma", self.sigma, at_least=0.0),
            length=lengths[0] if np.isscalar(self.length) else lengths,
            terms=require_integer("terms", self.terms, 1, MAX_TERMS),
        )
        if max(abs(self.mean), self.sigma) > 1e50:
            raise InputError(f"mean is {self.mean:g} and sigma is {self.sigma:g}. Rescale them to at most 1e50.")


@dataclass(frozen=True, repr=False)
class GaussianField(CorrelatedField):
    """mean + sigma·g. Each ξ has Hermite factors, or with `width` C-HiDeNN factors on [−width/2, width/2]."""

    width: float | None = None
    axes: tuple[int, ...] | None = None
    polynomials: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.width is not None:
            self._set(width=require_real("width", self.width, above=0.0))
            if self.width > MAX_WIDTH:
                raise InputError(f"width is {self.width:g}. Pass at most {MAX_WIDTH:g}, or None for no bounds at all.")


@dataclass(frozen=True, repr=False)
class LogNormalField(CorrelatedField):
    """exp(mean + sigma·g), which is positive at any sigma."""

    axes: tuple[int, ...] | None = None
    polynomials: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if abs(self.mean) > 100 or self.sigma > 4:
            raise InputError(
                f"mean is {self.mean:g} and sigma is {self.sigma:g}. They describe the logarithm of the field: "
                f"pass |mean| <= 100 and sigma <= 4."
            )


@dataclass(frozen=True, repr=False)
class BlockField(RandomField):
    """Constant on each of `blocks` equal blocks, uniform in [low, high], or log-uniform. ξ in [−1, 1], in C order."""

    blocks: tuple[int, ...]
    low: float
    high: float
    log: bool = False
    _: KW_ONLY
    axes: tuple[int, ...] | None = None
    polynomials: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.log, bool | np.bool_):
            raise InputError(f"log is {self.log!r}. Pass True or False.")
        low = require_real("low", self.low, above=0.0 if self.log else -math.inf)
        blocks = tuple(require_integer("an entry of blocks", count, 1) for count in _listed(self.blocks))
        require_integer("the number of blocks", math.prod(blocks), 1, MAX_TERMS)
        self._set(blocks=blocks, low=low, high=require_real("high", self.high, above=low), log=bool(self.log))

    @property
    def terms(self) -> int:
        return math.prod(self.blocks)


@dataclass(frozen=True, repr=False, eq=False)
class AffineField(RandomField):
    """mean + Σ ξ_j·modes[j] with ξ uniform in [−1, 1].

    `mean` is a concrete field. A mode is one too, or a tuple of 1-D callables, one for each axis.
    """

    mean: Any
    modes: Sequence[Any]
    _: KW_ONLY
    axes: tuple[int, ...] | None = None
    polynomials: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            self._set(modes=tuple(self.modes))
        except TypeError:
            raise InputError(f"modes is {self.modes!r}. Pass a list of modes.") from None
        require_integer("the number of modes", len(self.modes), 1, MAX_TERMS)

    @property
    def terms(self) -> int:
        return len(self.modes)

    def __repr__(self) -> str:
        return f"AffineField(mean={self.mean if isinstance(self.mean, int | float) else '<field>'}, {self.terms} modes)"
