"""Preconditioned Krylov iterations for A z = r, as streams of iterates that the caller ends."""

import math
from collections.abc import Callable, Iterator

from ino_tensor.backend import Array, Backend
from ino_tensor.lazy import lazy
from ino_tensor.problem.discrete import inner

Map = Callable[[Array], Array]


class Iterate:
    """z and its residual r − A z."""

    def __init__(self, solution: Array, residual: Array, precondition: Map) -> None:
        self.solution, self.residual, self._precondition = solution, residual, precondition

    @lazy
    def estimate(self) -> Array:
        """The preconditioned residual, which estimates the error of z. A caller that stops here does not pay for it."""
        return self._precondition(self.residual)


def conjugate_gradients(apply: Map, precondition: Map, residual: Array, on: Backend) -> Iterator[Iterate]:
    """Yield the iterates for symmetric positive A and P. The stream ends if a direction has no positive energy."""
    direction = precondition(residual)
    solution, product = 0.0, inner(residual, direction, on)
    while product > 0:
        image = apply(direction)
        if not (curvature := inner(direction, image, on)) > 0:
            return
        solution, residual = solution + product / curvature * direction, residual - product / curvature * image
        yield (iterate := Iterate(solution, residual, precondition))
        previous, product = product, inner(residual, iterate.estimate, on)
        direction = iterate.estimate + product / previous * direction


def conjugate_residuals(apply: Map, precondition: Map, residual: Array, on: Backend) -> Iterator[Iterate]:
    """Yield the iterates for any A that minimize ‖P⁻¹(r − A z)‖, as GMRES does, restarting when 1 GiB is held."""
    estimate = precondition(residual)
    solution, memory = 0 * estimate, min(200, max(8, 2**27 // (3 * math.prod(estimate.shape))))
    history: list[tuple[Array, Array, Array]] = []
    while True:
        direction, image = estimate, apply(estimate)
        change = precondition(image)
        for old_direction, old_image, old_change in history:
            overlap = inner(change, old_change, on)
            direction, image = direction - overlap * old_direction, image - overlap * old_image
            change = change - overlap * old_change
        if not (size := math.sqrt(inner(change, change, on))) > 0:
            return
        history = [*history, (direction / size, image / size, change / size)] if len(history) < memory else []
        step = inner(change, estimate, on) / size**2
        solution, residual, estimate = solution + step * direction, residual - step * image, estimate - step * change
        iterate = Iterate(solution, residual, precondition)
        iterate.estimate = estimate
        yield iterate


def iterates(apply: Map, precondition: Map, residual: Array, positive: bool, on: Backend) -> Iterator[Iterate]:
    """Yield the iterates of the method that suits A; `positive` says that A and P are symmetric and positive."""
    return (conjugate_gradients if positive else conjugate_residuals)(apply, precondition, residual, on)
