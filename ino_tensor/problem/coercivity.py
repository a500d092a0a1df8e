"""Constant-coefficient forms that stand for a variable one: B below it, for bounds, and P near it, to precondition."""

import itertools
import math
from functools import partial

import numpy as np

from ino_tensor.backend import Backend
from ino_tensor.errors import NotCoerciveError
from ino_tensor.lazy import lazy
from ino_tensor.problem import transport
from ino_tensor.problem.discrete import Coefficients
from ino_tensor.problem.eigenbasis import EPS
from ino_tensor.problem.monomial import Shape, Side
from ino_tensor.problem.problem import Problem
from ino_tensor.problem.spectrum import Constants, Spectrum, Transforms
from ino_tensor.spaces import VALUE

ROUND_OFF = 8 * EPS
"""The relative error allowed to each stage of a residual."""


class Comparison:
    """The forms that the linear terms with these coefficients are compared with. docs/bounds.md has the proofs."""

    def __init__(self, problem: Problem, coefficients: Coefficients, on: Backend) -> None:
        self.problem, self.coefficients, self.on = problem, coefficients, on
        distinct = {id(values): values for values in coefficients.values()}
        extremes = {key: (float(values.min()), float(values.max())) for key, values in distinct.items()}
        self.ranges = {shape: extremes[id(values)] for shape, values in coefficients.items()}
        self._diffusion = [self.ranges.get(Shape((axis,), axis), (0.0, 0.0)) for axis in range(problem.grid.ndim)]
        self._reaction = self.ranges.get(Shape((VALUE,), VALUE), (0.0, 0.0))
        self._spectrum = partial(Spectrum, problem, on=on, transforms=Transforms())

    @lazy
    def near(self) -> Spectrum:
        """P: each coefficient is replaced by the middle of its range. Advection in space is left out."""
        time = self.problem.grid.space_ndim
        diffusion = [math.sqrt(low * high) if low > 0 else max(high, -low) / 2 for low, high in self._diffusion]
        ends = {shape.side: sum(extremes) / 2 for shape, extremes in self.ranges.items() if shape.side}
        capacity = sum(self.ranges.get(Shape((time,), VALUE), (0.0, 0.0))) / 2
        return self._spectrum(Constants(diffusion, sum(self._reaction) / 2, ends), capacity=capacity)

    @lazy
    def lower(self) -> Constants | None:
        """A form that is at most wᵀAw for every w that vanishes on the fixed nodes; None if diffusion is lacking."""
        space = self.problem.grid.space_ndim
        if min(low for low, _ in self._diffusion[:space]) <= 0 or (share := self._share_of_diagonal()) <= 0:
            return None
        diffusion, reactions = [share * low for low, _ in self._diffusion], []
        ends = {shape.side: low for shape, (low, _) in self.ranges.items() if shape.side}
        for shape, (low, high) in self.ranges.items():
            axis = max(shape.trial[0], shape.test)
            if min(shape.trial[0], shape.test) != VALUE or axis == VALUE:
                continue
            top, line = max(high, -low), self.problem.lines[axis]
            uniform = self.coefficients[shape].shape[axis] == 1 or low == high
            known = transport.uniform(line, low, high) if uniform else transport.variable(self.problem, shape)
            if known is not None:
                reactions.append(
                    known.reaction
                )  # added point by point, so that a flow free of divergence costs nothing
                ends |= {(axis, end): ends.get((axis, end), 0.0) + gain for end, gain in enumerate(known.gains)}
            elif axis < space:  # Young: b w w′ ≥ −ε w′² − b² w² / 4ε
                epsilon = min(diffusion[axis] / 2, top * line.length / (2 * math.pi))
                diffusion[axis] -= epsilon
                reactions.append(np.asarray(-(top**2) / (4 * epsilon)))
            else:
                return None
        return Constants(diffusion, self._reaction[0] + (float(np.min(sum(reactions))) if reactions else 0.0), ends)

    def _share_of_diagonal(self) -> float:
        """Return θ such that the symmetric part of the diffusion tensor is at least θ times its diagonal."""
        space, get = self.problem.grid.space_ndim, self.coefficients.get
        if any(shape.trial[0] == space and shape.test != VALUE for shape in self.coefficients):
            return 0.0
        pairs = itertools.combinations(range(space), 2)
        coupled = [(i, j) for i, j in pairs if Shape((i,), j) in self.ranges or Shape((j,), i) in self.ranges]
        if not coupled:
            return 1.0
        ratios = np.zeros((space, space))
        for i, j in coupled:
            mixed = np.abs(get(Shape((i,), j), 0.0) + get(Shape((j,), i), 0.0)) / 2
            diagonal = self.coefficients[Shape((i,), i)] * self.coefficients[Shape((j,), j)]
            ratios[i, j] = ratios[j, i] = np.max(mixed / np.sqrt(diagonal))
        return 1 - float(np.linalg.eigvalsh(ratios)[-1]) - ROUND_OFF if ratios.any() else 1.0

    @lazy
    def below(self) -> Spectrum | None:
        """B, with 0 < wᵀBw ≤ wᵀAw; None if there is none."""
        spectrum = None if self.lower is None else self._spectrum(self.lower)
        return spectrum if spectrum is not None and spectrum.lowest > 0 else None

    def require(self) -> Spectrum:
        """Return B, or raise with the reason why no bound can be proved."""
        if self.below is not None:
            return self.below
        least = min(low for low, _ in self._diffusion[: self.problem.grid.space_ndim])
        if least <= 0:
            cause = f"the diffusion coefficient falls to {least:.3g}. Pass a field that keeps it positive on every axis"
        elif self.lower is None:
            cause = "the diffusion tensor is not positive, or a time term has no sign. Check them"
        else:
            cause = (
                f"with a reaction coefficient as low as {self._reaction[0]:.4g}, and any advection, the least "
                f"eigenvalue may be {self._spectrum(self.lower).lowest:.3g}. Weaken those terms, or "
                f"make more sides Dirichlet"
            )
        raise NotCoerciveError(f"no bound can be proved: {cause}; or compare with ino.reference, which needs no bound.")

    def _amplification(self, derivative: int, side: Side | None) -> float:
        """Return how much larger than ‖w‖ a derivative or a trace of w can be, in L²."""
        if side is not None:
            return 2 / math.sqrt(self.problem.lines[side[0]].spacing)
        return 1.0 if derivative == VALUE else 3.5 / self.problem.lines[derivative].spacing

    @lazy
    def strength(self) -> float:
        """An estimate of the largest eigenvalue of |A| against the mass matrix."""
        return sum(self._strengths.values())

    @lazy
    def _strengths(self) -> dict[Shape, float]:
        return {
            shape: max(high, -low)
            * self._amplification(shape.trial[0], shape.side)
            * self._amplification(shape.test, shape.side)
            for shape, (low, high) in self.ranges.items()
        }

    @property
    def margin(self) -> float:
        """One plus the relative error that round-off leaves in the norms themselves."""
        return 1 + ROUND_OFF * self.strength / self.require().lowest

    def allowance(self, size: float, energy: float, load: float) -> float:
        """Return what round-off may add to ‖r‖ in the norm of B⁻¹, given ‖u‖ and ‖f‖ in L², and ‖u‖ in energy.

        A gradient carries an error of eps·u/h into the energy. A flux carries eps·flux/h into a residual that is rough.
        """
        second = sum(value for shape, value in self._strengths.items() if VALUE not in (*shape.trial, shape.test))
        rough = math.sqrt(second) * energy + (self.strength - second) * size + load
        return ROUND_OFF * (math.sqrt(second) * size + rough / math.sqrt(self.require().lowest))
