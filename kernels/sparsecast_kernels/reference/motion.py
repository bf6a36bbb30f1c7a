"""Prediction from the reference picture."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..bases import BILINEAR_TAPS, LUMA_TAPS, TAPS, rounded_shift
from ..formats import Tool
from ..layout import BACKGROUND_VECTOR, Array, Planes

MotionVector = tuple[int, int]
BlockSamples = tuple[Array, Array, Array]
"""A block's 16x16 luma and its two 8x8 chroma areas, as integers."""


def displacement(v: MotionVector) -> MotionVector:
    return (0, 0) if v == BACKGROUND_VECTOR else v


class References(NamedTuple):
    """What a frame is predicted from. Without a long-term reference, `background` is None."""

    previous: Planes
    background: Planes | None = None

    def origin_of(self, v: MotionVector) -> tuple[Planes, MotionVector]:
        """Returns the picture that a vector points into, and the displacement in it."""
        if self.background and v == BACKGROUND_VECTOR:
            return self.background, (0, 0)
        return self.previous, v


def area(plane: Array, x: int, y: int, size: int) -> Array:
    """Returns a square of a plane whose edge pixels go on for ever."""
    height, width = plane.shape
    if 0 <= x <= width - size and 0 <= y <= height - size:
        return plane[y : y + size, x : x + size].astype(np.int64)
    lines = plane.take(np.arange(y, y + size), axis=0, mode="clip")
    return lines.take(np.arange(x, x + size), axis=1, mode="clip").astype(np.int64)


@cache
def _filters(size: int, tools: int, luma: bool) -> Array:
    """Returns, by fraction of a pixel, the matrix that interpolates a line."""
    if luma:
        taps = LUMA_TAPS if tools & Tool.SOFT_LUMA_TAPS else TAPS[::2]
    else:
        taps = BILINEAR_TAPS if tools & Tool.BILINEAR_CHROMA else TAPS
    return np.array(
        [sum(t * np.eye(size, size + 5, i, int) for i, t in enumerate(p)) for p in taps]
    )


def _interpolate(plane: Array, x: int, y: int, vector: MotionVector, filters: Array) -> Array:
    whole_x, phase_x = divmod(vector[0], len(filters))
    whole_y, phase_y = divmod(vector[1], len(filters))
    pixels = area(plane, x + whole_x - 2, y + whole_y - 2, filters.shape[2])
    across = rounded_shift(pixels @ filters[phase_x].T, 6)
    return rounded_shift(filters[phase_y] @ across, 6)


def interpolate_luma(
    plane: Array, x: int, y: int, vector: MotionVector, size: int, tools: int
) -> Array:
    """Returns a prediction that is not yet clipped."""
    return _interpolate(plane, x, y, vector, _filters(size, tools, luma=True))


def predict_block(
    references: References, vectors: list[MotionVector], column: int, row: int, tools: int
) -> BlockSamples:
    parts = 1 if len(set(vectors)) == 1 else 2
    samples = np.empty((16, 16), np.int64), np.empty((8, 8), np.int64), np.empty((8, 8), np.int64)
    for plane, out in enumerate(samples):
        size = len(out) // parts
        filters = _filters(size, tools, luma=len(out) == 16)
        for quarter, vector in enumerate(vectors[: parts * parts]):
            x, y = quarter % 2 * size, quarter // 2 * size
            corner = column * len(out) + x, row * len(out) + y
            picture, vector = references.origin_of(vector)
            pixels = _interpolate(picture[plane], *corner, vector, filters)
            out[y : y + size, x : x + size] = pixels.clip(0, 255)
    return samples


def load_block(planes: Planes, column: int, row: int) -> BlockSamples:
    y, u, v = planes
    x = 8 * column
    top = 8 * row
    return area(y, 2 * x, 2 * top, 16), area(u, x, top, 8), area(v, x, top, 8)


def store_block(planes: Planes, column: int, row: int, samples: BlockSamples) -> None:
    for plane, pixels in zip(planes, samples, strict=True):
        size = len(pixels)
        plane[row * size : (row + 1) * size, column * size : (column + 1) * size] = pixels


def patch_of(samples: BlockSamples, patch: int, large: bool = False) -> Array:
    """Returns a view of one patch's pixels."""
    if patch >= 4 or large:
        return samples[max(patch - 3, 0)]
    x, y = patch % 2 * 8, patch // 2 * 8
    return samples[0][y : y + 8, x : x + 8]
