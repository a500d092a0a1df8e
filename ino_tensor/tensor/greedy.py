"""Greedy enrichment: fit one mode to the residual by alternating 1-D solves, then update all the amplitudes."""

import math
from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

import numpy as np

from ino_tensor.backend import Array
from ino_tensor.tensor.pattern import leave_one_out
from ino_tensor.tensor.system import Modes, System, not_coercive

MODE_SWEEPS = 16
SETTLED = 0.05
"""A mode is done when a sweep changes its energy gain by less than this share."""
NOISE = 0.5
ROUND_OFF = 1e-27
"""A gain below this share of the energy is a correction of 3e-14: round-off."""
SINGULAR = 1e-15
"""A 1-D system is singular if its solution's Rayleigh quotient is below this share of the matrix's size."""
RIDGE = 1e-13
"""Added to the Galerkin matrix's diagonal, relatively, so that a dependent mode does no harm."""
LATE = 2e-6
"""Once a mode lowers the energy by less than this share, the iterate is good to about 1 %, and is marked `late`.

An affine Gaussian coefficient is negative in the far corners of its domain, and a search for ever smaller gains
ends up there. Early, that spoils the answer and is an error. Late, the start is dropped for another one with fewer
sweeps, up to ATTEMPTS times.
"""
ATTEMPTS = 8
ROOM = 16
"""The columns by which the kernel's arrays grow. The array path takes its full width at once, so JAX compiles once."""
KERNEL_BAND = 48
"""Past this half bandwidth LAPACK beats the compiled kernel."""


class Fit(NamedTuple):
    """A new mode v: its stacked unit factors, (vᵀr)²/vᵀAv, vᵀb, and vᵀA u_m and u_mᵀA v with v itself among the u_m."""

    vector: Array
    gain: float
    load: Array
    row: Array
    column: Array


def add_modes(
    system: System, modes: Modes, rank: int, rng: np.random.Generator, candidates: int = 1, sweeps: int = MODE_SWEEPS
) -> Iterator[Modes]:
    """Yield the iterate after each new mode up to `rank`; it ends sooner if what is left is round-off.

    Each mode is the best of `candidates` random starts, each given up to `sweeps` passes over the directions.
    Raises NotCoerciveError if A turns out not to be positive.
    """
    system.require_room(rank)
    be, starts = system.backend, _Starts(system, rng)
    modes = modes.resized(modes.rank + ROOM if _kernel(system) else be.capacity(max(rank, modes.rank)))
    with np.errstate(all="ignore"):
        amplitudes, last_gain = _Amplitudes(system, modes), math.inf
        unknown = modes.rank > 0 and modes.energy == 0  # a given iterate, which may be late already
        if unknown:
            weights, energy = amplitudes.refined(modes.weights)
            modes = Modes(modes.stack, weights, modes.rank, energy)
    while modes.rank < rank:
        if modes.rank == modes.stack.shape[1]:
            modes = modes.resized(modes.rank + ROOM)
            amplitudes.widen(ROOM)
        floor = ROUND_OFF * abs(modes.energy)
        with np.errstate(all="ignore"):
            for attempt in range(ATTEMPTS if modes.late or unknown else 1):
                most = max(sweeps >> attempt, 1)
                fits = [fit_mode(system, modes, starts.near_center(), most) for _ in range(candidates)]
                if max(fit.gain for fit in fits) <= (max(floor, 1e-3 * last_gain) if last_gain < math.inf else floor):
                    fits += [fit_mode(system, modes, start, most) for start in starts.elsewhere(modes)]
                fit = max(fits, key=lambda fit: fit.gain)
                if fit.gain <= floor:
                    return
                if math.isfinite(fit.gain) and amplitudes.admit(modes.rank, fit):
                    break
            else:
                raise not_coercive(f"a system for mode {modes.rank + 1}")
        weights, energy = amplitudes.refined(modes.weights)
        stack = be.put(modes.stack, (slice(None), modes.rank), fit.vector)
        late = modes.late or 0 < modes.energy - energy < LATE * abs(energy)
        modes, last_gain = Modes(stack, weights, modes.rank + 1, energy, late), fit.gain
        unknown = False
        yield modes


