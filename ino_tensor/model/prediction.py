"""A model's answer for one true field."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ino_tensor import backend
from ino_tensor.backend import Array
from ino_tensor.errors import InputError
from ino_tensor.fields.concrete import real_array
from ino_tensor.lazy import lazy
from ino_tensor.model.batches import Stored
from ino_tensor.model.product import inside
from ino_tensor.problem import Bound, Problem
from ino_tensor.problem.bound import bound
from ino_tensor.problem.discrete import System


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Nodal values `u` for `field`. `method` says what answered: "product", "solved", "core" or "full"."""

    problem: Problem
    field: Any
    u: Array
    method: str

    def __post_init__(self) -> None:
        backend.read_only(self.u)  # the bound is computed later, and must be that of these values

    def __getattr__(self, name: str) -> Any:
        """Fetch the field, if `attach` left it in the file that took it to a worker."""
        if name == "field" and "_stored" in vars(self):
            return vars(self)["_stored"].fetch()
        raise AttributeError(f"'Prediction' object has no attribute {name!r}", name=name, obj=self)

    def __reduce__(self) -> tuple[Any, ...]:
        return Prediction.attach, (self.detached(), self.problem, self.field)

    def __repr__(self) -> str:
        known = f", {self.bound}" if "bound" in vars(self) else ""
        return f"Prediction(u of shape {tuple(self.u.shape)}, method={self.method!r}{known})"

    @lazy
    def xi(self) -> Array:
        """The field's coordinates, unclipped."""
        xi = self.problem.parameters.coordinates(self.problem.read(self.field))
        return backend.read_only(backend.of(self.u).asarray(xi))

    @lazy
    def inside(self) -> bool:
        """Whether the leading coordinates lie in the domain that the product form was trained on."""
        parameters = self.problem.parameters
        return not parameters.space.bounded or inside(parameters, self.xi)

    @lazy
    def bound(self) -> Bound:
        """The guaranteed bound on the error of `u`. Where none can be proved, this raises NotCoerciveError."""
        return bound(System(self.problem, self.problem.read(self.field), backend.of(self.u)), self.u)

    def at(self, points: Any) -> Array:
        """Return the solution at points of shape (P, d), through the grid's own shape functions."""
        on, lines, places = backend.of(self.u), self.problem.lines, real_array(points, "points")
        if places.ndim != 2 or places.shape[1] != len(lines):
            raise InputError(f"points has shape {places.shape}. Pass shape (P, {len(lines)}), one row a point.")
        low, high = np.array(self.problem.grid.box).T
        if (beyond := np.any(np.abs(places - (low + high) / 2) > (high - low) * (0.5 + 1e-12), axis=1)).any():
            raise InputError(
                f"point {beyond.argmax()} is {places[beyond.argmax()].tolist()}, outside the box "
                f"{list(self.problem.grid.box)}. Pass points in the box."
            )
        step = max(1, 2**20 // 8 ** len(lines))
        return on.xp.concat([self._at(places[first : first + step]) for first in range(0, len(places), step)])

    def _at(self, places: np.ndarray) -> Array:
        on, count = backend.of(self.u), len(places)
        index, weights = np.zeros((count, 1), dtype=np.int64), np.ones((count, 1))
        for line, coordinate in zip(self.problem.lines, places.T, strict=True):
            band = line.basis(coordinate)
            index = (index[:, :, None] * line.nodes + band.indices[:, None, :]).reshape(count, -1)
            weights = (weights[:, :, None] * band.values[:, None, :]).reshape(count, -1)
        values = on.xp.take(on.xp.reshape(self.u, (-1,)), on.indices(index.ravel()))
        return on.xp.sum(on.xp.reshape(values, index.shape) * on.asarray(weights), axis=1)

    def detached(self) -> dict[str, Any]:
        """Return what was computed, without the problem and the field, to send between processes."""
        return {name: value for name, value in vars(self).items() if name not in ("problem", "field", "_stored")}

    @classmethod
    def attach(cls, record: dict[str, Any], problem: Problem, field: Any) -> "Prediction":
        """Return the prediction that `detached` gave `record` for."""
        prediction = cls.__new__(cls)
        vars(prediction).update(record, problem=problem)
        vars(prediction)["_stored" if isinstance(field, Stored) else "field"] = field
        prediction.__post_init__()
        return prediction
