"""Arrays on the GPU: the caller's, and the constants that every stream shares."""

import threading
from typing import Any
from weakref import WeakKeyDictionary

import cupy

from ..records import DECODER_TABLES, ENCODER_TABLES, FrameContext
from ..tables import Tables
from .launch import gpu_errors

_uploaded = WeakKeyDictionary[Tables, dict[int, Any]]()
_lock = threading.Lock()


def device_array(values: Any, to_host: bool) -> Any:
    """Any library's GPU array as CuPy's, without a copy; or as NumPy's."""
    with gpu_errors():
        array = cupy.asarray(values)
        return array.get() if to_host else array


def attach_tables(fc: FrameContext, tables: Tables) -> None:
    """Points a frame context at the dictionary's one copy, which lives as long as `tables`."""
    names = DECODER_TABLES + ENCODER_TABLES
    with _lock:
        if tables not in _uploaded:
            arrays = [getattr(tables, name) for name in names]
            copies = {id(array): cupy.asarray(array) for array in arrays}
            cupy.cuda.get_current_stream().synchronize()
            _uploaded[tables] = copies
        fc.set_tables(tables, names, lambda array: _uploaded[tables][id(array)].data.ptr)
