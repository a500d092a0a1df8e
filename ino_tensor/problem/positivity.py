"""A quick check that the diffusion coefficients are positive, which names the place where one is not."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ino_tensor.errors import NotCoerciveError
from ino_tensor.fields import Field
from ino_tensor.problem.monomial import Monomial, Shape
from ino_tensor.spaces import Line


class Diffusion(NamedTuple):
    """A coefficient a + b·input with a ≤ `fixed` and b in [low, high]."""

    fixed: float
    low: float
    high: float


def diffusions(monomials: Sequence[Monomial], lines: Sequence[Line]) -> set[Diffusion]:
    """Return the diffusion coefficients that hold the input, after checking those that do not."""
    found = set()
    for axis in range(len(lines)):
        terms = [m for m in monomials if m.shape == Shape((axis,), axis)]
        fixed, slope = (
            np.asarray(
                sum(m.scale * (1.0 if m.table is None else m.table.values()) for m in terms if m.random == random)
            )
            for random in (False, True)
        )
        if slope.any():
            found.add(Diffusion(float(fixed.max()), float(slope.min()), float(slope.max())))
        elif terms and fixed.min() <= 0:
            raise _error(float(fixed.min()), [line.rule.points for line in lines], fixed, int(fixed.argmin()))
    return found


def check(coefficients: set[Diffusion], field: Field) -> None:
    """Refuse a field that is sure to take a coefficient to zero or below. The bound makes the exact test."""
    if coefficients:
        points, values = field.witness()
    for fixed, low, high in coefficients:
        index = int(values.argmin() if low + high >= 0 else values.argmax())
        if (most := fixed + max(low * values.item(index), high * values.item(index))) <= 0:
            raise _error(most, points, values, index)


def _error(value: float, points: Iterable[np.ndarray], values: np.ndarray, index: int) -> NotCoerciveError:
    place = ", ".join(f"{axis[i]:.3g}" for axis, i in zip(points, np.unravel_index(index, values.shape), strict=False))
    return NotCoerciveError(
        f"the coefficient falls to {value:.3g}{f' at ({place})' if values.size > 1 else ''}, and diffusion needs it "
        f"positive. Pass a positive field; if this one is a sample, lower sigma, or describe the input with "
        f"LogNormalField."
    )
