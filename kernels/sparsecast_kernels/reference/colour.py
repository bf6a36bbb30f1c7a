"""Colour conversion; the twin of common/colour.h."""

import numpy as np

from ..bases import rounded_shift
from ..layout import Array, Plane, Planes


def _to_pixels(values: Array) -> Plane:
    return np.ascontiguousarray(np.clip(values, 0, 255), np.uint8)


def to_yuv(weights: Array, pixels: Array) -> Planes:
    rows = weights[:9].reshape(3, 3)
    black = weights[9]
    height, width = pixels.shape[:2]
    channels = pixels[..., :3].astype(np.int32)
    even = np.pad(channels, ((0, height % 2), (0, width % 2), (0, 0)), "edge")
    sums = even.reshape(len(even) // 2, 2, -1, 2, 3).sum(axis=(1, 3))
    u, v = (_to_pixels(rounded_shift(sums @ row, 16) + 128) for row in rows[1:])
    return _to_pixels(rounded_shift(channels @ rows[0], 14) + black), u, v


def to_rgb(weights: Array, planes: Planes) -> Plane:
    height, width = planes[0].shape
    u, v = (plane.repeat(2, 0).repeat(2, 1)[:height, :width] for plane in planes[1:])
    centred = np.stack([planes[0], u, v], axis=-1) - np.array([weights[9], 128, 128])
    return _to_pixels(rounded_shift(centred @ weights[:9].reshape(3, 3).T, 14))
