"""Memory on a GPU and pinned memory beside it, and the constants that every stream shares."""

import ctypes
import math
import threading
from collections import defaultdict
from typing import Any
from weakref import WeakKeyDictionary

import cupy
import numpy as np
from cupy.cuda import runtime

from ..layout import Array
from ..memory import address
from ..records import DECODER_TABLES, FrameContext
from ..tables import Tables

_uploaded = WeakKeyDictionary[Tables, dict[int, tuple["Memory", dict[int, int]]]]()
_lock = threading.Lock()


class Loan:
    """Device memory that goes back to a list of spares when it is dropped."""

    def __init__(self, memory: Any, spare: list[Any]) -> None:
        self.ptr: int = memory.ptr
        self._memory = memory
        self._spare = spare

    def __del__(self) -> None:
        self._spare.append(self._memory)


class Memory:
    """One owner's allocations on the current device, which go back to the driver with it.

    CuPy's pool would keep them for ever, filed under a stream that no longer exists.
    """

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        self._spare = defaultdict[int, list[Any]](list)  # by size
        self._kept: list[Any] = []

    def lend(self, size: int) -> Loan:
        spare = self._spare[size]
        return Loan(spare.pop() if spare else cupy.cuda.Memory(size), spare)

    def zeros(self, size: int) -> int:
        """Returns the address of bytes that last as long as this object."""
        self._kept.append(self.lend(size))
        runtime.memsetAsync(self._kept[-1].ptr, 0, size, self._stream.ptr)
        return int(self._kept[-1].ptr)

    def upload(self, to: int, array: Array) -> None:
        """The array is contiguous. The driver stages it, unless it is pinned."""
        runtime.memcpyAsync(
            to, address(array), array.nbytes, runtime.memcpyHostToDevice, self._stream.ptr
        )

    def copy_of(self, array: Array) -> int:
        """Returns the address of a copy that lasts as long as this object."""
        array = np.ascontiguousarray(array)
        self._kept += [array, self.lend(array.nbytes)]
        self.upload(self._kept[-1].ptr, array)
        return int(self._kept[-1].ptr)

    def download(self, source: int, shape: tuple[int, ...], dtype: Any) -> Array:
        """Waits for the stream."""
        array: Array = np.empty(shape, dtype)
        runtime.memcpyAsync(
            address(array), source, array.nbytes, runtime.memcpyDeviceToHost, self._stream.ptr
        )
        self._stream.synchronize()
        return array


def pinned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Returns host memory that kernels reach at the same address. It is not cleared."""
    count = math.prod(shape)
    size = count * np.dtype(dtype).itemsize
    memory = cupy.cuda.PinnedMemory(size, runtime.hostAllocPortable | runtime.hostAllocMapped)
    return np.frombuffer(cupy.cuda.PinnedMemoryPointer(memory, 0), dtype, count).reshape(shape)


def record_bytes(record: ctypes.Structure) -> Array:
    return np.frombuffer(bytes(record), np.uint8)


def attach_tables(fc: FrameContext, tables: Tables, device: int) -> None:
    """Points a frame context at the dictionary's one copy on the device, which is the current one.

    The copy lives as long as `tables`.
    """
    with _lock:
        devices = _uploaded.setdefault(tables, {})
        if device not in devices:
            stream = cupy.cuda.Stream(non_blocking=True)
            memory = Memory(stream)
            arrays = [*(getattr(tables, name) for name in DECODER_TABLES), *tables.search]
            copies = {id(array): memory.copy_of(array) for array in arrays}
            stream.synchronize()
            devices[device] = memory, copies
        _, copies = devices[device]
    tables.attach(fc, lambda array: copies[id(array)])