def _kernel(system: System) -> ModuleType | None:
    return system.backend.kernels("greedy") if max(x.half for x in system.directions) <= KERNEL_BAND else None


def fit_mode(system: System, modes: Modes, start: np.ndarray, sweeps: int) -> Fit:
    """Return the mode v with δvᵀ(b − A x − A v) = 0 for every change δv of one factor, from a stacked start.

    Its gain is infinite if a 1-D system is not positive: the energy then has no floor.
    """
    if kernel := _kernel(system):
        arrays = modes.stack, modes.weights, modes.rank, system.load.stack, system.load.weights
        fit = Fit(*kernel.fit_mode(system.packed, *arrays, start, system.symmetric, sweeps, SETTLED, SINGULAR))
    else:
        fit = _fit_with_arrays(system, modes, system.backend.asarray(start), sweeps)
    return fit if math.isfinite(fit.gain) else fit._replace(gain=math.inf)


def _fit_with_arrays(system: System, modes: Modes, start: Array, sweeps: int) -> Fit:
    """The array path of `fit_mode`. The new mode takes column `modes.rank`, so that no shape depends on the rank."""
    be, xp, pattern = system.backend, system.backend.xp, system.pattern
    new = be.asarray(np.arange(modes.stack.shape[1]) == modes.rank)
    old, loads, vectors = system.split(modes.stack), system.split(system.load.stack), system.split(start)
    images = [x.apply(factor) for x, factor in zip(system.directions, old, strict=True)]
    own, overlaps, load_overlaps = {}, {}, {}

    def measure(d: int) -> None:
        own[d] = system.directions[d].apply(vectors[d][:, None])[..., 0]
        overlaps[d] = vectors[d] @ images[d] + (own[d] @ vectors[d])[:, None] * new
        load_overlaps[d] = vectors[d] @ loads[d]

    for d in pattern.order:
        measure(d)
    gain = 0.0
    for _ in range(sweeps):
        load_sweep = leave_one_out(system.load.weights, load_overlaps.__getitem__, pattern.order)
        for (d, others), (_, load_others) in zip(pattern.sweep(overlaps.__getitem__), load_sweep, strict=True):
            rhs = loads[d] @ load_others - xp.sum(images[d] @ (others * modes.weights)[..., None], axis=(0, 2))
            peak, coefficients = xp.sum(xp.abs(rhs)), others @ new
            rhs = rhs / xp.where(peak > 0, peak, 1.0)
            solution = system.directions[d].solve(coefficients[None, :], rhs[None, :], system.symmetric)[0, :]
            work, square = solution @ rhs, solution @ solution
            square = xp.where(work >= SINGULAR * square * xp.sum(xp.abs(coefficients)), square, xp.nan)
            vectors[d] = xp.where(square == 0, vectors[d], solution / xp.sqrt(square))
            measure(d)
        previous, gain = gain, float(work * peak**2 + 0.0 * square)
        if not abs(gain - previous) > SETTLED * gain:
            break
    row = column = pattern.total(overlaps.__getitem__)
    if not system.symmetric:
        column = pattern.total(lambda d: own[d] @ (old[d] + vectors[d][:, None] * new))
    return Fit(
        xp.concat(vectors), gain, xp.sum(math.prod(load_overlaps.values(), start=system.load.weights)), row, column
    )


