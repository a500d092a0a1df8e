"""The alternating fit of one greedy mode, compiled: `tensor.greedy._fit_with_arrays` and `Pattern.sweep` as loops.

A sweep over a hundred small directions is a few thousand tiny array operations, so the interpreter is its limit.
Directions are taken in sweep order, the shared ones first. Arrays over modes have the new mode at index `rank`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numba
import numpy as np
from numba import uint64

Array = np.ndarray
FEW = 3
"""Up to this many matrix-vector products beat one matrix product, which first copies its operands."""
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
    width = stack.shape[1]
    matrices, (shared, terms), directions = packed.layout[:, 3].sum() + 1, packed.table.shape, len(packed.layout)
    heights = [matrices, matrices, matrices, (shared + 1) * terms, 2 * (directions - shared) + 2]
    work = [np.empty((rows, width)) for rows in heights] + [np.empty((directions + 1, load.shape[1])) for _ in "ab"]
    vector, sides = start.copy(), np.zeros((2, width))
    problem, rules = (stack, amplitudes, load, load_weights, vector, rank), (symmetric, sweeps, settled, singular)
    gain, load_overlap = _fit(*packed, problem, tuple(work), sides, *rules)
    return vector, gain, load_overlap, sides[0], sides[0 if symmetric else 1]


@_inner
def _add_product(bands: Array, entry: int, half: int, size: int, x: Array, start: int, y: Array, target: int) -> None:
    """Add A x[start : start + size] to y[target : target + size], for the matrix A at `entry`."""
    for offset in range(-half, half + 1):
        skip = max(0, -offset)  # unsigned indices need no wrap-around test, which lets the loop vectorize
        a, b, c = uint64(entry + (half + offset) * size + skip), uint64(start + skip + offset), uint64(target + skip)
        for i in range(uint64(size - abs(offset))):
            y[c + i] += bands[a + i] * x[b + i]


@_inner
def _measure(layout: Array, j: int, bands: Array, problem: tuple, work: tuple, images: Array) -> None:
    """Set the overlaps (A_k v)ᵀu_m of direction j."""
    stack, _, _, _, vector, rank = problem
    row, size, first, count, half = layout[j, 0], layout[j, 1], layout[j, 2], layout[j, 3], layout[j, 4]
    for i in range(count * size):
        images[i] = 0.0
    for k in range(count):
        _add_product(bands, layout[j, 5] + k * (2 * half + 1) * size, half, size, vector, row, images, k * size)
    shaped, factor = images[: count * size].reshape(count, size), vector[row : row + size]
    if count > FEW:
        np.dot(shaped, stack[row : row + size], work[0][first : first + count])
    for k in range(count):
        if count <= FEW:
            np.dot(shaped[k], stack[row : row + size], work[0][first + k])
        own = 0.0
        for i in range(size):
            own += shaped[k, i] * factor[i]
        work[0][first + k, rank] = own


@_inner
def _measure_load(layout: Array, j: int, problem: tuple, work: tuple) -> None:
    """Set the overlaps vᵀb_r of direction j."""
    row, size = layout[j, 0], layout[j, 1]
    np.dot(problem[4][row : row + size], problem[2][row : row + size], work[5][j])


@_inner
def _solve(matrix: Array, half: int, size: int, x: Array) -> bool:
    """Overwrite x by matrix⁻¹ x. If the symmetric part is positive, so is each pivot, and no exchanges are needed."""
    for i in range(size):
        if not matrix[half, i] > 0:
            return False
        matrix[half, i] = 1 / matrix[half, i]
        reach, row, middle = uint64(min(half, size - 1 - i) + 1), uint64(i), uint64(half)
        for below in range(uint64(1), reach):
            ratio = matrix[middle - below, row + below] * matrix[middle, row]
            x[row + below] -= ratio * x[row]
            for right in range(uint64(1), reach):
                matrix[middle - below + right, row + below] -= ratio * matrix[middle + right, row]
    for i in range(size - 1, -1, -1):
        value = x[i]
        for right in range(min(half, size - 1 - i), 0, -1):
            value -= matrix[half + right, i] * x[i + right]
        x[i] = value * matrix[half, i]
    return True


@_inner
def _update(layout: Array, j: int, bands: Array, problem: tuple, work: tuple, spare: tuple, singular: float) -> float:
    """Solve for the factor of direction j, given the coefficients of its matrices. Return the energy gain."""
    (stack, amplitudes, load, _, vector, rank), (images, matrix, rhs) = problem, spare
    row, size, first, count, half = layout[j, 0], layout[j, 1], layout[j, 2], layout[j, 3], layout[j, 4]
    coefficients, x, magnitude = work[1][first : first + count], vector[row : row + size], 0.0
    for offset in range(2 * half + 1):
        for i in range(size):
            matrix[offset, i] = 0.0
    for k in range(count):
        own = coefficients[k, rank]
        magnitude += abs(own)
        for offset in range(2 * half + 1):
            start = uint64(layout[j, 5] + (k * (2 * half + 1) + offset) * size)
            for i in range(uint64(size)):
                matrix[offset, i] += own * bands[start + i]
        for m in range(len(amplitudes)):
            coefficients[k, m] *= -amplitudes[m]
    np.dot(load[row : row + size], work[6][j], rhs[:size])
    if count > FEW:
        np.dot(coefficients, stack[row : row + size].T, images[: count * size].reshape(count, size))
    for k in range(count):
        if count <= FEW:
            np.dot(stack[row : row + size], coefficients[k], images[k * size : (k + 1) * size])
        _add_product(bands, layout[j, 5] + k * (2 * half + 1) * size, half, size, images, k * size, rhs, np.int64(0))
    peak, gain, square = 0.0, 0.0, 0.0
    for i in range(size):
        peak += abs(rhs[i])
    if peak == 0:
        return 0.0
    for i in range(size):
        x[i] = rhs[i] / peak
    if not _solve(matrix, half, size, x):
        return np.nan
    for i in range(size):
        gain += x[i] * rhs[i]
        square += x[i] * x[i]
    for i in range(size):
        x[i] /= np.sqrt(square)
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
    most, widest, longest = 0, 0, 0
    for j in range(directions):
        most, widest = max(most, layout[j, 1] * layout[j, 3]), max(widest, layout[j, 4])
        longest = max(longest, layout[j, 1])
    images = np.empty(most)
    scratch = images, np.empty((2 * widest + 1, longest | 8)), np.empty(longest)  # rows that do not share cache sets
    for sweep in range(sweeps + 1):
        if sweep == 0 or side == 1:
            for j in range(directions):
                _measure(layout, j, bands if side else transposed_bands, problem, work, images)
                if side == 0 and j > 0:  # the first direction is solved for before its overlap is read
                    _measure_load(layout, j, problem, work)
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
                _measure(layout, j, transposed_bands, problem, work, images)
                _measure_load(layout, j, problem, work)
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
