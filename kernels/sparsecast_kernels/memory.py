"""Host arrays that native kernels can work in."""

import math
import mmap
from typing import Any

import numpy as np

from .layout import Array


def address(array: Array) -> int:
    return array.ctypes.data


def aligned(shape: int | tuple[int, ...], dtype: Any) -> Array:
    """Zeros that start on a cache line."""
    size = math.prod(shape if isinstance(shape, tuple) else (shape,)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    zeros: Array = raw[start : start + size].view(dtype).reshape(shape)
    return zeros


def mostly_unused(count: int, dtype: Any) -> Array:
    """Reserves a worst case. Unlike NumPy's huge pages, only the small ones in use cost memory."""
    size = count * np.dtype(dtype).itemsize
    return np.frombuffer(mmap.mmap(-1, size, access=mmap.ACCESS_COPY), dtype)


def aligned_copy(values: Array, dtype: Any) -> Array:
    copy = aligned(values.shape, dtype)
    copy[...] = values
    return copy