class _Amplitudes:
    """The Galerkin system G c = f of the modes, with G⁻¹ bordered by one row and column a mode: O(M²) each."""

    def __init__(self, system: System, modes: Modes) -> None:
        self.backend = be = system.backend
        capacity = modes.stack.shape[1]
        self.matrix, self.inverse, self.load = be.zeros((capacity,) * 2), be.zeros((capacity,) * 2), be.zeros(capacity)
        if modes.rank:
            factors, loads = system.split(modes.stack), system.split(system.load.stack)
            self.matrix = system.galerkin(factors, factors)
            self.load = math.prod(u.mT @ b for u, b in zip(factors, loads, strict=True)) @ system.load.weights
            spare = be.eye(capacity) * be.asarray(np.arange(capacity) >= modes.rank)
            self.inverse = (
                be.solve(self.matrix * (1 + 1e3 * RIDGE * be.eye(capacity)) + spare, be.eye(capacity)) - spare
            )

    def widen(self, room: int) -> None:
        """Make room for more modes, on the host."""
        self.matrix, self.inverse, self.load = (np.pad(x, (0, room)) for x in (self.matrix, self.inverse, self.load))

    def admit(self, m: int, fit: Fit) -> bool:
        """Take in `fit` as mode m, unless the Galerkin system would turn indefinite."""
        be, xp = self.backend, self.backend.xp
        new = be.asarray(np.arange(self.load.shape[0]) == m)
        self.matrix = be.put(be.put(self.matrix, (m, slice(None)), fit.row), (slice(None), m), fit.column)
        right, left = new - self.inverse @ fit.column, new - fit.row @ self.inverse
        pivot, scale = left @ (self.matrix @ right), (xp.abs(left) * xp.abs(right)) @ xp.linalg.diagonal(self.matrix)
        if not float(pivot / scale) > -1e-8:
            return False
        self.load = be.put(self.load, m, fit.load)
        self.inverse += right[:, None] * (left / (xp.abs(pivot) + RIDGE * scale))
        return True

    def refined(self, weights: Array) -> tuple[Array, float]:
        """Return the amplitudes and their energy. They are found as a correction, so that errors do not pile up."""
        weights = weights + self.inverse @ (self.load - self.matrix @ weights)
        return weights, float(weights @ (0.5 * (self.matrix @ weights) - self.load))


class _Starts:
    """Starting factors for new modes, drawn on the host so that every backend sees the same ones."""

    def __init__(self, system: System, rng: np.random.Generator) -> None:
        self.system, self.rng = system, rng
        self.edges, self.sizes = [rows.start for rows in system.rows], [x.size for x in system.directions]
        load = system.host_load
        self.terms = load.stack if load.weights.all() else load.stack[:, load.weights != 0]
        self.center = self.terms[:, np.argmax(np.abs(load.weights[load.weights != 0]))] if self.terms.size else 0.0
        for _ in range(4 if self.terms.shape[1] > 1 else 0):
            center = self._perturbed(self.center, 0.1)
            self.center = self._unit(
                np.concatenate([b @ (center[r] @ b) for r in system.rows for b in [self.terms[r]]])
            )

    def _unit(self, vector: np.ndarray) -> np.ndarray:
        return vector / np.repeat(np.sqrt(np.add.reduceat(vector * vector, self.edges)), self.sizes)

    def _perturbed(self, vector: np.ndarray | float, noise: float) -> np.ndarray:
        return self._unit(vector + noise * self._unit(self.rng.random(self.system.rows[-1].stop) - 0.5))

    def near_center(self) -> np.ndarray:
        """Return noise around the factor that the load's terms have most in common: for a parameter, the constant.

        In many directions a plain random start is orthogonal to everything, to the point of underflow.
        """
        return self._perturbed(self.center, NOISE * min(1.0, math.sqrt(25 / len(self.sizes))))

    def elsewhere(self, modes: Modes) -> list[np.ndarray]:
        """Return starts for when the center yields little: the load term most present in the residual, and noise."""
        system, be = self.system, self.system.backend
        if not self.terms.size:
            return []
        sample = self.terms[:, self.rng.permutation(self.terms.shape[1])[:64]]
        tests, loads = system.split(be.asarray(sample)), system.split(system.load.stack)
        left = math.prod(t.mT @ b for t, b in zip(tests, loads, strict=True)) @ system.load.weights
        left = left - system.galerkin(tests, system.split(modes.stack)) @ modes.weights
        best = sample[:, int(be.xp.argmax(be.xp.abs(left)))]
        return [self._perturbed(best, 0.1 / math.sqrt(len(self.sizes))), self._perturbed(self.center, 2.0)]
