"""model.map, in this process and on pools of processes."""

import time
from collections import deque
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from itertools import cycle, islice

import ino_tensor as ino

from . import cases
from .measure import peak_resident, tracked, unit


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


COUNTS = {"samples": 2000, "arrays with bounds": 300, "arrays": 10_000}
"""For each kind of work, the fields that take one worker a few seconds."""


class LargeWorkers(_Stream):
    """Pools of processes that already hold the model. On two cores, the calling process takes from the two workers."""

    params = tuple(COUNTS)
    param_names = ("work",)
    nodes = 257

    def setup(self, work: str) -> None:
        super().setup()
        if work == "samples":
            self.fields = list(map(self.model.problem.sample, range(16)))

    def _seconds(self, work: str, workers: int) -> float:
        with ProcessPoolExecutor(workers) as pool:
            run = partial(self.run, executor=pool, bound="bounds" in work)
            run(COUNTS[work] // 10)
            return min(run(COUNTS[work]) for _ in range(2)) / COUNTS[work]

    @tracked("ratio")
    def track_two_against_one(self, work: str) -> float:
        """The wall-clock time of two workers over that of one."""
        return self._seconds(work, 2) / self._seconds(work, 1)

    @tracked("Y")
    def track_two_workers(self, work: str) -> float:
        """The wall-clock time for each field, since the ratio alone would also improve with a slower worker."""
        return self._seconds(work, 2) / unit()
