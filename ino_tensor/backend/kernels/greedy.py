"""The alternating fit of one greedy mode, compiled: `tensor.greedy._fit_with_arrays` and `Pattern.sweep` as loops.

A sweep over a hundred small directions is a few thousand tiny array operations, so the interpreter is its limit.
Directions are taken in sweep order, the shared ones first. Arrays over modes have the new mode as their last entry.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np

Array = np.ndarray
_OPTIONS = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}
_inner = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)


class Packed(NamedTuple):
    """An operator in flat arrays. The matrices of all directions are numbered in one sequence."""

    layout: Array  # for each direction: first row in the stack, size, first matrix, matrices, half band, first entry
    bands: Array
    transposed_bands: Array
    table: Array  # (shared directions, terms): the matrix that a term uses
    slots: Array  # (terms,): the matrix by which a term departs in the lone directions, or the number of matrices
    weights: Array


def pack(
    bands: Sequence[tuple[Array, Array]], shared: list[int], lone: list[int], table: Array, weights: Array
) -> Packed:
    """Flatten each direction's bands (K, 2·half + 1, n) and their transposes, with the table of a `Pattern`."""
    counts, widths, sizes = np.array([pair[0].shape for pair in bands]).T
    rows, firsts, entries = (np.cumsum(x) - x for x in (sizes, counts, counts * widths * sizes))
    layout = np.stack([rows, sizes, firsts, counts, widths // 2, entries], axis=1)[shared + lone]
    slots = np.sum((table + firsts)[:, lone] * (table[:, lone] > 0), axis=1)
    plain, transposed = (np.concatenate([pair[side].ravel() for pair in bands]) for side in (0, 1))
    numbered = np.ascontiguousarray((table + firsts)[:, shared].T)
    return Packed(layout, plain, transposed, numbered, np.where(slots > 0, slots, counts.sum()), weights)


def fit_mode(
    packed: Packed,
    stack: Array,
    amplitudes: Array,
    rank: int,
    load: Array,
    load_weights: Array,
    start: Array,
    symmetric: bool,
    sweeps: int,
    settled: float,
    singular: float,
) -> tuple[Array, float, float, Array, Array]:
    """Return the fields of a `Fit`. The gain is NaN if a 1-D system is not positive."""
    (_, sizes, _, counts, halves, _), width = packed.layout.T, rank + 1
    matrices, size, (shared, terms), directions = counts.sum() + 1, sizes.max(), packed.table.shape, len(sizes)
    over_modes = [matrices, matrices, matrices, (shared + 1) * terms, 2 * (directions - shared) + 2]
    work = [np.empty((rows, width)) for rows in over_modes] + [np.empty((directions + 1, load.shape[1])) for _ in "ab"]
    scratch = np.empty((3, size + 2 * halves.max())), np.empty((2 * halves.max() + 1, size))
    vector, sides = start.copy(), np.zeros((2, stack.shape[1]))
    problem = stack, amplitudes, load, load_weights, vector
    gain, load_overlap = _fit(*packed, problem, tuple(work), scratch, sides, symmetric, sweeps, settled, singular)
    return vector, gain, load_overlap, sides[0], sides[0 if symmetric else 1]


@_inner
def _add_product(bands: Array, entry: int, half: int, size: int, scratch: Array) -> None:
    """scratch[1] += A scratch[0], for the matrix at `entry`. scratch[0] is padded by `half` zeros on both sides."""
    for offset in range(2 * half + 1):
        first, shift = np.uint64(entry + offset * size), np.uint64(offset)  # unsigned indices let the loop vectorize
        for i in range(np.uint64(size)):
            scratch[1, i] += bands[first + i] * scratch[0, shift + i]


@_inner
def _measure(layout: Array, j: int, bands: Array, problem: tuple, work: tuple, scratch: Array) -> None:
    """Set the overlaps (A_k v)ᵀu_m and vᵀb_r of direction j."""
    stack, _, load, _, vector = problem
    overlaps, load_overlaps = work[0], work[5]
    row, size, first, count, half = layout[j, 0], layout[j, 1], layout[j, 2], layout[j, 3], layout[j, 4]
    rank = overlaps.shape[1] - 1
    for i in range(size + 2 * half):
        scratch[0, i] = vector[row + i - half] if half <= i < size + half else 0.0
    for k in range(count):
        for i in range(size):
            scratch[1, i] = 0.0
        _add_product(bands, layout[j, 5] + k * (2 * half + 1) * size, half, size, scratch)
        for m in range(rank):
            overlaps[first + k, m] = 0.0
        own = 0.0
        for i in range(size):
            value = scratch[1, i]
            own += value * vector[row + i]
            for m in range(rank):
                overlaps[first + k, m] += value * stack[row + i, m]
        overlaps[first + k, rank] = own
    for r in range(load.shape[1]):
        load_overlaps[j, r] = 0.0
    for i in range(size):
        value = vector[row + i]
        for r in range(load.shape[1]):
            load_overlaps[j, r] += value * load[row + i, r]


@_inner
def _solve(matrix: Array, half: int, size: int, x: Array) -> bool:
    """Overwrite x[2] by matrix⁻¹ x[2]. If the symmetric part is positive, so is each pivot, with no exchanges."""
    for i in range(size):
        if not matrix[half, i] > 0:
            return False
        matrix[half, i] = 1 / matrix[half, i]
        reach = min(half, size - 1 - i)
        for below in range(1, reach + 1):
            ratio = matrix[half - below, i + below] * matrix[half, i]
            x[2, i + below] -= ratio * x[2, i]
            for right in range(1, reach + 1):
                matrix[half - below + right, i + below] -= ratio * matrix[half + right, i]
    for i in range(size - 1, -1, -1):
        value = x[2, i]
        for right in range(1, min(half, size - 1 - i) + 1):
            value -= matrix[half + right, i] * x[2, i + right]
        x[2, i] = value * matrix[half, i]
    return True


@_inner
def _update(layout: Array, j: int, bands: Array, problem: tuple, work: tuple, spare: tuple, singular: float) -> float:
    """Solve for the factor of direction j, given the coefficients of its matrices. Return the energy gain."""
    stack, amplitudes, load, _, vector = problem
    coefficients, load_others, scratch, matrix = work[1], work[6], spare[0], spare[1]
    row, size, first, count, half = layout[j, 0], layout[j, 1], layout[j, 2], layout[j, 3], layout[j, 4]
    rank, magnitude = coefficients.shape[1] - 1, 0.0
    for i in range(size + 2 * half):
        scratch[0, i] = 0.0
    for i in range(size):
        value = 0.0
        for r in range(load.shape[1]):
            value += load[row + i, r] * load_others[j, r]
        scratch[1, i] = value
    for offset in range(2 * half + 1):
        for i in range(size):
            matrix[offset, i] = 0.0
    for k in range(count):
        entry, own = layout[j, 5] + k * (2 * half + 1) * size, coefficients[first + k, rank]
        magnitude += abs(own)
        for m in range(rank):
            coefficients[first + k, m] *= amplitudes[m]
        for i in range(size):
            value = 0.0
            for m in range(rank):
                value += stack[row + i, m] * coefficients[first + k, m]
            scratch[0, half + i] = -value
        _add_product(bands, entry, half, size, scratch)
        for offset in range(2 * half + 1):
            start = np.uint64(entry + offset * size)
            for i in range(np.uint64(size)):
                matrix[offset, i] += own * bands[start + i]
    peak = 0.0
    for i in range(size):
        peak = max(peak, abs(scratch[1, i]))
    if peak == 0:
        return 0.0
    for i in range(size):
        scratch[2, i] = scratch[1, i] / peak
    if not _solve(matrix, half, size, scratch):
        return np.nan
    gain, square = 0.0, 0.0
    for i in range(size):
        gain += scratch[2, i] * scratch[1, i]
        square += scratch[2, i] * scratch[2, i]
    for i in range(size):
        vector[row + i] = scratch[2, i] / np.sqrt(square)
    return gain * peak if gain / peak >= singular * square * magnitude else np.nan


@_inner
def _shared_suffixes(layout: Array, table: Array, slots: Array, work: tuple) -> None:
    """Set, for each shared direction and term, the product of the overlaps of all later directions."""
    overlaps, by_slot, products, duals = work[0], work[2], work[3], work[4]
    (shared, terms), width, none = table.shape, overlaps.shape[1], len(overlaps) - 1
    lone = len(layout) - shared
    for m in range(width):
        duals[lone - 1, m] = by_slot[none, m] = 1.0
    for j in range(lone - 1, 0, -1):
        first = layout[shared + j, 2]
        for m in range(width):
            duals[j - 1, m] = duals[j, m] * overlaps[first, m]
    for j in range(lone):
        first = layout[shared + j, 2]
        for k in range(first + 1, first + layout[shared + j, 3]):
            for m in range(width):
                by_slot[k, m] = by_slot[none, m] * duals[j, m] * overlaps[k, m]
        for m in range(width):
            by_slot[none, m] *= overlaps[first, m]
    for j in range(shared, 0, -1):
        for t in range(terms):
            here, k = j * terms + t, slots[t] if j == shared else table[j, t]
            for m in range(width):
                products[here, m] = by_slot[k, m] if j == shared else products[here + terms, m] * overlaps[k, m]


@_inner
def _dual_step(layout: Array, j: int, work: tuple, source: int, target: int) -> None:
    """Multiply the dual number in rows source, source + 1 by that of lone direction j, into rows target, target + 1."""
    overlaps, by_slot, duals, first = work[0], work[2], work[4], layout[j, 2]
    for m in range(overlaps.shape[1]):
        duals[target + 1, m] = duals[source + 1, m] * overlaps[first, m]
    for k in range(first + 1, first + layout[j, 3]):
        for m in range(overlaps.shape[1]):
            duals[target + 1, m] += duals[source, m] * by_slot[k, m] * overlaps[k, m]
    for m in range(overlaps.shape[1]):
        duals[target, m] = duals[source, m] * overlaps[first, m]


@_inner
def _coefficients(layout: Array, j: int, table: Array, slots: Array, work: tuple) -> None:
    """Set the coefficients of the matrices of direction j, from the products before and after it."""
    coefficients, by_slot, products, duals = work[1], work[2], work[3], work[4]
    (shared, terms), width, first = table.shape, coefficients.shape[1], layout[j, 2]
    if j < shared:
        for k in range(first, first + layout[j, 3]):
            for m in range(width):
                coefficients[k, m] = 0.0
        for t in range(terms):
            k, after = table[j, t], (j + 1) * terms + t
            for m in range(width):
                coefficients[k, m] += products[t, m] * products[after, m]
        return
    if j == shared:
        for k in range(len(by_slot)):
            for m in range(width):
                by_slot[k, m] = 0.0
        for t in range(terms):
            k = slots[t]
            for m in range(width):
                by_slot[k, m] += products[t, m]
        last, none = len(duals) - 2, len(by_slot) - 1
        for m in range(width):
            duals[0, m], duals[1, m], duals[last, m], duals[last + 1, m] = 1.0, 0.0, 1.0, by_slot[none, m]
        for later in range(len(layout) - 1, shared, -1):
            _dual_step(layout, later, work, 2 * (later - shared) + 2, 2 * (later - shared))
    after = 2 * (j - shared) + 2
    for m in range(width):
        coefficients[first, m] = duals[0, m] * duals[after + 1, m] + duals[1, m] * duals[after, m]
    for k in range(first + 1, first + layout[j, 3]):
        for m in range(width):
            coefficients[k, m] = duals[0, m] * duals[after, m] * by_slot[k, m]


@numba.njit(cache=True, nogil=True, **_OPTIONS)
def _fit(
    layout: Array,
    bands: Array,
    transposed_bands: Array,
    table: Array,
    slots: Array,
    weights: Array,
    problem: tuple,
    work: tuple,
    scratch: tuple,
    sides: Array,
    symmetric: bool,
    sweeps: int,
    settled: float,
    singular: float,
) -> tuple[float, float]:
    """Sweep until the gain settles. If A is not symmetric, one more pass, which solves nothing, gives u_mᵀA v."""
    overlaps, _, by_slot, products, duals, load_overlaps, load_others = work
    (shared, terms), width, directions, load_weights = table.shape, overlaps.shape[1], len(layout), problem[3]
    gain, load_overlap, side, zero = 0.0, 0.0, 0, np.int64(0)
    for sweep in range(sweeps + 1):
        if sweep == 0 or side == 1:
            for j in range(directions):
                _measure(layout, j, bands if side else transposed_bands, problem, work, scratch[0])
        for r in range(len(load_weights)):
            load_others[directions - 1, r], load_others[directions, r] = 1.0, load_weights[r]
        for j in range(directions - 1, 0, -1):
            for r in range(len(load_weights)):
                load_others[j - 1, r] = load_others[j, r] * load_overlaps[j, r]
        if shared:
            _shared_suffixes(layout, table, slots, work)
        for t in range(terms):
            for m in range(width):
                products[t, m] = weights[t]
        previous = gain
        for j in range(directions):
            _coefficients(layout, j, table, slots, work)
            if side == 0:
                for r in range(len(load_weights)):
                    load_others[j, r] *= load_others[directions, r]
                gain = _update(layout, j, bands, problem, work, scratch, singular)
                if not gain >= 0:
                    return np.nan, np.nan
                _measure(layout, j, transposed_bands, problem, work, scratch[0])
            for r in range(len(load_weights)):
                load_others[directions, r] *= load_overlaps[j, r]
            if j >= shared:
                _dual_step(layout, j, work, zero, zero)
            for t in range(terms if j < shared else 0):
                k = table[j, t]
                for m in range(width):
                    products[t, m] *= overlaps[k, m]
        for m in range(width):
            sides[side, m] = duals[1, m] + duals[0, m] * by_slot[len(by_slot) - 1, m]
        if side == 1 or sweep == sweeps - 1 or not abs(gain - previous) > settled * gain:
            if side == 1 or symmetric:
                break
            side = 1
    for r in range(len(load_weights)):
        load_overlap += load_others[directions, r]
    return gain, load_overlap
