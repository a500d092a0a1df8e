"""What runs on a worker: it keeps the jobs that it was sent, and answers batches."""

import os
import pickle
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ino_tensor.errors import InputError
from ino_tensor.model.allocator import keeping_freed_memory
from ino_tensor.model.batches import LOANS, Place, array_at
from ino_tensor.model.spool import Parcel, Spool, load

JOBS_KEPT = 4
CLOSING_SECONDS = 0.5

Job = Callable[[Any], Any]
Reply = tuple[Iterable[Any], float]  # a result or an error for each item, and the seconds that they took


_jobs: dict[str, Job] = {}
_spools: dict[Path, Spool] = {}
_lock = threading.Lock()


@dataclass(frozen=True, eq=False, repr=False)
class Task:
    """A batch for a named job. One opaque object, because dask would search a list argument item by item."""

    name: str
    pickled: bytes | None
    batch: list[Any]

    def __call__(self) -> Reply | None:
        if self.pickled is not None:
            install(self.name, self.pickled)
        with _lock:
            job = _jobs.get(self.name)
        with keeping_freed_memory():
            return None if job is None else answer(job, self.batch)


def install(name: str, pickled: bytes) -> None:
    with _lock:
        _jobs[name] = _jobs.pop(name) if name in _jobs else pickle.loads(pickled)
        while len(_jobs) > JOBS_KEPT:
            del _jobs[next(iter(_jobs))]


def answer_file(
    name: str, job_file: Path, batch_file: Path, listed: Parcel, places: dict[int, Place], end: int
) -> tuple[list[Parcel], float]:
    """Answer a sealed `FileBatch`. Return where the results lie, and the seconds that they took.

    One result is in memory at a time, so it stays in the cache, and the next one reuses its pages.
    """
    if name not in _jobs:
        from threadpoolctl import threadpool_limits

        install(name, job_file.read_bytes())
        threadpool_limits(1)  # the pool already has a process for each core
    job, spool, parcels, begun = _jobs[name], _spool(batch_file), [], time.perf_counter()
    spool.end, memory = end, spool.memory().data.toreadonly()
    for position, item in enumerate(load(memory, listed, copy=True)):
        parcels.append(spool.dump(attempt(job, array_at(memory, places[position]) if position in places else item)))
    return parcels, time.perf_counter() - begun


def _spool(path: Path) -> Spool:
    """Keep each file mapped for as long as it exists: the page faults of a new mapping cost more than a query."""
    if not LOANS:
        return Spool(path)
    with _lock:
        if not _spools:
            threading.Thread(target=_watch_files, name="ino-tensor files", daemon=True).start()
        if path not in _spools:
            _close_removed()  # each holds a descriptor, and a loop of short streams outruns the watcher
            _spools[path] = Spool(path)
        return _spools[path]


def _close_removed() -> None:
    for path in [path for path in _spools if not os.path.exists(path)]:
        del _spools[path]


def _watch_files() -> None:
    while True:
        time.sleep(CLOSING_SECONDS)
        with _lock:
            _close_removed()
            if not _spools:
                return


def answer(job: Job, batch: Iterable[Any]) -> Reply:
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
