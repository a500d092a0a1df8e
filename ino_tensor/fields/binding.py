"""Putting a random field on a grid: which parametrization it gets, in which basis, and what the user should hear."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from ino_tensor.errors import ModellingWarning
from ino_tensor.fields.correlated import Gaussian, LogNormal
from ino_tensor.fields.parametrization import Parametrization
from ino_tensor.fields.random import (
    AffineField,
    BlockField,
    CorrelatedField,
    GaussianField,
    LogNormalField,
    RandomField,
)
from ino_tensor.fields.uniform import Affine, Block
from ino_tensor.spaces import Line, ParameterSpace, parameter

KINDS: dict[type[RandomField], Any] = {
    GaussianField: Gaussian,
    LogNormalField: LogNormal,
    BlockField: Block,
    AffineField: Affine,
}
ENOUGH_VARIANCE = 0.85


def kind_of(spec: RandomField) -> type[RandomField]:
    """Return the library's class that `spec` is an instance of."""
    return next(kind for kind in KINDS if isinstance(spec, kind))


def bind(
    spec: RandomField, lines: tuple[Line, ...], space: ParameterSpace, stored: Mapping[str, np.ndarray]
) -> Parametrization:
    """Return the parametrization of `spec` on its own lines. `stored` is empty, or its `arrays()` from a file."""
    return KINDS[kind_of(spec)](spec, lines, space, stored)


def parameter_space(spec: RandomField, in_operator: bool, nonlinear: bool) -> ParameterSpace:
    """Return the basis for each ξ. A solution that is affine in ξ needs two polynomials; others need more."""
    if isinstance(spec, GaussianField) and spec.width is not None:
        return parameter.box(spec.width)
    size = 4 if in_operator else 2
    if isinstance(spec, LogNormalField):
        size = 4 + math.ceil(2 * spec.sigma)
    elif isinstance(spec, BlockField) and (in_operator or spec.log):
        contrast = spec.high / spec.low if spec.low > 0 else 10.0
        size = min(24, 5 + math.ceil(math.log(contrast) if spec.log else 1.5 * math.sqrt(contrast)))
    elif isinstance(spec, AffineField) and in_operator:
        size = 8
    return parameter.polynomials(spec.polynomials or max(size, 8 * nonlinear), isinstance(spec, CorrelatedField))


def warn_of_losses(bound: Parametrization) -> None:
    """Tell the user where the description of the input costs accuracy."""
    if isinstance(bound, Gaussian) and bound.sigma > 0 and bound.captured < ENOUGH_VARIANCE:
        warnings.warn(
            f"terms={bound.terms} holds only {bound.captured:.0%} of the variance of the field, and the product form "
            f"ignores the rest. Pass more terms, or rely on solved coefficients and their bound.",
            ModellingWarning,
            stacklevel=3,
        )
    if isinstance(bound, Block) and any(
        (line.nodes - 1) % n for line, n in zip(bound.lines, bound.blocks, strict=True)
    ):
        nodes = tuple(
            n * math.ceil((line.nodes - 1) / n) + 1 for line, n in zip(bound.lines, bound.blocks, strict=True)
        )
        warnings.warn(
            f"the edges of {bound.blocks} blocks miss the nodes, so jumps fall inside elements and the discretization "
            f"is poor there. Use {nodes} nodes, with linear elements.",
            ModellingWarning,
            stacklevel=3,
        )
