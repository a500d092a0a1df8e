"""A file through which two processes of one machine hand each other objects, with their arrays read in place."""

import copyreg
import io
import mmap
import os
import pickle
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ino_tensor.backend import NUMPY

LARGE = 2**17
"""From this many bytes on, an array lies beside its pickle, and not in it."""
ALIGNMENT = 64
BLOCK = 2**21
"""Linux can map a block of this size as one page, if it was written at once.

Each page costs a fault when first used, and again whenever the system has saved the file to disk.
"""

Span = tuple[int, int]
Parcel = list[Span]  # where a pickle lies, and then each of its large arrays


class Spool:
    """A mapped file that is written from `end` on. It is filled many times, so it stays in the page cache.

    Only plain writes make it grow, so that a full disk is an error and not a crash.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.end = path, 0
        self._memory = np.empty(0, np.uint8)

    def memory(self, stop: int | None = None) -> np.ndarray:
        """Return the bytes of the file, in place: all of them, or at least those before `stop`."""
        if len(self._memory) < (self.path.stat().st_size if stop is None else stop):
            with self.path.open("r+b") as stream:
                self._memory = np.frombuffer(mmap.mmap(stream.fileno(), 0), np.uint8)
        return self._memory

    def put(self, buffer: Any) -> Span:
        """Append the bytes of a contiguous buffer, and return where they lie."""
        data, start = np.frombuffer(buffer, np.uint8), self.end + -self.end % ALIGNMENT
        stop = start + len(data)
        if stop > len(self._memory):
            self._reserve(stop)
            with self.path.open("r+b") as stream:
                stream.seek(start)
                stream.write(data.data)
        elif len(data) >= LARGE and (kernels := NUMPY.kernels("streaming")):
            kernels.copy(data, self._memory[start:stop])
        else:
            self._memory[start:stop] = data
        self.end = stop
        return start, stop

    def _reserve(self, stop: int) -> None:
        """Grow a large file by whole blocks, with no holes. A nearly full disk may still take the bytes themselves."""
        if stop > BLOCK:
            with suppress(OSError), self.path.open("r+b", buffering=0) as stream:
                while (size := stream.seek(0, os.SEEK_END)) < stop:
                    stream.write(bytes(BLOCK - size % BLOCK))

    def dump(self, item: Any) -> Parcel:
        """Append any object."""
        arrays = []

        def is_small(buffer: pickle.PickleBuffer) -> bool:
            if len(data := buffer.raw()) >= LARGE:
                arrays.append(data)
            return len(data) < LARGE

        pickler = pickle.Pickler(pickled := io.BytesIO(), protocol=5, buffer_callback=is_small)
        pickler.dispatch_table = copyreg.dispatch_table | {np.ndarray: _reduce}
        pickler.dump(item)
        return list(map(self.put, [pickled.getvalue(), *arrays]))


def is_plain(item: Any) -> bool:
    """Say whether an item is an array that its shape, the name of its dtype and its bytes describe in full."""
    return type(item) in (np.ndarray, np.memmap) and item.dtype.kind in "fiub"


def _reduce(array: np.ndarray) -> Any:
    """NumPy's own pickle builds a dtype anew, and takes twice as long to load."""
    if is_plain(array) and array.flags.c_contiguous and array.dtype.isnative:
        return _array, (pickle.PickleBuffer(array.data), array.dtype.str, array.shape)
    return array.__reduce_ex__(5)


def _array(buffer: Any, dtype: str, shape: tuple[int, ...]) -> np.ndarray:
    return np.frombuffer(buffer, dtype).reshape(shape)  # np.ndarray(buffer=…) would not keep a loan alive


def load(memory: memoryview, parcel: Parcel, copy: bool) -> Any:
    """Return the object that was dumped in a spool's `memory`. Without `copy`, its large arrays are views of that."""
    pickled, *arrays = [memory[start:stop] for start, stop in parcel]
    return pickle.loads(pickled, buffers=map(np.array, arrays) if copy else arrays)
