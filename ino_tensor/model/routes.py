"""How a job and its batches reach the workers of each kind of executor."""

import hashlib
import itertools
import os
import pickle
import shutil
import tempfile
import warnings
from abc import ABC, abstractmethod
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

from ino_tensor.model.allocator import expect_large_frees
from ino_tensor.model.batches import LOANS, Batch, FileBatch, LateBatch
from ino_tensor.model.spool import Parcel
from ino_tensor.model.worker import Job, Reply, Task, answer, answer_file, install, undelivered


class Route(ABC):
    """The way to the workers of one executor, for one job."""

    capacity = 16 * 2**20
    """A batch is full when its items and their results have this many bytes."""
    depth = 3
    """Batches in flight for each worker."""

    def __init__(self, job: Job, executor: Executor) -> None:
        self.job, self.executor, self.broken = job, executor, False
        self.workers = getattr(executor, "_max_workers", None) or os.cpu_count() or 1

    def batch(self) -> Batch:
        """Return an empty batch."""
        return Batch()

    def send(self, batch: Batch, with_job: bool = False) -> Future:
        """Submit a batch. Whatever goes wrong is left in the future, to be met in its turn."""
        try:
            return self._submit(batch, with_job)
        except Exception as error:
            failed: Future = Future()
            closed = isinstance(error, RuntimeError) and not isinstance(error, BrokenExecutor)
            failed.set_exception(CancelledError() if closed else error)
            return failed

    def receive(self, batch: Batch, future: Future) -> Reply | None:
        """Return the reply, or None if the worker lacks the job."""
        return future.result()

    def give_up(self) -> None:
        if not self.broken:
            message = "A worker ended and broke the pool. This process answers the rest."
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        self.broken = True

    def close(self) -> None:  # noqa: B027 (most routes hold nothing)
        pass

    @abstractmethod
    def _submit(self, batch: Batch, with_job: bool) -> Future: ...


class _ThreadRoute(Route):
    """The way to workers that share this process's memory: nothing travels."""

    depth = 2

    def __init__(self, job: Job, executor: Executor, complete: bool) -> None:
        super().__init__(job, executor)
        self.complete = complete
        expect_large_frees()

    def batch(self) -> Batch:
        return LateBatch() if self.complete else Batch()

    def _submit(self, batch: Batch, with_job: bool) -> Future:
        items = batch.snapshots() if isinstance(batch, LateBatch) else batch.items
        return self.executor.submit(answer, self.job, items)


class _RemoteRoute(Route):
    """The way to workers anywhere. Tasks name the job; a worker that lacks it says so, and is sent it."""

    def __init__(self, job: Job, executor: Executor) -> None:
        super().__init__(job, executor)
        self.pickled = pickle.dumps(job, protocol=5)
        self.name = hashlib.sha256(self.pickled).hexdigest()
        self.unserved = self.workers

    def _submit(self, batch: Batch, with_job: bool) -> Future:
        self.unserved -= 1
        pickled = self.pickled if with_job or self.unserved >= 0 else None
        return self.executor.submit(Task(self.name, pickled, batch.items))


class _DaskRoute(_RemoteRoute):
    """dask can reach every present worker directly. Those that join later ask, as on any executor."""

    executor: Any

    def __init__(self, job: Job, executor: Any) -> None:
        super().__init__(job, executor)
        self.workers = sum(executor._client.nthreads().values()) or self.workers
        executor._client.run(install, self.name, self.pickled, on_error="ignore")

    def _submit(self, batch: Batch, with_job: bool) -> Future:
        if self.executor._client.status != "running":
            raise RuntimeError("the client is closed")
        return self.executor.submit(Task(self.name, self.pickled if with_job else None, batch.items), pure=False)


class _FileRoute(Route):
    """The way to processes on this machine: a few files, overwritten in place so that they stay in the page cache.

    A pool's own pipe moves 64 kB at a time through two threads of this process, which then limits the throughput.
    Each task costs those threads most of a millisecond, so batches are large, unless the disk is nearly full.
    A file's first use costs a page fault for each page, so the largest batches wait until a stream has proved long.
    """

    capacity, depth = 32 * 2**20, 2
    long_stream = 64
    """After this many batches, the capacity doubles."""

    def __init__(self, job: Job, executor: Executor) -> None:
        super().__init__(job, executor)
        self.folder = tempfile.TemporaryDirectory(prefix="ino-tensor-", ignore_cleanup_errors=True)
        self.job_file = Path(self.folder.name, "job")
        self.job_file.write_bytes(pickled := pickle.dumps(job, protocol=5))
        self.name = hashlib.sha256(pickled).hexdigest()
        self.files, self.names = list[FileBatch](), itertools.count()
        self.largest, self.batches = 2 * self.capacity, itertools.count()
        if free := shutil.disk_usage(self.folder.name).free:  # some file systems report no sizes
            self.largest = min(self.largest, 1 + free // 2 // (self.depth * self.workers + 1 + LOANS))
        self.capacity = min(self.capacity, self.largest)

    def batch(self) -> Batch:
        if self.broken:  # a worker that is not yet ended may still write to its file
            return Batch()
        if next(self.batches) == self.long_stream:
            self.capacity = self.largest
        for file in [file for file in self.files if file.forked and not file.items]:
            self.files.remove(file)
            file.spool.path.unlink()
        for file in self.files:
            if not file.items and not file.lent:
                file.spool.memory()  # it may have grown
                return file
        self.files.append(FileBatch(Path(self.folder.name, str(next(self.names)))))
        return self.files[-1]

    def _submit(self, batch: Batch, with_job: bool) -> Future:
        if not isinstance(batch, FileBatch):
            raise BrokenExecutor
        return self.executor.submit(answer_file, self.name, self.job_file, batch.spool.path, *batch.seal())

    def receive(self, batch: Any, future: Future) -> Reply:
        """Each result is read in its turn, so that a copy takes the pages that the one before has left."""
        parcels, seconds = future.result()
        reader = batch.reader()

        def read(parcel: Parcel) -> Any:
            try:
                return reader(parcel)
            except Exception as error:
                return undelivered(error)

        return map(read, parcels), seconds

    def close(self) -> None:
        while self.files:
            self.files.pop().release()
        self.folder.cleanup()


def route_to(job: Job, executor: Executor, complete: bool) -> Route:
    """Return the route for an executor. `complete` says that all the items exist already, as those of a list do."""
    if isinstance(executor, ThreadPoolExecutor):
        return _ThreadRoute(job, executor, complete)
    if isinstance(executor, ProcessPoolExecutor):
        return _FileRoute(job, executor)
    if type(executor).__module__ == "distributed.cfexecutor":
        return _DaskRoute(job, executor)
    return _RemoteRoute(job, executor)
