"""What runs on a worker: it keeps the jobs that it was sent, and answers batches."""

import pickle
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ino_tensor.errors import InputError
from ino_tensor.model.allocator import keeping_freed_memory
from ino_tensor.model.batches import InFile

JOBS_KEPT = 4

Job = Callable[[Any], Any]
Reply = tuple[Iterable[Any], float]  # a result or an error for each item, and the seconds that they took


_jobs: dict[str, Job] = {}
_jobs_lock = threading.Lock()


@dataclass(frozen=True, eq=False, repr=False)
class Task:
    """A batch for a named job. One opaque object, because dask would search a list argument item by item."""

    name: str
    pickled: bytes | None
    batch: list[Any]

    def __call__(self) -> Reply | None:
        if self.pickled is not None:
            install(self.name, self.pickled)
        with _jobs_lock:
            job = _jobs.get(self.name)
        with keeping_freed_memory():
            return None if job is None else answer(job, self.batch)


def install(name: str, pickled: bytes) -> None:
    with _jobs_lock:
        _jobs[name] = _jobs.pop(name) if name in _jobs else pickle.loads(pickled)
        while len(_jobs) > JOBS_KEPT:
            del _jobs[next(iter(_jobs))]


def answer_file(name: str, job_file: Path, batch_file: Path, start: int, stop: int) -> tuple[list[int], float]:
    """Answer the list between `start` and `stop` of a `FileBatch`. Return the edges of the results, and the seconds.

    One array is in memory at a time, so it stays in the cache, and the next one reuses its pages.
    """
    if name not in _jobs:
        from threadpoolctl import threadpool_limits

        install(name, job_file.read_bytes())
        threadpool_limits(1)  # the pool already has a process for each core
    job, edges, begun = _jobs[name], [stop], time.perf_counter()
    with batch_file.open("rb") as arrays, batch_file.open("r+b") as results:
        results.seek(start)
        items = pickle.load(results)
        results.seek(stop)
        for item in items:
            pickle.dump(attempt(job, pickle.load(arrays) if item is InFile else item), results, protocol=5)
            edges.append(results.tell())
    return edges, time.perf_counter() - begun


def answer(job: Job, batch: list[Any]) -> Reply:
    start = time.perf_counter()
    return [attempt(job, item) for item in batch], time.perf_counter() - start


def attempt(job: Job, item: Any) -> Any:
    try:
        return job(item)
    except Exception as error:
        return error


def undelivered(error: Exception) -> InputError:
    """Return what stands in the place of a result when its item, or the result itself, cannot travel."""
    return InputError(f"No worker could take this field ({type(error).__name__}: {error}). Pass it as an array.")
