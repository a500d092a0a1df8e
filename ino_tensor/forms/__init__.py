"""The weak-form language. A form is a residual, set to zero for every test function v:

    k * dot(grad(u), grad(v)) + dt(u) * v + u**3 * v - f * v

It is any polynomial in u and its first derivatives that is linear in v. A coefficient is a number, a callable of the
coordinates, an array, `Cells`, or the problem's random field.
"""

from typing import Any

from ino_tensor.fields.symbolic import Expression

__all__ = ["dot", "dt", "grad", "u", "v"]

u = Expression("u")
"""The unknown."""
v = Expression("v")
"""The test function."""


def grad(function: Expression) -> Expression:
    """Return the gradient of u or v over the spatial axes. `grad(u)[0]` is ∂u/∂x; `K @ grad(u)` applies a matrix."""
    return Expression("grad", (function,))


def dt(function: Expression) -> Expression:
    """Return the time derivative of u."""
    return Expression("dt", (function,))


def dot(left: Any, right: Any) -> Expression:
    """Return the inner product of two vectors: gradients, or sequences with one coefficient a spatial axis."""
    return Expression("dot", (left, right))
