"""From what `cv2.imshow` takes to 8-bit pixels, by its rules."""

import math
from typing import Any

import numpy as np

from sparsecast import Frame
from sparsecast.look import MAX_SIDE
from sparsecast.pixels import any_array, clipped_floats, eight_bit, is_pil_image
from sparsecast_kernels.layout import Plane

from .constants import error


def _scaled(pixels: Any) -> Plane:
    if pixels.dtype.kind in "bf" or pixels.dtype == np.uint8:
        return eight_bit(clipped_floats(pixels))
    if pixels.dtype.kind not in "iu":
        raise error(f"a picture is made of integers or real numbers, not {pixels.dtype}")
    if pixels.dtype == np.int8:
        return np.asarray(pixels.view(np.uint8) ^ np.uint8(128))
    middle = 128 if pixels.dtype.kind == "i" and pixels.itemsize == 2 else 0
    return np.asarray(np.clip((pixels >> 8) + middle, 0, 255), np.uint8)


def bgr_pixels(image: Any) -> Plane:
    """Returns uint8 of shape (height, width, channels). Raises `error`."""
    if isinstance(image, Frame):
        return image.to_bgr()
    if is_pil_image(image):
        return Frame.from_rgb(image).to_bgr()
    try:
        pixels = any_array(image, "the picture")
    except TypeError as cause:
        raise error(str(cause)) from None
    while 0 < pixels.ndim < 3:
        pixels = pixels[..., None]
    if pixels.ndim != 3 or pixels.shape[2] not in (1, 3, 4) or not pixels.size:
        raise error(
            f"a picture has a height, a width, and 1, 3 or 4 channels, not the shape {pixels.shape}"
        )
    return _scaled(pixels)


def frame_of(pixels: Plane, max_pixels: int) -> Frame:
    """Leaves out lines and columns of a picture that is too large to be a frame."""
    height, width = pixels.shape[:2]
    step = math.ceil(max(width, height) / MAX_SIDE)
    while math.ceil(width / step) * math.ceil(height / step) > max_pixels:
        step += 1
    return Frame.from_bgr(pixels[::step, ::step])
