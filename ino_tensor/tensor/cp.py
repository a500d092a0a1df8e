"""Algebra on CP tensors Σ_m weights[m] ⊗_d factors[d][:, m] that cannot overflow in hundreds of directions."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from tensorly.cp_tensor import CPTensor

from ino_tensor import backend
from ino_tensor.backend import Array, Backend
from ino_tensor.errors import InputError

LOG_RANGE = 230.0
"""The largest logarithm of a scale that is kept in the weights: its square still fits a float64."""


def real_array(name: str, values: Any) -> Array:
    """Return `values` as finite float64 numbers on their own backend."""
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked entries. Fill them first.")
    be = backend.of(values)
    try:
        array = be.asarray(values)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers ({error}). Pass a real array.") from error
    if array.dtype != be.xp.float64:
        raise InputError(f"{name} is complex. Pass real numbers; a complex system is a real one of twice the size.")
    if not bool(be.xp.all(be.xp.isfinite(array))):
        raise InputError(f"{name} holds NaN or infinity. Pass finite numbers.")
    return array


def checked(name: str, cp: Any, shape: Sequence[int] | None = None) -> CPTensor:
    """Return a CPTensor, or a pair (weights or None, factors), as a float64 CPTensor of the given shape."""
    if not (isinstance(cp, CPTensor | tuple | list) and len(cp) == 2 and isinstance(cp[1], list | tuple) and cp[1]):
        raise InputError(
            f"{name} is a {type(cp).__name__}. Pass a CPTensor or (weights, factors); "
            "tensorly.decomposition.parafac makes one from a dense tensor."
        )
    factors = [real_array(f"factor {d} of {name}", factor) for d, factor in enumerate(cp[1])]
    be = backend.of(factors[0])
    factors = [be.asarray(factor[:, None] if factor.ndim == 1 else factor) for factor in factors]
    shapes = [tuple(factor.shape) for factor in factors]
    for d, seen in enumerate(shapes):
        if len(seen) != 2 or 0 in seen or seen[1] != shapes[0][1]:
            raise InputError(f"factor {d} of {name} has shape {seen}. Pass matrices (size, rank) of one rank ≥ 1.")
    rank = shapes[0][1]
    weights = be.ones(rank) if cp[0] is None else be.asarray(real_array(f"the weights of {name}", cp[0]))
    if tuple(weights.shape) != (rank,):
        raise InputError(f"{name} has rank {rank} and weights of shape {tuple(weights.shape)}. Pass one for each mode.")
    result = backend.cp_tensor(weights, factors)
    if shape is not None and result.shape != tuple(shape):
        raise InputError(f"{name} has shape {result.shape}, where {tuple(shape)} is needed. Match the sizes.")
    return result


def moved(cp: CPTensor, be: Backend) -> CPTensor:
    """Return `cp` in the arrays of `be`."""
    return backend.cp_tensor(be.asarray(cp.weights), [be.asarray(factor) for factor in cp.factors])


def normalized(cp: CPTensor) -> tuple[CPTensor, float]:
    """Return (y, s) with cp = eˢ·y, where y has unit columns and a largest weight of 1; or zero weights, and s = 0."""
    xp = backend.of(cp.weights).xp
    factors, sizes = [], [xp.abs(cp.weights)]
    for factor in cp.factors:
        peak = xp.max(xp.abs(factor), axis=0)
        factor = factor / xp.where(peak > 0, peak, 1.0)
        length = xp.sqrt(xp.sum(factor * factor, axis=0))
        factors.append(factor / xp.where(peak > 0, length, 1.0))
        sizes += [peak, length]
    stacked = xp.stack(sizes)
    logs = xp.sum(xp.log(xp.where(stacked > 0, stacked, 1.0)), axis=0)
    logs = xp.where(xp.all(stacked > 0, axis=0), logs, -math.inf)
    top = float(xp.max(logs))
    top = top if math.isfinite(top) else 0.0
    return backend.cp_tensor(xp.sign(cp.weights) * xp.exp(logs - top), factors), top


def rescaled(cp: CPTensor, log_scale: float) -> CPTensor:
    """Return exp(log_scale)·cp. The weights take the scale if they can hold it; otherwise the factors share it."""
    if abs(log_scale) <= LOG_RANGE:
        return scale(cp, math.exp(log_scale))
    share = math.exp(log_scale / len(cp.factors))
    return backend.cp_tensor(cp.weights, [share * factor for factor in cp.factors])


def scale(cp: CPTensor, number: float) -> CPTensor:
    """Return number·cp."""
    return backend.cp_tensor(number * cp.weights, cp.factors)


def add(*summands: CPTensor) -> CPTensor:
    """Return the sum, whose rank is the sum of the ranks."""
    xp = backend.of(summands[0].weights).xp
    factors = [xp.concat(group, axis=1) for group in zip(*(cp.factors for cp in summands), strict=True)]
    return backend.cp_tensor(xp.concat([cp.weights for cp in summands]), factors)


def inner(left: CPTensor, right: CPTensor) -> float:
    """Return ⟨left, right⟩, which is infinite only if its true value is past the range of a float64."""
    value, log_scale = _scaled_inner(left, right)
    return _times_exp(value, log_scale)


def norm(cp: CPTensor) -> float:
    """Return the Frobenius norm, from Gram matrices: blind below 1e-8 of the largest mode, but never NaN."""
    value, log_scale = _scaled_inner(cp, cp)
    return _times_exp(math.sqrt(max(value, 0.0)), log_scale / 2)


def _scaled_inner(left: CPTensor, right: CPTensor) -> tuple[float, float]:
    (left, left_log), (right, right_log) = normalized(left), normalized(right)
    gram = math.prod(a.mT @ b for a, b in zip(left.factors, right.factors, strict=True))
    return float(left.weights @ gram @ right.weights), left_log + right_log


def _times_exp(value: float, log_scale: float) -> float:
    with np.errstate(over="ignore", divide="ignore"):
        return float(np.sign(value) * np.exp(np.log(abs(value)) + log_scale))
