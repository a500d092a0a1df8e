"""model.map, in this process, on pools and on a local dask cluster."""

import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from itertools import cycle, islice
from statistics import median

import ino_tensor as ino

from . import cases
from .measure import peak_resident, require, tracked, unit


class _Stream:
    """A model of 2-D diffusion, and an endless supply of arrays for it."""

    nodes, rank = 65, 96
    timeout = 600

    def setup(self) -> None:
        self.model = ino.train(cases.diffusion(self.nodes), self.rank)
        self.fields = cases.arrays(self.model.problem, 16)
        self.model.predict(self.fields[0])

    def run(self, count: int, executor: Executor | None = None, bound: bool = False) -> float:
        """Return the wall-clock seconds for `count` fields."""
        start = time.perf_counter()
        deque(self.model.map(islice(cycle(self.fields), count), executor, bound=bound), maxlen=0)
        return time.perf_counter() - start


class Map(_Stream):
    def time_thousand_fields(self) -> None:
        self.run(1000)

    def peakmem_thousand_fields(self) -> None:
        self.run(1000)


class LargeStream(_Stream):
    nodes, rank = 33, 24

    @tracked("ratio")
    def track_memory_growth(self) -> float:
        """The peak memory of the calling process after 100,000 fields on two workers, over that after 5,000."""
        with ProcessPoolExecutor(2) as pool:
            self.run(5000, pool)
            before = peak_resident()
            self.run(100_000, pool)
        return peak_resident() / before


WORKS = ["samples", "arrays with bounds", "arrays", "list of arrays"]
"""All but the last come from an iterator."""
ROUNDS = 7
SETTLING, TIMED = 2.0, 1.5
"""Seconds for which a stream runs before it is timed, and for which it is timed."""


def _pace(stream: Iterator[object], seconds: float) -> float:
    """Take from a long stream for about `seconds`, and return the wall-clock time for each item."""
    start, count = time.perf_counter(), 0
    while (elapsed := time.perf_counter() - start) < seconds:
        next(stream)
        count += 1
    return elapsed / count


@contextmanager
def _cluster(workers: int) -> Iterator[Executor]:
    from distributed import Client, LocalCluster

    places = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=workers, threads_per_worker=1, **places) as cluster, Client(cluster) as client:
        yield client.get_executor()


EXECUTORS = {
    "processes": ProcessPoolExecutor,
    "threads": ThreadPoolExecutor,
    "dask": _cluster,
    "none": lambda _: nullcontext(),
}


class LargeWorkers(_Stream):
    """Workers that already hold the model. On two cores, the calling process takes its time from the two workers."""

    params = (WORKS, list(EXECUTORS))
    param_names = ("work", "executor")
    nodes = 257

    def setup(self, work: str, executor: str) -> None:
        if executor == "dask":
            require("distributed")
        super().setup()
        if work == "samples":
            self.fields = list(map(self.model.problem.sample, range(16)))

    def seconds(self, work: str, executor: str, workers: int) -> float:
        """Return the wall-clock time for each field of a long stream."""
        with EXECUTORS[executor](workers) as pool:
            self.run(20, pool, "bounds" in work)
            stream = self.model.map(
                self.fields * 6250 if "list" in work else cycle(self.fields), pool, bound="bounds" in work
            )
            with closing(stream):
                _pace(stream, SETTLING)
                return _pace(stream, TIMED)

    @tracked("ratio")
    def track_two_against_one(self, work: str, executor: str) -> float:
        """The two take turns, since the speed of a shared machine drifts by more than the margin."""
        return median(self.seconds(work, executor, 2) / self.seconds(work, executor, 1) for _ in range(ROUNDS))

    @tracked("Y")
    def track_two_workers(self, work: str, executor: str) -> float:
        """The ratio alone would also improve with a slower worker."""
        return median(self.seconds(work, executor, 2) for _ in range(3)) / unit()
