"""Clocks, memory, and the unit of time Y. Importing this module holds BLAS to one thread."""

import math
import os
import resource
import sys
import time
import tracemalloc
from collections.abc import Callable, Sequence
from functools import cache
from importlib.util import find_spec
from typing import Any

from scipy import sparse
from scipy.sparse.linalg import spsolve
from threadpoolctl import threadpool_limits

# The variables reach libraries that load later, and child processes.
os.environ.update(dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"))
threadpool_limits(1)

BACKENDS = ["numpy", "torch", "jax"]
SHORTEST = 0.02
"""Seconds. Quicker calls are timed in a loop that lasts this long."""
PATIENCE = 2.0
"""Seconds after which a timing takes no further repeat."""
SPAN = 10.0
"""Seconds for which a query and its unit take turns."""


def require(package: str) -> None:
    """Skip the benchmark if a package is missing: to asv, that is what NotImplementedError means in `setup`."""
    if find_spec(package) is None:
        raise NotImplementedError(f"{package} is not installed")


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    """Return the result of one call and its CPU seconds, which a busy machine disturbs less than the wall clock."""
    start = time.process_time()
    result = function()
    return result, time.process_time() - start


def seconds(function: Callable[[], Any], repeat: int = 7) -> float:
    """Return the least CPU time of a call. The first call, which warms the kernels, counts only if it is the least."""
    best = timed(function)[1]
    deadline = time.process_time() + PATIENCE
    for _ in range(repeat):
        number = math.ceil(SHORTEST / max(best, 1e-6))
        start = time.process_time()
        for _ in range(number):
            function()
        best = min(best, (time.process_time() - start) / number)
        if time.process_time() > deadline:
            break
    return best


def seconds_each(function: Callable[[Any], Any], inputs: Sequence[Any], repeat: int = 7) -> float:
    """Return the mean time of function(input). The inputs differ, so that no answer can come from a cache."""

    def run() -> None:
        for item in inputs:
            function(item)

    return seconds(run, repeat) / len(inputs)


@cache
def unit(nodes: int = 65) -> float:
    """Return Y(nodes): the seconds of one `spsolve` of the five-point Laplacian inside a square grid."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(nodes - 2,) * 2)
    matrix = sparse.kronsum(line, line, format="csc")
    load = abs(matrix).sum(axis=1)
    return seconds(lambda: spsolve(matrix, load), repeat=15)


def units_each(function: Callable[[Any], Any], inputs: Sequence[Any], nodes: int = 65) -> float:
    """Return `seconds_each` in units of Y(nodes), with the least time of each from the same span.

    A busy neighbour on a shared core nearly halves the speed of arithmetic, for longer than one timing takes.
    """
    rounds, deadline = list[tuple[float, float]](), time.process_time() + SPAN
    while len(rounds) < 3 or time.process_time() < deadline:
        rounds.append((seconds_each(function, inputs), unit.__wrapped__(nodes)))
    query, solve = map(min, zip(*rounds, strict=True))
    return query / solve


def allocated(function: Callable[[], Any]) -> int:
    """Return the most bytes that a call holds at once. Unlike the resident size, this leaves out the libraries."""
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def peak_resident() -> int:
    """Return the most bytes that this process has had in memory, as asv's `peakmem_` benchmarks do."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def tracked(name: str) -> Callable[[Any], Any]:
    """Return a decorator that gives a `track_` benchmark its unit."""

    def decorate(benchmark: Any) -> Any:
        benchmark.unit = name
        return benchmark

    return decorate
