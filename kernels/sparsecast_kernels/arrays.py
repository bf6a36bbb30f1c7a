"""Other libraries' arrays, by DLPack or the CUDA array interface."""

from importlib.util import find_spec
from typing import Any

import numpy as np

from .errors import BackendError

_CUDA_MEMORY = (2, 13)  # DLPack's kDLCUDA and kDLCUDAManaged


def _detached(values: Any) -> Any:
    """PyTorch raises on every way into a tensor that is part of a gradient's graph."""
    return values.detach() if getattr(values, "requires_grad", False) else values


def is_on_gpu(values: Any) -> bool:
    values = _detached(values)
    if isinstance(values, np.ndarray):
        return False
    if hasattr(values, "__cuda_array_interface__"):
        return True
    return hasattr(values, "__dlpack_device__") and values.__dlpack_device__()[0] in _CUDA_MEMORY


def cupy_array(values: Any) -> Any:
    """Returns an array that `is_on_gpu` as CuPy's, without a copy. Raises BackendError."""
    import cupy

    from .cuda.device import OnDevice, current_device

    values = _detached(values)
    if isinstance(values, cupy.ndarray):
        return values
    if hasattr(values, "__dlpack_device__"):
        with OnDevice(values.__dlpack_device__()[1]):
            return cupy.from_dlpack(values)
    with OnDevice(current_device()):
        return cupy.asarray(values)


def host_array(values: Any) -> Any:
    """Returns it as NumPy's, which for an array on a GPU is a copy. Raises BackendError."""
    values = _detached(values)
    if not is_on_gpu(values):
        only_dlpack = hasattr(values, "__dlpack__") and not hasattr(values, "__array__")
        return np.from_dlpack(values) if only_dlpack else np.asarray(values)
    if find_spec("cupy"):
        from .cuda.device import OnDevice

        array = cupy_array(values)
        with OnDevice(array.device.id):
            return array.get()
    try:
        return np.from_dlpack(values, device="cpu")
    except (AttributeError, BufferError, TypeError):
        raise BackendError(
            "this array is on a GPU, and its library does not hand it over; "
            "copy it to the CPU first, or install CuPy"
        ) from None
