"""Colours a depth map, so that it can be looked at."""

from typing import Any

import numpy as np

from sparsecast_kernels.layout import Plane

from .pixels import any_array

_NEAR_TO_FAR = (220, 40, 30), (250, 210, 50), (80, 220, 100), (40, 170, 240), (60, 50, 170)
_SHADES = 255
_PERCENTILES = 1, 99  # a depth camera's few stray readings would flatten the rest
_SAMPLES = 20_000  # enough for the percentiles


def _palette() -> Plane:
    """Returns black for no reading, and then the shades."""
    places = np.linspace(0, len(_NEAR_TO_FAR) - 1, _SHADES)
    stops = np.arange(len(_NEAR_TO_FAR))
    channels = [np.interp(places, stops, channel) for channel in np.transpose(_NEAR_TO_FAR)]
    return np.vstack([np.zeros(3), np.column_stack(channels)]).round().astype(np.uint8)


_PALETTE = _palette()


def coloured_depth(depth: Any, near: float | None, far: float | None) -> Plane:
    """Returns RGB pixels. Raises TypeError or ValueError."""
    values = any_array(depth, "depth")
    if values.ndim > 2:
        values = values.squeeze()
    if values.ndim != 2 or values.dtype.kind not in "iuf":
        raise ValueError(
            f"depth must be numbers of shape (height, width), not {values.dtype} of {values.shape}"
        )
    if near is not None and far is not None and not near < far:
        raise ValueError(f"near must be less than far, not {near} and {far}")
    values = values.astype(np.float32)
    valid = np.isfinite(values) & (values > 0)
    readings = values[valid]
    sample = readings[:: readings.size // _SAMPLES + 1]
    nearest, farthest = np.percentile(sample, _PERCENTILES) if sample.size else (0, 1)
    near = float(nearest) if near is None else near
    far = float(farthest) if far is None else far
    shares = (readings - near) / (far - near) if near < far else readings > near
    shades = np.zeros(values.shape, np.uint8)
    shades[valid] = 1.5 + (_SHADES - 1) * shares.clip(0, 1)
    return _PALETTE.take(shades, axis=0)
