"""How a job and its batches reach the workers of each kind of executor."""

import hashlib
import mmap
import os
import pickle
import tempfile
import warnings
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from ino_tensor.model.worker import Job, Reply, Task, answer, answer_file, get, install, put


class Route:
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
        return self.executor.submit(answer, self.job, batch)


class _RemoteRoute(Route):
    """The way to workers anywhere. Tasks name the job; a worker that lacks it says so, and is sent it."""

    def __init__(self, job: Job, executor: Executor) -> None:
        super().__init__(job, executor)
        self.pickled = pickle.dumps(job, protocol=5)
        self.name = hashlib.sha256(self.pickled).hexdigest()
        self.unserved = self.workers

    def _submit(self, batch: list[Any], with_job: bool) -> Future:
        self.unserved -= 1
        return self.executor.submit(Task(self.name, self.pickled if with_job or self.unserved >= 0 else None, batch))


class _DaskRoute(_RemoteRoute):
    """dask can reach every present worker directly. Those that join later ask, as on any executor."""

    executor: Any

    def __init__(self, job: Job, executor: Any) -> None:
        super().__init__(job, executor)
        self.workers = sum(executor._client.nthreads().values()) or self.workers
        executor._client.run(install, self.name, self.pickled, on_error="ignore")

    def _submit(self, batch: list[Any], with_job: bool) -> Future:
        if self.executor._client.status != "running":
            raise RuntimeError("the client is closed")
        return self.executor.submit(Task(self.name, self.pickled if with_job else None, batch), pure=False)


class _FileRoute(Route):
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
            return get(future.result())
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
            put(path, batch)
            with path.open("r+b") as stream:
                self.mapped[path] = mmap.mmap(stream.fileno(), 0)

    def _submit(self, batch: list[Any], with_job: bool) -> Future:
        if not self.free:
            self.free.append(Path(self.folder.name, str(len(self.taken))))
            self.free[-1].touch()
        self._fill(self.free[-1], batch)
        future = self.executor.submit(answer_file, self.name, self.job_file, self.free[-1])
        self.taken[future] = self.free.pop()
        return future


def route_to(job: Job, executor: Executor) -> Route:
    if isinstance(executor, ThreadPoolExecutor):
        return Route(job, executor)
    if isinstance(executor, ProcessPoolExecutor):
        return _FileRoute(job, executor)
    if type(executor).__module__ == "distributed.cfexecutor":
        return _DaskRoute(job, executor)
    return _RemoteRoute(job, executor)
