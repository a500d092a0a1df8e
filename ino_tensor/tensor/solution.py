"""What a solve reports, while it runs and when it ends."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from tensorly.cp_tensor import CPTensor

REASONS = {
    "tolerance": "the residual is at most tol",
    "rank": "the rank reached its limit",
    "round-off": "what is left is round-off, or cannot be told from it",
    "stalled": "more modes no longer lower the residual: A may be singular, or tol out of reach",
    "indefinite": "A is not positive, and its normal equations are singular or too large",
    "callback": "the callback asked to stop",
    "zero load": "b = 0, so x = 0",
}


class Record(NamedTuple):
    """One step: its kind ("mode" or "sweep"), the rank after it, and the energy ½ xᵀA x − bᵀx that it reached."""

    kind: str
    rank: int
    energy: float


@dataclasses.dataclass(frozen=True)
class Step:
    """What a callback is given: the fields of a `Record`, and the iterate."""

    kind: str
    rank: int
    energy: float
    _build: Callable[[], CPTensor] = dataclasses.field(repr=False)

    @functools.cached_property
    def cp(self) -> CPTensor:
        """The iterate, built on first use."""
        return self._build()


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of `solve` or `compress`. `reason` is a key of REASONS.

    `converged` says that `tol` was met; with no `tol`, that the rank asked for or round-off was reached.
    """

    cp: CPTensor
    converged: bool
    reason: str
    history: tuple[Record, ...]
    _residual: float | Callable[[], float]

    @property
    def rank(self) -> int:
        """The number of modes."""
        return int(self.cp.rank)

    @functools.cached_property
    def residual(self) -> float:
        """The true ‖b − A x‖/‖b‖, or the level of round-off if that is larger. With no `tol`, computed on first use."""
        return self._residual() if callable(self._residual) else self._residual

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_residual": self.residual}

    def __repr__(self) -> str:
        known = "residual" in vars(self) or not callable(self._residual)
        residual = f"residual={self.residual:.3g}, " if known else ""
        return (
            f"Solution(rank={self.rank}, {residual}converged={self.converged}, {self.reason}: {REASONS[self.reason]})"
        )
