"""Takes the objects that people hold pictures in, and names the usual mistakes."""

import os
from typing import Any

import numpy as np

from sparsecast_kernels.arrays import host_array
from sparsecast_kernels.layout import Plane

# NumPy sees the samples of these PIL modes as what they are. The last three have over 8 bits.
_PLAIN_PIL_MODES = ("RGB", "RGBA", "RGBX", "L", "I", "I;16", "F")
_DECODE_FIRST = "decode it first, as with cv2.imdecode or PIL.Image.open"


def needs_pil_conversion(picture: Any) -> bool:
    """Whether it is a PIL image whose samples are not RGB or grey, such as a palette's indices."""
    return hasattr(picture, "getbands") and picture.mode not in _PLAIN_PIL_MODES


def _mistake(values: Any) -> str | None:
    if values is None:
        return "is None; pass a uint8 array (did reading the picture fail?)"
    if isinstance(values, tuple | list) and values and isinstance(values[0], bool | np.bool_):
        return "is the (ok, image) pair that read() returns; pass the tuple's second item"
    if isinstance(values, bytes | bytearray):
        return f"is bytes; if it is a JPEG or PNG file, {_DECODE_FIRST}"
    if isinstance(values, str | os.PathLike):
        return "is a file's name; read its frames with sparsecast.open"
    return None


def uint8_array(values: Any, name: str) -> Plane:
    """Raises TypeError with a message that starts with `name`."""
    if mistake := _mistake(values):
        raise TypeError(f"{name} {mistake}")
    if type(values).__name__ == "UMat":
        values = values.get()
    array: Plane = host_array(values)
    if array.dtype == object and not array.ndim:
        raise TypeError(f"{name} must be a uint8 array, not a {type(values).__name__}")
    check_uint8(array, name)
    return array


def check_uint8(array: Any, name: str) -> None:
    if array.dtype != np.uint8:
        raise TypeError(
            f"{name} must be a uint8 array, not {array.dtype}; "
            "scale it to 0..255 and use .astype(numpy.uint8)"
        )


def check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) not in (2, 3) or shape[2:] not in ((), (1,), (3,), (4,)):
        hint = f"; if it is a JPEG or PNG file, {_DECODE_FIRST}" if len(shape) == 1 else ""
        raise ValueError(
            "pass an array of shape (height, width, 3), (height, width, 4) or (height, width), "
            f"not {shape}{hint}"
        )
