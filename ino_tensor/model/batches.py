"""The items of one task, held until their results are handed on: in memory, or in a file that workers can read."""

import os
import threading
import weakref
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ino_tensor.model.spool import Parcel, Spool, is_plain, load

LOANS = 4 if os.name == "posix" else 0
"""How many files of this process results may be views of. Windows cannot remove a file that is mapped."""

Place = tuple[tuple[int, ...], str, int]  # the shape of an array, its dtype, and where it starts


def snapshot(item: Any) -> Any:
    """Copy an array of any library: a generator may refill it while the earlier items still wait for a worker."""
    if isinstance(item, list):
        return list(map(snapshot, item))
    if hasattr(item, "__array__") and (copy := getattr(item, "clone", None) or getattr(item, "copy", None)):
        return copy()
    return item


def bytes_in(item: Any) -> int:
    """Return about how large the values of an item are: an array, a field that holds one, or nested rows."""
    if isinstance(item, list | tuple):
        return len(item) * (bytes_in(item[0]) or 8) if item else 0
    return getattr(item, "nbytes", 0) or getattr(getattr(item, "array", None), "nbytes", 0)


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
        self.nbytes += bytes_in(item)

    def _held(self, item: Any) -> Any:
        return snapshot(item)

    def release(self) -> None:
        """Let go of the items, once their results are handed on."""
        self.items, self.nbytes = [], 0


class LateBatch(Batch):
    """Items that no generator can refill, for a thread to copy: each is then in its cache, and the caller is free."""

    def _held(self, item: Any) -> Any:
        return item

    def snapshots(self) -> Iterator[Any]:
        """Replace each item by its snapshot as it is asked for."""
        for position, item in enumerate(items := self.items):
            items[position] = snapshot(item)
            yield items[position]


class FileBatch(Batch):
    """A `Spool` of each plain array as it comes, then the list of the other items, then a worker's results.

    Large results are lent: they are views of the file, which is not filled again until the last of them is gone.
    """

    def __init__(self, path: Path) -> None:
        super().__init__()
        path.touch(exist_ok=False)
        self.spool, self.places = Spool(path), dict[int, Place]()
        self.forked = False
        self._loan: Callable[[], Any] = lambda: None
        _FILES.add(self)

    @property
    def lent(self) -> bool:
        return self._loan() is not None

    def _held(self, item: Any) -> Any:
        if not is_plain(item):
            return snapshot(item)
        try:
            start, stop = self.spool.put(item.ravel())
        except OSError:  # it is tried again with the list, where a failure costs this item alone
            return snapshot(item)
        self.places[len(self.items)] = place = item.shape, item.dtype.str, start
        return Stored(partial(self._copy, place, stop))

    def _copy(self, place: Place, stop: int) -> np.ndarray:
        return array_at(self.spool.memory(stop).data, place).copy()

    def seal(self) -> tuple[Parcel, dict[int, Place], int]:
        """Write the list of the items. Return it, the arrays that belong in its gaps, and where results may start."""
        start = self.spool.end
        parcel = self.spool.dump([None if isinstance(item, Stored) else item for item in self.items])
        end, self.spool.end = self.spool.end, start
        return parcel, self.places, end

    def reader(self) -> Callable[[Parcel], Any]:
        """Return what reads a result: as a view, unless too many files are kept by the results of earlier batches."""
        if len(_LOANS) >= LOANS:
            return partial(load, self.spool.memory().data, copy=True)
        loan = self.spool.memory().view()  # every view keeps it alive
        _LOANS[id(loan)], self._loan = loan, weakref.ref(loan)
        return partial(load, loan.data, copy=False)

    def release(self) -> None:
        """Fetch the arrays that someone still holds, since the file is about to be overwritten."""
        stored = [weakref.ref(item) for item in self.items if isinstance(item, Stored)]
        super().release()
        for reference in stored:
            fetched(reference())
        self.spool.end, self.places = 0, {}


def array_at(memory: memoryview, place: Place) -> np.ndarray:
    """Return a view of an array in a spool's `memory`."""
    shape, dtype, start = place
    return np.ndarray(shape, dtype, memory, start)


def _before_fork() -> None:
    """A forked child shares the mappings, and there is no telling when it is done with what it has of them."""
    for batch in list(_FILES):
        batch.forked |= batch.lent
        for item in list(batch.items):
            fetched(item)


_FILES: weakref.WeakSet[FileBatch] = weakref.WeakSet()
_LOANS: weakref.WeakValueDictionary[int, np.ndarray] = weakref.WeakValueDictionary()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork)
