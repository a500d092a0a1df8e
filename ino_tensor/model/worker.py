"""What runs on a worker: it keeps the jobs that it was sent, and answers batches."""

import pickle
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

JOBS_KEPT = 4

Job = Callable[[Any], Any]
Reply = tuple[list[Any], float]  # a result or an error for each item, and the seconds that they took


def put(path: Path, content: Any) -> None:
    with path.open("r+b") as stream:
        pickle.dump(content, stream, protocol=5)


def get(path: Path) -> Any:
    with path.open("rb") as stream:
        return pickle.load(stream)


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
        return None if job is None else answer(job, self.batch)


def install(name: str, pickled: bytes) -> None:
    with _jobs_lock:
        _jobs[name] = _jobs.pop(name) if name in _jobs else pickle.loads(pickled)
        while len(_jobs) > JOBS_KEPT:
            del _jobs[next(iter(_jobs))]


def answer_file(name: str, job_file: Path, batch_file: Path) -> Path:
    if name not in _jobs:
        from threadpoolctl import threadpool_limits

        install(name, job_file.read_bytes())
        threadpool_limits(1)  # the pool already has a process for each core
    put(batch_file, answer(_jobs[name], get(batch_file)))
    return batch_file


def answer(job: Job, batch: list[Any]) -> Reply:
    start = time.perf_counter()
    return [attempt(job, item) for item in batch], time.perf_counter() - start


def attempt(job: Job, item: Any) -> Any:
    try:
        return job(item)
    except Exception as error:
        return error
