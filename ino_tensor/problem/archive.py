"""A problem as a JSON header and named arrays. Model files and pickles both hold this, and no code."""

import dataclasses
import hashlib
import json
from collections.abc import Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from ino_tensor.errors import InputError
from ino_tensor.fields import binding
from ino_tensor.fields.table import Table
from ino_tensor.problem.boundary import Dirichlet, Neumann, Robin, complete
from ino_tensor.problem.monomial import Monomial, rules_on
from ino_tensor.spaces import VALUE, CHiDeNN, Grid, ParameterSpace

if TYPE_CHECKING:
    from ino_tensor.problem.problem import Problem

SPACE_ARRAYS = ("nodes", "constant", "shapes", "starts", "nodal")
SPACE_SCALARS = ("reach", "bounded", "normal")


def tabulated(*coordinates: Any) -> None:
    """Stands where a restored problem had a callable or an array for a boundary or initial value."""
    raise InputError("this value is kept in tabulated form only. Pass the original to build a new problem.")


def encode(problem: "Problem") -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """Return the header and the arrays of a problem."""
    grid, parameters = problem.grid, problem.parameters
    tables = list(dict.fromkeys([*parameters.tables, *(m.table for m in problem.monomials if m.table is not None)]))
    spec = {item.name: getattr(problem.input, item.name) for item in dataclasses.fields(problem.input)}  # type: ignore[arg-type]
    if parameters.tables:
        spec["mean"], *spec["modes"] = map(tables.index, parameters.tables)
    header = {
        "name": problem.name,
        "grid": dataclasses.asdict(grid),
        "gauss_points": [line.order for line in problem.lines],
        "boundary": {
            side: {"kind": type(condition).__name__, **{name: _number(x) for name, x in vars(condition).items()}}
            for side, condition in problem.boundary.items()
        },
        "initial": _number(problem.initial),
        "input": {"kind": binding.kind_of(problem.input).__name__, **spec},
        "space": {name: getattr(parameters.space, name) for name in SPACE_SCALARS},
        "tables": [len(table.data) if isinstance(table.data, tuple) else None for table in tables],
        "monomials": [{**vars(m), "table": m.table and tables.index(m.table)} for m in problem.monomials],
    }
    arrays = {f"input/{name}": array for name, array in parameters.arrays().items()}
    arrays |= {f"space/{name}": getattr(parameters.space, name) for name in SPACE_ARRAYS}
    arrays |= {f"lift/{axis}": factor for axis, factor in enumerate(problem.lift)}
    for index, table in enumerate(tables):
        if isinstance(table.data, tuple):
            arrays |= {f"table/{index}/{axis}": vector for axis, vector in enumerate(table.data)}
        else:
            arrays[f"table/{index}"] = table.data
    return header, arrays


def decode(kind: type["Problem"], header: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> "Problem":
    """Return the problem that `encode` described. Parts that do not fit raise ValueError, KeyError or TypeError."""
    elements = header["grid"]["elements"]
    grid = Grid(**{**header["grid"], "elements": elements if isinstance(elements, str) else CHiDeNN(**elements)})
    if len(header["gauss_points"]) != grid.ndim or not all(2 <= order <= 16 for order in header["gauss_points"]):
        raise ValueError(f"gauss_points is {header['gauss_points']}")
    lines = tuple(grid.line(axis, order) for axis, order in enumerate(header["gauss_points"]))
    tables = [
        Table(arrays[f"table/{i}"] if count is None else tuple(arrays[f"table/{i}/{axis}"] for axis in range(count)))
        for i, count in enumerate(header["tables"])
    ]
    spec = dict(header["input"])
    if "modes" in spec:
        spec.update(mean=tables[spec["mean"]], modes=[tables[index] for index in spec["modes"]])
    conditions = {condition.__name__: condition for condition in (Dirichlet, Neumann, Robin)}
    boundary = {
        side: conditions[entry["kind"]](**{name: _value(x) for name, x in entry.items() if name != "kind"})
        for side, entry in header["boundary"].items()
    }
    problem = object.__new__(kind)
    problem.__dict__.update(
        grid=grid,
        name=header["name"],
        boundary=MappingProxyType(complete(boundary, grid)),
        initial=_value(header["initial"]),
        input={field.__name__: field for field in binding.KINDS}[spec.pop("kind")](**spec),
        lines=lines,
        monomials=tuple(_monomial(entry, tables) for entry in header["monomials"]),
        lift=[arrays[f"lift/{axis}"] for axis in range(grid.ndim)],
    )
    space = ParameterSpace(**header["space"] | {name: arrays[f"space/{name}"] for name in SPACE_ARRAYS})
    stored = {name.removeprefix("input/"): array for name, array in arrays.items() if name.startswith("input/")}
    own = tuple(lines[axis] for axis in problem.input_axes)
    problem.__dict__["parameters"] = binding.bind(problem.input, own, space, stored)
    _check(problem)
    return problem


def fingerprint(problem: "Problem") -> str:
    """Return a digest of everything but the name, the domain and basis of ξ, and what follows from the rest."""
    header, arrays = encode(problem)
    header |= {"name": None, "space": None, "input": header["input"] | {"width": None, "polynomials": None}}
    digest = hashlib.sha256(json.dumps(header, sort_keys=True).encode())
    for name in sorted(name for name in arrays if name.startswith(("table", "lift"))):
        digest.update(arrays[name].astype(np.float32).tobytes())
    return digest.hexdigest()


def _number(value: Any) -> float | None:
    return float(value) if np.isscalar(value) else None  # type: ignore[arg-type]


def _value(number: float | None) -> Any:
    return tabulated if number is None else number


def _monomial(entry: Mapping[str, Any], tables: list[Table]) -> Monomial:
    table = None if entry["table"] is None else tables[entry["table"]]
    side = None if entry["side"] is None else (entry["side"][0], entry["side"][1])
    return Monomial(float(entry["scale"]), table, bool(entry["random"]), tuple(entry["trial"]), entry["test"], side)


def _check(problem: "Problem") -> None:
    """Refuse shapes that would make a kernel read past an array, or broadcast into a wrong answer."""
    space, rank = problem.parameters.space, problem.lift[0].shape[1]
    pieces, _, width = space.shapes.shape
    fits = [factor.shape for factor in problem.lift] == [(count, rank) for count in problem.grid.nodes]
    fits &= space.nodes.shape == space.constant.shape == space.nodal.shape[1:] and space.starts.shape == (pieces,)
    fits &= space.starts.dtype == np.int64 and 0 <= space.starts.min() <= space.starts.max() <= len(space.nodal) - width
    fits &= space.reach > 0 and problem.parameters.latent.mixing.shape[1] == problem.terms + 1
    for term in problem.monomials:
        fits &= all(derivative in range(VALUE, problem.grid.ndim) for derivative in (*term.trial, term.test))
        if term.table is not None:
            sizes = zip(term.table.shape, rules_on(problem.lines, term.side), strict=True)
            fits &= all(size in (1, len(rule.points)) for size, rule in sizes)
    if not fits:
        raise ValueError("its arrays do not fit its grid")
