"""The items of one task, held until their results are handed on: in memory, or in a file that workers can read."""

import mmap
import os
import pickle
import threading
import weakref
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np


class InFile:
    """Stands for an array in the list of a `FileBatch`."""


def snapshot(item: Any) -> Any:
    """Copy an array: a generator may refill it while the earlier items still wait for a worker."""
    return item.copy() if isinstance(item, np.ndarray) else item


class Stored:
    """An array that stays in a batch's file until it is asked for, which it seldom is."""

    def __init__(self, read: Callable[[], Any]) -> None:
        self._read: Callable[[], Any] | None = read
        self._lock = threading.Lock()

    def fetch(self) -> Any:
        if self._read is not None:  # a forked child may have inherited the lock closed
            with self._lock:
                if self._read is not None:
                    self._value, self._read = self._read(), None
        return self._value


def fetched(item: Any) -> Any:
    """Return an item itself, whether or not it is `Stored`."""
    return item.fetch() if isinstance(item, Stored) else item


class Batch:
    """Items in memory."""

    def __init__(self) -> None:
        self.items: list[Any] = []
        self.nbytes = 0

    def add(self, item: Any) -> None:
        self.items.append(self._held(item))
        self.nbytes += getattr(item, "nbytes", 0)

    def _held(self, item: Any) -> Any:
        return snapshot(item)

    def release(self) -> None:
        """Let go of the items, once their results are handed on."""
        self.items, self.nbytes = [], 0


class FileBatch(Batch):
    """A file of pickles: each array as it comes, then the list of all items, then a worker's results one by one.

    It is filled many times, so it stays in the page cache, and a mapping reaches it at half the cost of plain calls.
    Only plain writes make it grow, so that a full disk is an error and not a crash.
    """

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.path, self._end = path, 0
        path.write_bytes(b"\0")
        self._map = self._mapped()
        _FILES.add(self)

    def _mapped(self) -> mmap.mmap:
        with self.path.open("r+b") as stream:
            return mmap.mmap(stream.fileno(), 0)

    def _held(self, item: Any) -> Any:
        if not isinstance(item, np.ndarray) or item.dtype.hasobject:
            return snapshot(item)
        try:
            start, self._end = self._end, self._write(item)
        except Exception:  # it is tried again with the list, where a failure costs this item alone
            return snapshot(item)
        return Stored(partial(self.read, start, self._end))

    def seal(self) -> tuple[int, int]:
        """Write the list of the items, with `InFile` in the place of each array. Return where it lies."""
        return self._end, self._write([InFile if isinstance(item, Stored) else item for item in self.items])

    def _write(self, item: Any) -> int:
        try:
            self._map.seek(self._end)
            pickle.dump(item, self._map, protocol=5)
            return self._map.tell()
        except ValueError:  # past the end of the mapping
            with self.path.open("r+b") as stream:
                stream.seek(self._end)
                pickle.dump(item, stream, protocol=5)
                return stream.tell()

    def read(self, start: int, stop: int) -> Any:
        """Return a copy of what is pickled between two places of the file."""
        if stop > len(self._map):
            self._map = self._mapped()
        return pickle.loads(memoryview(self._map)[start:stop])

    def release(self) -> None:
        """Fetch the arrays that someone still holds, since the file is about to be overwritten."""
        stored = [weakref.ref(item) for item in self.items if isinstance(item, Stored)]
        super().release()
        for reference in stored:
            fetched(reference())
        self._end = 0


def _fetch_all() -> None:
    """A forked child shares the mappings, which this process goes on to overwrite."""
    for batch in list(_FILES):
        for item in list(batch.items):
            fetched(item)


_FILES: weakref.WeakSet[FileBatch] = weakref.WeakSet()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_fetch_all)
