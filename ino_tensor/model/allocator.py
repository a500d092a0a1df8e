"""Keeping freed memory for the length of a batch, on workers that were told to give it back at once."""

import contextlib
import ctypes
import os
import platform
from collections.abc import Iterator
from functools import cache

TRIM, MMAP = -1, -3
"""glibc's numbers for two thresholds: free memory past the first goes back, and a block past the second is mapped."""
ROOMY = {TRIM: 2**27, MMAP: 2**25}
DEFAULT_MMAP = "131072"


@cache
def _glibc() -> ctypes.CDLL | None:
    return ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


@contextlib.contextmanager
def keeping_freed_memory() -> Iterator[None]:
    """Suspend MALLOC_TRIM_THRESHOLD_, which dask sets for its workers, and give the memory back at the end.

    Under it every large temporary array gets fresh pages, which makes a query on a large grid several times slower.
    """
    trim, mmap = os.environ.get("MALLOC_TRIM_THRESHOLD_", ""), os.environ.get("MALLOC_MMAP_THRESHOLD_", DEFAULT_MMAP)
    if not (trim.isdecimal() and mmap.isdecimal() and int(trim) < ROOMY[TRIM] and (glibc := _glibc())):
        yield
        return
    for option, value in ROOMY.items():
        glibc.mallopt(option, value)
    try:
        yield
    finally:
        glibc.mallopt(TRIM, int(trim))
        glibc.mallopt(MMAP, int(mmap))
        glibc.malloc_trim(0)
