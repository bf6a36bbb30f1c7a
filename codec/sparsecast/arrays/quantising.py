"""Near-lossless depth: fewer distinct values, within an error bound."""

from typing import Any

import numpy as np

from sparsecast_kernels.layout import Array

from ..arguments import number
from ..pixels import any_array


def quantised(depth: Any, max_error: float) -> Array:
    """Returns a copy that compresses better, with no value off by more than `max_error`.

    Holes, which are 0, NaN or infinite, stay as they are, and no reading becomes one.
    """
    values: Array = any_array(depth, "depth")
    max_error = number("max_error", max_error, 0, 1e30)
    if values.dtype.kind not in "iuf":
        raise TypeError(f"depth must be numbers, not {values.dtype}")
    is_whole = values.dtype.kind != "f"
    step = 2 * int(max_error) + 1 if is_whole else 2 * max_error
    exact = values.astype(np.float64)
    with np.errstate(all="ignore"):
        rounded = (np.rint(exact / step) * step).astype(values.dtype)
        is_close = (np.abs(rounded - exact) <= max_error) & (rounded != 0)
    return np.where(is_close, rounded, values)
