"""The integer weights of colour conversion, as common/colour.h reads them."""

from functools import cache

import numpy as np

from .layout import Array

LUMA_SHARES = {"bt601": (0.299, 0.114), "bt709": (0.2126, 0.0722)}
"""Red's and blue's share of luma, by matrix name."""


def _to_yuv(matrix: str, full_range: bool, bgr: bool) -> Array:
    red, blue = LUMA_SHARES[matrix]
    luma = np.array([red, 1 - red - blue, blue])
    rows = np.array([luma, ([0, 0, 1] - luma) / (2 - 2 * blue), ([1, 0, 0] - luma) / (2 - 2 * red)])
    if not full_range:
        rows *= np.array([[219], [224], [224]]) / 255
    return rows[:, ::-1] if bgr else rows


def _packed(rows: Array, full_range: bool) -> Array:
    return np.append(np.rint(rows * 16384), 0 if full_range else 16).astype(np.int32)


@cache
def yuv_weights(matrix: str, full_range: bool, bgr: bool) -> Array:
    """Returns ten int32: the rows for Y, U and V over 2^14, then black's level."""
    return _packed(_to_yuv(matrix, full_range, bgr), full_range)


@cache
def rgb_weights(matrix: str, full_range: bool, bgr: bool) -> Array:
    """Returns ten int32: the rows for the three channels over 2^14, then black's level."""
    return _packed(np.linalg.inv(_to_yuv(matrix, full_range, bgr)), full_range)
