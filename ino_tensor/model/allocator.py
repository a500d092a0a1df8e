"""Keeping freed memory from one batch to the next: fresh pages for a query's arrays cost more than the query."""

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


def expect_large_frees() -> None:
    """Free one untouched block. Unless its thresholds were set, glibc then keeps up to twice as much for each thread.

    This is its own adaptive rule (see mallopt(3)), which any array of this size sets off.
    """
    if glibc := _glibc():
        glibc.malloc.restype = ctypes.c_void_p
        glibc.free(ctypes.c_void_p(glibc.malloc(ctypes.c_size_t(ROOMY[MMAP] - 2**20))))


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
