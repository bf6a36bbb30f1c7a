"""Takes the objects that people hold pictures in, and names the usual mistakes."""

import os
import sys
from typing import Any

import numpy as np

from sparsecast_kernels.arrays import host_array
from sparsecast_kernels.layout import Plane

from .interop import is_ros_image

# NumPy sees the samples of these PIL modes as what they are. The last three have over 8 bits.
_PLAIN_PIL_MODES = ("RGB", "RGBA", "RGBX", "L", "I", "I;16", "F")
_DECODE_FIRST = "decode it first, as with cv2.imdecode or PIL.Image.open"
_SCALE_FIRST = "scale it to 0..255 and use .astype(numpy.uint8)"
_CHANNELS = (1, 3, 4)
_HALF_LEVEL = 0.5 / 255  # a float may be this far outside 0..1, and still round to a level


def is_av_frame(picture: Any) -> bool:
    av = sys.modules.get("av")  # importing it takes a while
    return isinstance(picture, getattr(av, "VideoFrame", ()))


def is_pil_image(picture: Any) -> bool:
    return hasattr(picture, "getbands")


def needs_pil_conversion(picture: Any) -> bool:
    """Returns whether it is a PIL image whose samples are not RGB or grey, as with a palette."""
    return is_pil_image(picture) and picture.mode not in _PLAIN_PIL_MODES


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


def any_array(values: Any, name: str) -> Any:
    """Returns it as NumPy's. Raises TypeError with a message that starts with `name`."""
    if mistake := _mistake(values):
        raise TypeError(f"{name} {mistake}")
    if type(values).__name__ == "UMat":
        values = values.get()
    array = host_array(values)
    if array.dtype == object and not array.ndim:
        raise TypeError(f"{name} must be a uint8 array, not a {type(values).__name__}")
    return array


def clipped_floats(picture: Any) -> Any:
    """Brings a picture of floats into 0..1 as cv2.imshow does, with 0 for NaN. Others stay."""
    if is_av_frame(picture) or is_ros_image(picture) or needs_pil_conversion(picture):
        return picture
    pixels = any_array(picture, "the picture")
    return np.fmin(np.fmax(pixels, 0), 1) if pixels.dtype.kind == "f" else pixels


def uint8_array(values: Any, name: str) -> Plane:
    array: Plane = any_array(values, name)
    if array.dtype != np.uint8:
        raise TypeError(f"{name} must be a uint8 array, not {array.dtype}; {_SCALE_FIRST}")
    return array


def eight_bit(pixels: Any) -> Plane:
    """Takes uint8, a boolean mask, or floats from 0 to 1. Raises TypeError."""
    if pixels.dtype == np.uint8:
        return np.asarray(pixels)
    if pixels.dtype == bool:
        return np.where(pixels, np.uint8(255), np.uint8(0))
    if pixels.dtype.kind != "f":
        raise TypeError(
            f"the picture must be a uint8 array, not {pixels.dtype}; {_SCALE_FIRST}, "
            "or pass `mask > 0` for a mask, or use Frame.from_depth for depth"
        )
    lowest, highest = pixels.min(), pixels.max()
    if not (lowest > -_HALF_LEVEL and highest < 1 + _HALF_LEVEL):
        raise TypeError(
            f"a picture of floats must be from 0 to 1, not from {lowest:g} to {highest:g}; "
            f"clip it, or {_SCALE_FIRST}, or use Frame.from_depth for depth"
        )
    levels = np.multiply(pixels, 255, dtype=np.float32)
    levels += 0.5
    return np.asarray(levels.clip(0, 255, out=levels), np.uint8)


def channels_last(pixels: Any) -> Any:
    """Returns a view with three axes. Where both ends could be the channels, the last is."""
    shape = pixels.shape
    if len(shape) == 4 and shape[0] == 1:
        pixels = pixels[0]
    if pixels.ndim == 2:
        return pixels[:, :, None]
    if pixels.ndim == 3 and pixels.shape[2] in _CHANNELS:
        return pixels
    # A last axis of two is far likelier to be optical flow, or YUYV, than a width.
    if pixels.ndim == 3 and pixels.shape[0] in _CHANNELS and pixels.shape[2] != 2:
        return pixels.transpose(1, 2, 0)
    hints = {1: f"; if it is a JPEG or PNG file, {_DECODE_FIRST}", 4: "; pass one of a batch"}
    raise ValueError(
        "pass an array of shape (height, width, 3), (height, width, 4) or (height, width), "
        f"or with the channels first, not {shape}{hints.get(len(shape), '')}"
    )
