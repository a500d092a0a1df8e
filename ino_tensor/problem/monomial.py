"""The terms of a weak form, as data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from ino_tensor.errors import InputError
from ino_tensor.fields import RandomField
from ino_tensor.fields.table import Table, tabulate
from ino_tensor.forms.expansion import Scalar
from ino_tensor.spaces import Grid, Line, Rule

Side = tuple[int, int]
"""An axis, and 0 for its low end or 1 for its high end."""


class Shape(NamedTuple):
    """What a term does with u and v: the derivative of each factor of u, that of v, and the side that it is on."""

    trial: tuple[int, ...]
    test: int
    side: Side | None = None


@dataclass(frozen=True, eq=False)
class Monomial:
    """∫ scale · table · input · Π_a ∂_a u · ∂_test v, with a over `trial`; the input is a factor if `random`."""

    scale: float
    table: Table | None
    random: bool
    trial: tuple[int, ...]
    test: int
    side: Side | None = None

    @property
    def shape(self) -> Shape:
        return Shape(self.trial, self.test, self.side)


def rules_on(lines: Sequence[Line], side: Side | None) -> list[Rule]:
    """Return each axis's quadrature rule for the volume, or for one side."""
    return [line.ends[side[1]] if side and side[0] == axis else line.rule for axis, line in enumerate(lines)]


def tabulate_on(value: Any, grid: Grid, lines: Sequence[Line], side: Side | None, name: str) -> Table:
    """Return a concrete field of all axes, or of space alone, at the quadrature points of the volume or a side."""
    return tabulate(value, lines, [rule.points for rule in rules_on(lines, side)], [grid.ndim, grid.space_ndim], name)


def monomial(scale: float, table: Table | None, random: bool, shape: Shape) -> list[Monomial]:
    """Return the term with a constant table moved into its scale, or nothing if it is zero."""
    if table is not None and max(table.shape) == 1:
        scale, table = scale * table.values().item(), None
    return [Monomial(scale, table, random, *shape)] if scale else []


def find_input(products: Scalar) -> RandomField:
    """Return the one random field of a form."""
    per_term = [[c for c in product.coefficients if isinstance(c, RandomField)] for product in products]
    found = list({id(field): field for term in per_term for field in term}.values())
    if len(found) != 1:
        raise InputError(
            f"the form has {len(found)} random fields{f' ({found[0]} and {found[1]})' if found else ''}, and a problem "
            f"has exactly one. Make one coefficient or source a GaussianField, LogNormalField, BlockField or "
            f"AffineField, and give the others a concrete value, such as coefficient=1.0."
        )
    if max(map(len, per_term)) > 1:
        raise InputError(f"the form multiplies {found[0]} by itself. Describe that product as the random field.")
    return found[0]


def volume_monomials(products: Scalar, grid: Grid, lines: Sequence[Line]) -> list[Monomial]:
    """Tabulate the coefficients of a form. Terms with the same coefficients share one table."""
    tables: dict[tuple[int, ...], Table] = {}
    monomials = []
    for product in products:
        concrete = [c for c in product.coefficients if not isinstance(c, RandomField)]
        key = tuple(sorted(map(id, concrete)))
        if concrete and key not in tables:
            name = "a coefficient of the form" if product.trial else "the source"
            tables[key] = reduce(mul, [tabulate_on(value, grid, lines, None, name) for value in concrete])
        random = len(concrete) < len(product.coefficients)
        monomials += monomial(product.scale, tables.get(key), random, Shape(product.trial, product.test[0]))
    return monomials


def concrete_factors(term: Monomial, rules: Sequence[Rule]) -> list[np.ndarray]:
    """Return CP factors of scale · table at the points of `rules`."""
    first, *rest = [np.ones((1, 1))] * len(rules) if term.table is None else term.table.separated[0]
    pairs = zip([term.scale * first, *rest], rules, strict=True)
    return [np.broadcast_to(factor, (len(rule.points), factor.shape[1])) for factor, rule in pairs]
