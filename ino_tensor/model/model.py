"""A trained solution operator."""

import math
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from tensorly.cp_tensor import CPTensor

from ino_tensor import backend as backends
from ino_tensor.backend import Array, Backend, to_numpy
from ino_tensor.errors import InputError, require_choice, require_real
from ino_tensor.fields import Field
from ino_tensor.fields.concrete import real_array
from ino_tensor.model import statistics, storage
from ino_tensor.model.core import CoreForm, core_form
from ino_tensor.model.history import History
from ino_tensor.model.mapping import map_fields
from ino_tensor.model.prediction import Prediction
from ino_tensor.model.product import ProductForm, holds, inside, outside_error
from ino_tensor.model.solved import SolvedForm
from ino_tensor.model.tolerance import meet
from ino_tensor.problem import Bound, Problem, reference
from ino_tensor.problem.separated_bound import separated_bound
from ino_tensor.tensor.cp import moved

METHODS = {"solved": ("solved",), "core": ("core",), "product": ("product", "solved")}
"""For each method, the answers that `tol` tries before a full solve."""
POLICIES = ("raise", "clip", "solve")
CHECKED_NODES = 2**22
"""Up to this many nodes, a solve for a ξ first checks that its field is positive."""


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """The solution of `problem` for every input. `cp` is the x of problem.operator @ x ≈ problem.load."""

    problem: Problem
    cp: CPTensor
    history: History

    def __post_init__(self) -> None:
        for array in (self.cp.weights, *self.cp.factors):
            backends.read_only(array)

    def __repr__(self) -> str:
        return f"Model(rank {self.rank} on {self.backend.name}, for {self.problem})"

    def __reduce__(self) -> tuple[Any, ...]:
        on_host = moved(self.cp, backends.NUMPY)
        return _place, (self.problem, (on_host.weights, on_host.factors), self.history, self.backend)

    @property
    def rank(self) -> int:
        """M, the number of modes."""
        return int(self.cp.rank)

    @cached_property
    def backend(self) -> Backend:
        """Where the model's arrays are, and where its answers will be."""
        return backends.of(self.cp.weights)

    @cached_property
    def _product(self) -> ProductForm:
        return ProductForm(self.problem, self.cp, self.backend)

    @cached_property
    def _solved(self) -> SolvedForm:
        return SolvedForm(self.problem, self._product)

    @cached_property
    def _core(self) -> CoreForm | None:
        return core_form(self.problem, list(map(to_numpy, self.cp.factors[: self.problem.grid.ndim])), self.backend)

    def _galerkin(self, method: str) -> SolvedForm | CoreForm | None:
        return self._solved if method == "solved" else self._core

    @cached_property
    def _statistics(self) -> statistics.Statistics:
        return statistics.Statistics(self.problem, self._product)

    def evaluate(self, xi: Any, method: str = "product", outside: "str | Model" = "raise") -> Array:
        """Return the nodal values for coordinates of shape (S,) or (B, S).

        `outside` says what the product form does where a leading coordinate leaves a bounded domain: "raise", "clip",
        "solve" conventionally, or ask a wider Model. Under PyTorch and JAX the result is differentiable in xi.
        """
        plain = type(method) is type(outside) is str and method == "product" and outside in POLICIES
        if plain and (u := self._product.quick(xi)) is not None:
            return u
        self._check_options(method, outside)
        on, xi, parameters = self.backend, self._coordinates(xi, batch=True), self.problem.parameters
        if method != "product":
            return self._by_rows(partial(self._solve_xi, method), xi)
        if outside == "clip" or inside(parameters, xi, unknown=outside == "raise"):
            return self._product(xi)
        if outside == "raise":
            raise outside_error(parameters, to_numpy(xi))
        _refuse_traced(xi, "an answer from outside the domain")

        def answer(row: Array) -> Array:
            if inside(parameters, row):
                return self._product(row)
            if isinstance(outside, Model):
                return on.asarray(outside.evaluate(row))
            return self._full(self.problem.field(row))

        return self._by_rows(answer, xi)

    def predict(
        self, field: Any, *, method: str = "solved", tol: float | None = None, outside: "str | Model" = "raise"
    ) -> Prediction:
        """Return the `Prediction` for a true field: a number, a callable, an array of point values, or `Cells`.

        "solved" solves for the weights of the modes. "core" solves for those of all products of their 1-D factors,
        which takes a far lower rank. "product" is the paper's form, with `outside` as in `evaluate`.
        With `tol` the answer has bound.relative ≤ tol, by a full solve if need be, or an error is raised.
        """
        self._check_options(method, outside, tol)
        field = self.problem.read(field)
        if tol is None:
            return self._answer(field, method, outside)
        return meet(tol, (self._answer(field, way, outside) for way in METHODS[method]))

    def _answer(self, field: Field, method: str, outside: "str | Model") -> Prediction:
        problem, u = self.problem, None
        if method != "product":
            u = form(field) if (form := self._galerkin(method)) else None
        elif inside(problem.parameters, xi := problem.parameters.coordinates(field)) or outside == "clip":
            u = self.evaluate(xi, outside="clip")
        elif isinstance(outside, Model):
            u = self.backend.asarray(outside.predict(field, method="product").u)
        elif outside == "raise":
            raise outside_error(problem.parameters, xi)
        return Prediction(problem, field, self._full(field) if u is None else u, "full" if u is None else method)

    def _full(self, field: Field) -> Array:
        return reference(self.problem, field, backend=self.backend)

    def _solve_xi(self, method: str, xi: Array) -> Array:
        if method == "core":
            _refuse_traced(xi, "the end of the iteration of method='core'")
        if not backends.is_traced(xi) and math.prod(self.problem.grid.nodes) <= CHECKED_NODES:
            self.problem.read(self.problem.field(xi))
        if (form := self._galerkin(method)) and (u := form.of_xi(xi)) is not None:
            return u
        _refuse_traced(xi, "method='solved' for this problem")
        return self.backend.xp.asarray(self.predict(self.problem.field(xi), method=method).u, copy=True)

    def _by_rows(self, function: Any, xi: Array) -> Array:
        if xi.ndim == 1:
            return function(xi)
        rows = [function(xi[row, :]) for row in range(xi.shape[0])]
        return self.backend.xp.stack(rows) if rows else self.backend.zeros((0, *self.problem.grid.nodes))

    def _check_options(self, method: str, outside: "str | Model", tol: float | None = None) -> None:
        require_method("method", method, self.problem)
        if tol is not None:
            require_real("tol", tol, above=0.0)
        if not isinstance(outside, Model):
            require_choice("outside, if not a Model,", outside, POLICIES)
        elif not self.problem.same_equation(outside.problem):
            raise InputError(
                f"outside is a model of {outside.problem}, which is not {self.problem} on a wider domain. "
                f"Train it on the same form, grid and field, with a larger width or none."
            )

    def _coordinates(self, xi: Any, batch: bool = False) -> Array:
        """Return checked coordinates on the backend, with their autograd graph."""
        on, terms = self.backend, self.problem.terms
        first = xi[0] if isinstance(xi, list | tuple) and xi else xi
        native = on is not backends.NUMPY and on.owns(first)
        xi = on.asarray(xi if native or getattr(xi, "size", 1) == 0 else real_array(xi, "xi"))
        if xi.ndim not in (1, 1 + batch) or xi.shape[-1] != terms:
            shapes = f"({terms},) or (B, {terms})" if batch else f"({terms},)"
            raise InputError(f"xi has shape {tuple(xi.shape)}. Pass shape {shapes}, one value for each term.")
        if native and (xi.dtype != on.xp.float64 or not holds(on.xp.isfinite(xi), on)):
            raise InputError("xi is complex, NaN or infinite. Pass finite real coordinates.")
        return xi

    def _in_domain(self, xi: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return one ξ that the product form can answer, and the weights of its modes, on the host."""
        xi = to_numpy(self._coordinates(xi))
        if not inside(self.problem.parameters, xi):
            raise outside_error(self.problem.parameters, xi)
        return xi, to_numpy(self._product.finite_weights(self.backend.asarray(xi)))

    def bound(self, xi: Any) -> Bound:
        """Return the `Bound` of evaluate(xi) for the truncated field, from the factors and with no grid."""
        xi, weights = self._in_domain(xi)
        first, *rest = self._product.modes.factors
        bound = separated_bound(self.problem, xi, [first * weights, *rest], self.backend)
        return bound or Prediction(self.problem, self.problem.field(xi), self.evaluate(xi), "product").bound

    def mean(self) -> Array:
        """Return the mean of the product form at the nodes."""
        return self._statistics.mean()

    def variance(self) -> Array:
        """Return the variance of the product form at the nodes."""
        return self._statistics.variance()

    def sobol(self, weight: Any = 1.0) -> statistics.Sobol:
        """Return the Sobol indices of ∫ weight·u, for a concrete field `weight`; zeros if that is constant."""
        return self._statistics.sobol(weight)

    def jacobian(self, xi: Any) -> Array:
        """Return ∂u/∂ξ of the product form, of shape (S, *nodes)."""
        return statistics.jacobian(self._product, self._in_domain(xi)[0])

    def map(
        self, fields: Iterable[Any], executor: Any = None, errors: str = "raise", **options: Any
    ) -> Iterator[Prediction | Exception]:
        """Yield predict(field, **options) for many fields, lazily and in order, on any concurrent.futures.Executor.

        With errors="return", a bad field's error comes in its place. With bound=True, the workers compute the bounds.
        """
        for name in options:
            require_choice("an option of map", name, ("method", "tol", "outside", "bound"))
        self._check_options(options.get("method", "solved"), options.get("outside", "raise"), options.get("tol"))
        return map_fields(self, fields, executor, errors, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to one .npz file, atomically and without pickle."""
        storage.write(path, self.problem, self.cp, self.history)


def require_method(name: str, method: object, problem: Problem) -> str:
    """Return `method` if it is one of `METHODS`, and can answer `problem`."""
    if (chosen := require_choice(name, method, METHODS)) == "core" and not problem.linear:
        raise InputError(f"{name} is 'core', which needs a linear form, and this one is not. Choose 'solved'.")
    return chosen


def _refuse_traced(xi: Array, what: str) -> None:
    if backends.is_traced(xi):
        raise InputError(
            f"xi is being differentiated or compiled, and {what} is computed on the host, which would lose that. "
            f"Use the product form, with outside='raise' or 'clip', or detach xi."
        )


def load(path: str | os.PathLike[str], *, backend: str | None = None, device: Any = None) -> Model:
    """Read a saved model onto a backend; by default, onto TensorLy's."""
    return _place(*storage.read(path), backends.get(backend, device))


def _place(problem: Problem, cp: Any, history: History, on: Backend) -> Model:
    return Model(problem, moved(backends.cp_tensor(*cp), on), history)
