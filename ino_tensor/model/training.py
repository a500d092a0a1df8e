"""Training: one low-rank solve of the weak form over space and ξ together. It uses no data."""

import contextlib
import math
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from tensorly.cp_tensor import CPTensor

from ino_tensor import backend as backends
from ino_tensor import tensor
from ino_tensor.backend import to_numpy
from ino_tensor.errors import (
    InputError,
    ModellingWarning,
    NotCoerciveError,
    require_choice,
    require_integer,
    require_real,
)
from ino_tensor.model import nonlinear
from ino_tensor.model.history import REASONS, History
from ino_tensor.model.model import Model
from ino_tensor.model.product import ProductForm
from ino_tensor.model.solved import SolvedForm
from ino_tensor.problem import Problem
from ino_tensor.problem.bound import bound
from ino_tensor.problem.discrete import System
from ino_tensor.problem.reference import require_problem
from ino_tensor.tensor import Record, Solution, Step

MAX_RANK = 4096
DEFAULT_LIMIT = 512
"""The limit of the rank when only `tol` is given."""
GROWTH = 1.06
TRIM = 1e-2
"""Directions of an axis that carry less than this fraction of the smallest mode are removed after training."""
KEPT = 16
FAINT = 1e-10
"""Of the leading KEPT directions, a trace stays, at this fraction of the smallest mode: the core needs only their span.

Left whole, they are noise that raises the error of solved coefficients by up to a half.
"""


def train(
    problem: Problem,
    rank: int | None = None,
    *,
    tol: float | None = None,
    method: str = "auto",
    seed: int = 0,
    backend: str | None = None,
    device: Any = None,
    progress: bool = False,
    candidates: int = 1,
    sweeps: int | None = None,
) -> Model:
    """Train the solution operator of `problem`.

    Args:
        problem: what to solve, for every input.
        rank: the number of modes; with `tol`, its limit (512 by default).
        tol: add modes until 9 in 10 fresh samples reach bound.relative ≤ tol by solved coefficients.
        method: "greedy", "block" or "auto", as for `solve`.
        seed: fixes the random starts, and the samples for `tol`.
        backend: a TensorLy backend; by default TensorLy's own choice, which is never changed.
        device: the backend's device.
        progress: show a progress bar on standard error.
        candidates: the random starts for each mode, of which the best is kept.
        sweeps: the number of closing block sweeps, as for `solve`.
    """
    require_problem(problem)
    if rank is None and tol is None:
        raise InputError("Neither rank nor tol is given. Pass rank=96 for a fixed cost, or tol=1e-3 for an accuracy.")
    limit = DEFAULT_LIMIT if rank is None else require_integer("rank", rank, 1, MAX_RANK)
    options = {
        "method": require_choice("method", method, tensor.METHODS),
        "seed": require_integer("seed", seed, 0),
        "backend": backends.get(backend, device),
        "candidates": candidates,
        "sweeps": sweeps,
    }
    with _progress_bar(limit, progress) as options["callback"]:
        if tol is not None:
            return _to_tolerance(problem, require_real("tol", tol, above=0.0), limit, options)
        solution = _fit(problem, limit, None, options)
    return _model(problem, solution.cp, solution.reason, solution.history, ())


def _fit(problem: Problem, rank: int, initial: CPTensor | None, options: dict[str, Any]) -> Solution:
    try:
        if not problem.linear:
            return nonlinear.fit(problem, rank, initial=initial, **options)
        return tensor.solve(problem.operator, problem.load, rank, initial=initial, definite=True, **options)
    except NotCoerciveError as error:
        raise NotCoerciveError(
            f"training turned indefinite: the form is not positive for all the inputs that it covers, where "
            f"{problem.input} falls to {problem.parameters.lowest():.3g}. If the input is a diffusion coefficient, "
            f"lower sigma or describe it with LogNormalField. A squared wavenumber must stay below the first "
            f"resonance, and advection must not flow in through a flux side."
        ) from error


def _model(problem: Problem, cp: CPTensor, reason: str, steps: Any, checks: Any) -> Model:
    history = History(reason, tuple(steps), tuple(checks), problem.parameters.lowest())
    return Model(problem, _trimmed(cp, problem), history)


