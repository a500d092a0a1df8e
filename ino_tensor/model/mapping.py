"""Answer a stream of fields on any `concurrent.futures.Executor`: lazily, in order, and in flat memory.

A query takes about as long as sending its result, so the design is about what travels. The job, which holds the
model, reaches a worker once and stays there. Items go in batches, and only a few batches are ever in flight.
"""

import hashlib
import math
import mmap
import os
import pickle
import tempfile
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ino_tensor.errors import InoError, InputError, require_choice

if TYPE_CHECKING:
    from ino_tensor.model.model import Model
    from ino_tensor.model.prediction import Prediction

BATCH_SECONDS = 0.1
BATCH_BYTES = 8 * 2**20
BATCH_ITEMS = 256
BATCHES_PER_WORKER = 3
JOBS_KEPT = 4

Job = Callable[[Any], Any]
Reply = tuple[list[Any], float]  # a result or an error for each item, and the seconds that they took


def map_fields(
    model: "Model",
    fields: Iterable[Any],
    executor: Any = None,
    errors: str = "raise",
    *,
    bound: bool = False,
    **options: Any,
) -> "Iterator[Prediction | Exception]":
    """Yield `model.predict(field, **options)` for each field. With `bound`, the workers compute the bounds too."""
    from ino_tensor.model.prediction import Prediction

    require_choice("errors", errors, ("raise", "return"))
    if not isinstance(fields, Iterable):
        raise InputError(f"fields is a {type(fields).__name__}. Pass a list or a generator, or call predict.")
    largest = min(BATCH_ITEMS, max(1, BATCH_BYTES // (8 * math.prod(model.problem.grid.nodes))))
    pairs = map_ordered(partial(_predict, model, options, bound), map(_snapshot, fields), executor, largest)

    def predictions() -> "Iterator[Prediction | Exception]":
        with closing(pairs):
            for position, (field, result) in enumerate(pairs):
                if not isinstance(result, Exception):
                    yield Prediction.attach(result, model.problem, field)
                    continue
                result.add_note(f"This was the field at position {position}.")
                if errors == "raise":
                    raise result
                yield result

    return predictions()


def _predict(model: "Model", options: dict[str, Any], bound: bool, field: Any) -> Any:
    prediction = model.predict(field, **options)
    if bound:
        _ = prediction.bound
    return prediction.detached()


def _snapshot(field: Any) -> Any:
    """A generator may refill one array, while the earlier fields still wait for a worker."""
    return field.copy() if isinstance(field, np.ndarray) else field


def map_ordered(
    job: Job, items: Iterable[Any], executor: Any = None, largest: int = BATCH_ITEMS
) -> Generator[tuple[Any, Any], None, None]:
    """Yield (item, job(item)) in order, with the error in place of the result where the job raised one.

    `executor` is None, an Executor or a dask Client. A batch holds at most `largest` items.
    """
    if executor is None:
        return ((item, _attempt(job, item)) for item in items)
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor()
    if not callable(getattr(executor, "submit", None)):
        raise InputError(f"executor is {executor!r}. Pass a concurrent.futures.Executor or a dask Client.")
    return _stream(job, iter(items), executor, largest)


def _stream(job: Job, items: Iterator[Any], executor: Executor, largest: int) -> Generator[tuple[Any, Any], None, None]:
    flying: deque[tuple[list[Any], Future]] = deque()
    size, ended = 1, None
    with closing(_route(job, executor)) as route:
        try:
            while flying or ended is None:
                while ended is None and len(flying) < BATCHES_PER_WORKER * route.workers:
                    batch, ended = _take(items, size)
                    if batch:
                        flying.append((batch, route.send(batch)))
                if flying:
                    batch, future = flying.popleft()
                    results, seconds = _collect(route, batch, future)
                    size = max(1, min(largest, 4 * size, int(BATCH_SECONDS * len(batch) / (seconds + 1e-9))))
                    yield from zip(batch, results, strict=True)
        finally:
            for _, future in flying:
                future.cancel()
    if not isinstance(ended, StopIteration):
        raise ended


def _take(items: Iterator[Any], count: int) -> tuple[list[Any], Exception | None]:
    """Return up to `count` items and what ended them, so that a failing source costs none of its earlier items."""
    batch: list[Any] = []
    held = 0
    try:
        while len(batch) < count and held < BATCH_BYTES:
            batch.append(next(items))
            held += getattr(batch[-1], "nbytes", 0)
    except Exception as error:
        return batch, error
    return batch, None


def _collect(route: "_Route", batch: list[Any], future: Future) -> Reply:
    """Wait for a batch. If it failed as a whole, send its items one by one, so that only the culprit is lost."""
    try:
        return route.receive(future) or _collect(route, batch, route.send(batch, with_job=True))
    except CancelledError:
        raise InoError("The executor was shut down with work in flight. Keep it open until the end.") from None
    except BrokenExecutor:
        route.give_up()
        return _answer(route.job, batch)
    except Exception as error:
        if len(batch) > 1:
            replies = [_collect(route, [item], route.send([item])) for item in batch]
            return [results[0] for results, _ in replies], sum(seconds for _, seconds in replies)
        reason = f"{type(error).__name__}: {error}"
        return [InputError(f"No worker could take this field ({reason}). Pass it as an array.")], 0.0


class _Route:
    """The way to workers that share this process's memory: nothing travels."""

    def __init__(self, job: Job, executor: Executor) -> None:
        self.job, self.executor, self.broken = job, executor, False
        self.workers = getattr(executor, "_max_workers", None) or os.cpu_count() or 1

    def send(self, batch: list[Any], with_job: bool = False) -> Future:
        """Submit a batch. Whatever goes wrong is left in the future, to be met in its turn."""
        try:
            return self._submit(batch, with_job)
        except Exception as error:
            failed: Future = Future()
            closed = isinstance(error, RuntimeError) and not isinstance(error, BrokenExecutor)
            failed.set_exception(CancelledError() if closed else error)
            return failed

    def receive(self, future: Future) -> Reply | None:
        """Return the reply, or None if the worker lacks the job."""
        return future.result()

    def give_up(self) -> None:
        if not self.broken:
            message = "A worker ended and broke the pool. This process answers the rest."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        self.broken = True

    def close(self) -> None:
        pass

    def _submit(self, batch: list[Any], with_job: bool) -> Future:
        return self.executor.submit(_answer, self.job, batch)


class _RemoteRoute(_Route):
    """The way to workers anywhere. Tasks name the job; a worker that lacks it says so, and is sent it."""

    def __init__(self, job: Job, executor: Executor) -> None:
        super().__init__(job, executor)
        self.pickled = pickle.dumps(job, protocol=5)
        self.name = hashlib.sha256(self.pickled).hexdigest()
        self.unserved = self.workers

    def _submit(self, batch: list[Any], with_job: bool) -> Future:
        self.unserved -= 1
        return self.executor.submit(_Task(self.name, self.pickled if with_job or self.unserved >= 0 else None, batch))


class _DaskRoute(_RemoteRoute):
    """dask can reach every present worker directly. Those that join later ask, as on any executor."""

    executor: Any

    def __init__(self, job: Job, executor: Any) -> None:
        super().__init__(job, executor)
        self.workers = sum(executor._client.nthreads().values()) or self.workers
        executor._client.run(_install, self.name, self.pickled, on_error="ignore")

    def _submit(self, batch: list[Any], with_job: bool) -> Future:
        if self.executor._client.status != "running":
            raise RuntimeError("the client is closed")
        return self.executor.submit(_Task(self.name, self.pickled if with_job else None, batch), pure=False)


class _FileRoute(_Route):
    """The way to processes on this machine: a few files, overwritten in place so that they stay in the page cache.

    A pool's own pipe moves 64 kB at a time through two threads of this process, which then limits the throughput.
    """

    def __init__(self, job: Job, executor: Executor) -> None:
        super().__init__(job, executor)
        self.folder = tempfile.TemporaryDirectory(prefix="ino-tensor-", ignore_cleanup_errors=True)
        self.job_file = Path(self.folder.name, "job")
        self.job_file.write_bytes(pickled := pickle.dumps(job, protocol=5))
        self.name = hashlib.sha256(pickled).hexdigest()
        self.free: list[Path] = []
        self.taken: dict[Future, Path] = {}
        self.mapped: dict[Path, mmap.mmap] = {}

    def receive(self, future: Future) -> Reply | None:
        try:
            return _get(future.result())
        finally:
            if future in self.taken:
                self.free.append(self.taken.pop(future))

    def close(self) -> None:
        for view in self.mapped.values():
            view.close()
        self.folder.cleanup()

    def _fill(self, path: Path, batch: list[Any]) -> None:
        """Write through a mapping, at half the cost. Only plain writes grow the file, so a full disk is an error."""
        try:
            self.mapped[path].seek(0)
            pickle.dump(batch, self.mapped[path], protocol=5)
        except (KeyError, ValueError):
            _put(path, batch)
            with path.open("r+b") as stream:
                self.mapped[path] = mmap.mmap(stream.fileno(), 0)

    def _submit(self, batch: list[Any], with_job: bool) -> Future:
        if not self.free:
            self.free.append(Path(self.folder.name, str(len(self.taken))))
            self.free[-1].touch()
        self._fill(self.free[-1], batch)
        future = self.executor.submit(_answer_file, self.name, self.job_file, self.free[-1])
        self.taken[future] = self.free.pop()
        return future


def _route(job: Job, executor: Executor) -> _Route:
    if isinstance(executor, ThreadPoolExecutor):
        return _Route(job, executor)
    if isinstance(executor, ProcessPoolExecutor):
        return _FileRoute(job, executor)
    if type(executor).__module__ == "distributed.cfexecutor":
        return _DaskRoute(job, executor)
    return _RemoteRoute(job, executor)


def _put(path: Path, content: Any) -> None:
    with path.open("r+b") as stream:
        pickle.dump(content, stream, protocol=5)


def _get(path: Path) -> Any:
    with path.open("rb") as stream:
        return pickle.load(stream)


# What follows runs on the workers.

_jobs: dict[str, Job] = {}
_jobs_lock = threading.Lock()


@dataclass(frozen=True, eq=False, repr=False)
class _Task:
    """A batch for a named job. One opaque object, because dask would search a list argument item by item."""

    name: str
    pickled: bytes | None
    batch: list[Any]

    def __call__(self) -> Reply | None:
        if self.pickled is not None:
            _install(self.name, self.pickled)
        with _jobs_lock:
            job = _jobs.get(self.name)
        return None if job is None else _answer(job, self.batch)


def _install(name: str, pickled: bytes) -> None:
    with _jobs_lock:
        _jobs[name] = _jobs.pop(name) if name in _jobs else pickle.loads(pickled)
        while len(_jobs) > JOBS_KEPT:
            del _jobs[next(iter(_jobs))]


def _answer_file(name: str, job_file: Path, batch_file: Path) -> Path:
    if name not in _jobs:
        from threadpoolctl import threadpool_limits

        _install(name, job_file.read_bytes())
        threadpool_limits(1)  # the pool already has a process for each core
    _put(batch_file, _answer(_jobs[name], _get(batch_file)))
    return batch_file


def _answer(job: Job, batch: list[Any]) -> Reply:
    start = time.perf_counter()
    return [_attempt(job, item) for item in batch], time.perf_counter() - start


def _attempt(job: Job, item: Any) -> Any:
    try:
        return job(item)
    except Exception as error:
        return error
