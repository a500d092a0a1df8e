"""Training for L u + N(u) = f, with N a polynomial in u and its first derivatives. See docs/nonlinear.md.

Each pass freezes the iterate u and takes one low-rank step on (L + J) u′ = f + J u − N(u), while the rank grows.
"""

import dataclasses
import math
from collections.abc import Callable

import numpy as np
from tensorly.cp_tensor import CPTensor

from ino_tensor import backend as backends
from ino_tensor.backend import NUMPY, Backend
from ino_tensor.errors import ConvergenceError, InputError, require_integer
from ino_tensor.model.nonlinear_products import NonlinearTerms
from ino_tensor.model.nonlinear_steps import advance, on_host
from ino_tensor.model.nonlinear_tangent import Tangent
from ino_tensor.problem import Problem, assembly
from ino_tensor.tensor import KroneckerSumOperator, Record, Solution, Step, cp
from ino_tensor.tensor.limits import require_room
from ino_tensor.tensor.system import System

FIRST_RANK = 8
GROWTH = 1.2
CALM = 2e-2
"""The rank grows, and training may end, only after a pass that moved u by less than this share."""
PATIENCE = 60
"""The most passes in a row that are not calm."""
RUNAWAY = 1e8
NEGLIGIBLE = 0.02
"""A part of J is left out if it does less than this share of what L does to u."""
NORMAL_TERMS = 8
"""A non-symmetric operator of up to this many terms is solved by its normal equations, which have their square."""
DEBUG = False
CLOSING = 1200


def fit(
    problem: Problem,
    rank: int,
    *,
    initial: CPTensor | None,
    method: str,
    seed: int,
    backend: Backend,
    candidates: int,
    sweeps: int | None,
    callback: Callable[[Step], object] | None,
) -> Solution:
    """Return `rank` modes of u − lift, going on from `initial`. Raises ConvergenceError if the passes do not settle."""
    require_integer("candidates", candidates, 1, 1000)
    if sweeps is not None and require_integer("sweeps", sweeps, 0) and method == "greedy":
        raise InputError(f"sweeps is {sweeps!r}, and method='greedy' makes no closing sweeps. Pass method='block'.")
    run = _Run(problem, rank, initial, np.random.default_rng(seed), backend, candidates, callback)
    closing = sweeps if sweeps is not None else 0 if method == "greedy" else min(max(CLOSING // rank, 3), 20)
    with np.errstate(all="ignore"):
        for stage in _stages(run.u.rank, rank):
            run.settle(stage)
            if run.u.rank < stage:
                break
        for _ in range(max(closing, 1) if run.u.rank else 0):
            change = run.settle(rank)
            if sweeps is None and change < max(0.1 * np.abs(run.u.weights).min() / run.size(run.u), 1e-7):
                break
    reason = "rank" if run.u.rank == rank else "round-off" if run.u.rank else "zero load"
    u = run.u if run.u.rank else backends.cp_tensor(np.zeros(1), [np.zeros((size, 1)) for size in run.u.shape])
    return Solution(cp.moved(u, backend), True, reason, tuple(run.history), 0.0)


def _stages(start: int, rank: int) -> list[int]:
    stages = [rank]
    while (earlier := int(stages[-1] / GROWTH)) >= max(start + 1, FIRST_RANK):
        stages.append(earlier)
    return stages[::-1]


class _Run:
    def __init__(self, problem, rank, initial, rng, backend, candidates, callback) -> None:
        self.problem, self.rng, self.backend, self.candidates, self.callback = problem, rng, backend, candidates, callback
        self.operator, self.load = problem.linear_part
        self.terms = NonlinearTerms(problem, rng)
        self.tangent = Tangent(self.terms, rng)
        require_room(f"A pass at rank {rank:,}", rank * self.terms.load_rank(rank), "Lower the rank.")
        empty = backends.cp_tensor(np.zeros(0), [np.zeros((size, 0)) for size in self.load.shape])
        self.u = empty if initial is None else cp.moved(initial, NUMPY)
        self.history, self.late = list[Record](), False
        lift = problem.lift
        self.lift_size = cp.norm(backends.cp_tensor(np.ones(lift[0].shape[1]), lift)) if lift[0].size else 0.0

    def size(self, u: CPTensor) -> float:
        return max(cp.norm(u), self.lift_size)

    def settle(self, rank: int) -> float:
        for _ in range(PATIENCE):
            before, self.u = self.u, self._pass(rank)
            if not self.u.rank:
                return 0.0
            change = cp.norm(cp.add(self.u, cp.scale(before, -1.0))) / self.size(self.u)
            if DEBUG:
                DEBUG(self, change)
            if change < CALM:
                return change
        raise ConvergenceError("no")

    def _system(self) -> System:
        problem, u, operator, load = self.problem, self.u, self.operator, [self.load]
        if u.rank or self.lift_size:
            symbols = self.terms.symbols(u)
            load += self.terms.load(symbols, u.rank)
            for part in self.tangent(symbols):
                tangent = assembly.kronecker_sum(problem, [(m, assembly.coefficient(problem, m)) for m in part])
                operator = operator + tangent
                load += [tangent @ u] if u.rank else []
        on, total = self.backend.workplace(), cp.add(*load)
        system = System(operator, total, on)
        if not system.symmetric and len(operator.table) <= NORMAL_TERMS:
            return System(operator, total, on, normal=True)
        return system

    def _pass(self, rank: int) -> CPTensor:
        system = self._system()
        if not system.host_load.weights.any():
            return self.u
        modes = dataclasses.replace(system.modes(self.u if self.u.rank else None), late=self.late)
        for kind, modes in advance(system, modes, rank, self.rng, self.candidates):
            self.history.append(Record(kind, modes.rank, system.energy(modes)))
        self.late = modes.late
        return on_host(system, modes)