def _trimmed(cp: CPTensor, problem: Problem) -> CPTensor:
    """Project the factors of each axis onto the few directions that matter, so that queries go through a small core."""
    on, factors = backends.of(cp.weights), list(cp.factors)
    sizes = np.abs(to_numpy(cp.weights)) * np.prod([np.linalg.norm(to_numpy(f), axis=0) for f in factors], axis=0)
    for axis in range(problem.grid.ndim if sizes.min() > 0 else 0):
        factor = to_numpy(factors[axis])
        left, singular, _ = np.linalg.svd(factor * (sizes / np.linalg.norm(factor, axis=0)), full_matrices=False)
        faint = FAINT * sizes.min() / np.maximum(singular, FAINT * sizes.min()) * (np.arange(len(singular)) < KEPT)
        shares = np.where(singular >= TRIM * sizes.min(), 1.0, faint)
        factors[axis] = on.asarray((left * shares) @ (left.T @ factor))
    return backends.cp_tensor(cp.weights, factors)


def _to_tolerance(problem: Problem, tol: float, limit: int, options: dict[str, Any]) -> Model:
    cp, rank, reason = None, 0, ""
    steps: list[Record] = []
    checks: list[tuple[int, float]] = []
    while not reason:
        rank = min(limit, max(rank + 2, int(GROWTH * rank)))
        solution = _fit(problem, rank, cp, options | {"seed": options["seed"] * MAX_RANK + rank})
        cp, steps = solution.cp, [*steps, *solution.history]
        passed, median = _check(problem, _trimmed(cp, problem), tol, options["seed"])
        earlier = [value for tried, value in checks if tried <= rank / 2]
        checks.append((solution.rank, median))
        if passed:
            reason = "tolerance"
        elif solution.reason != "rank" or rank == limit:
            reason = solution.reason
        elif rank >= 64 and not median < 0.9 * min(earlier):
            reason = "stalled"
    if reason != "tolerance":
        warnings.warn(
            f"training stopped at rank {solution.rank} short of tol={tol:g}, with a median bound of {median:.2g}: "
            f"{REASONS[reason]}. Raise rank or terms, or pass tol to predict, which solves in full where it must.",
            ModellingWarning,
            stacklevel=3,
        )
    return _model(problem, solution.cp, reason, steps, checks)


def _check(problem: Problem, cp: CPTensor, tol: float, seed: int) -> tuple[bool, float]:
    """Return whether 9 in 10 fresh samples meet `tol`, and the median bound of the first few.

    It ends at the first miss too many, so only the last few ranks cost all their samples.
    """
    count, allowed = (40, 4) if math.prod(problem.grid.nodes) > 100_000 else (200, 19)
    on, random = backends.of(cp.weights), np.random.default_rng([seed, 1])
    solved, bounds, unbounded = SolvedForm(problem, ProductForm(problem, cp, on)), list[float](), 0
    while len(bounds) < count and sum(value > tol for value in bounds) <= allowed:
        field = problem.parameters.sample(random)
        try:
            u = solved(problem.read(field))
            bounds.append(math.inf if u is None else bound(System(problem, field, on), u, enough=tol).relative)
        except NotCoerciveError as error:
            bounds.append(math.inf)
            if (unbounded := unbounded + 1) > allowed and (problem.linear or cp.rank >= 32):
                raise NotCoerciveError(
                    f"tol needs bounds, and for over 1 in 10 samples {error} Or pass rank."
                ) from error
    return sum(value > tol for value in bounds) <= allowed, float(np.median(bounds[: allowed + 1]))


@contextlib.contextmanager
def _progress_bar(total: int, shown: bool) -> Iterator[Callable[[Step], None] | None]:
    if not shown:
        yield None
        return
    from rich import console, progress

    columns = "{task.description}", progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
    with progress.Progress(*columns, console=console.Console(stderr=True)) as bar:
        task = bar.add_task("Training modes", total=total)
        yield lambda step: bar.update(task, completed=step.rank)
        bar.update(task, total=bar.tasks[0].completed)
