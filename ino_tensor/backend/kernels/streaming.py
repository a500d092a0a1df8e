"""A copy that goes past the caches, for bytes that another process will read much later.

A plain store first reads the line that it overwrites, which doubles the traffic and evicts the working set.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ino_tensor.backend.kernels.tiles import OPTIONS

LINE = 64
"""Bytes in a cache line."""
AHEAD = 4096
"""The processor's own prefetching stops at the end of each page. Asking for bytes past an array's end is harmless."""


@intrinsic
def _stream_line(context: Any, source: Any, target: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        line, flag = ir.VectorType(ir.IntType(64), LINE // 8), ir.IntType(32)
        read, write = (
            builder.gep(context.make_array(kind)(context, builder, array).data, [arguments[2]])
            for kind, array in zip(signature.args[:2], arguments, strict=False)
        )
        kind = ir.FunctionType(ir.VoidType(), [read.type, flag, flag, flag])
        prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(prefetch, [builder.gep(read, [flag(AHEAD)]), flag(0), flag(0), flag(1)])  # to read, once, data
        value = builder.load(builder.bitcast(read, line.as_pointer()), align=1, typ=line)
        store = builder.store(value, builder.bitcast(write, line.as_pointer()), align=LINE)
        store.set_metadata("nontemporal", builder.module.add_metadata([flag(1)]))

    return types.void(source, target, types.intp), generate


@intrinsic
def _fence(context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.fence("seq_cst")

    return types.void(), generate


@numba.njit((types.Array(types.uint8, 1, "C", readonly=True), types.uint8[::1]), **OPTIONS)
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """Set target[:] = source, for bytes that are equally many and do not overlap."""
    first = min(int(-np.intp(target.ctypes.data) % LINE), len(source))
    last = len(source) - (len(source) - first) % LINE
    for start in range(first, last, LINE):
        _stream_line(source, target, start)
    for n in range(first):
        target[n] = source[n]
    for n in range(last, len(source)):
        target[n] = source[n]
    _fence()  # or these stores could be seen after the message that announces them
