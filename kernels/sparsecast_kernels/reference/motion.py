"""Prediction from the reference picture, and the measures of its error."""

import numpy as np

from ..bases import TAPS, rounded_shift
from ..layout import Array, Planes

MotionVector = tuple[int, int]
BlockSamples = tuple[Array, Array, Array]
"""A block's 16x16 luma and its two 8x8 chroma areas, as integers."""

_HADAMARD = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])


def area(plane: Array, x: int, y: int, size: int) -> Array:
    """A square of a plane whose edge pixels go on for ever."""
    height, width = plane.shape
    if 0 <= x <= width - size and 0 <= y <= height - size:
        return plane[y : y + size, x : x + size].astype(np.int64)
    lines = plane.take(np.arange(y, y + size), axis=0, mode="clip")
    return lines.take(np.arange(x, x + size), axis=1, mode="clip").astype(np.int64)


def _filter_matrices(size: int) -> Array:
    return np.array(
        [sum(t * np.eye(size, size + 5, i, int) for i, t in enumerate(p)) for p in TAPS]
    )


_FILTERS = {size: _filter_matrices(size) for size in (4, 8, 16)}


def interpolate(plane: Array, x8: int, y8: int, size: int) -> Array:
    """The square whose corner is at (x8, y8) eighths of a pixel."""
    pixels = area(plane, (x8 >> 3) - 2, (y8 >> 3) - 2, size + 5)
    across = rounded_shift(pixels @ _FILTERS[size][x8 & 7].T, 6)
    return np.clip(rounded_shift(_FILTERS[size][y8 & 7] @ across, 6), 0, 255)


def predict_luma(plane: Array, x: int, y: int, vector: MotionVector, size: int) -> Array:
    return interpolate(plane, 8 * x + 2 * vector[0], 8 * y + 2 * vector[1], size)


def predict_block(
    reference: Planes, vectors: list[MotionVector], column: int, row: int
) -> BlockSamples:
    parts = 1 if len(set(vectors)) == 1 else 2
    samples = np.empty((16, 16), np.int64), np.empty((8, 8), np.int64), np.empty((8, 8), np.int64)
    for plane, out in zip(reference, samples, strict=True):
        size = len(out) // parts
        eighths = len(out) // 8
        for quarter, (dx, dy) in enumerate(vectors[: parts * parts]):
            x, y = quarter % 2 * size, quarter // 2 * size
            x8 = 8 * (column * len(out) + x)
            y8 = 8 * (row * len(out) + y)
            out[y : y + size, x : x + size] = interpolate(
                plane, x8 + eighths * dx, y8 + eighths * dy, size
            )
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
    """A view of one patch's pixels."""
    if patch >= 4 or large:
        return samples[max(patch - 3, 0)]
    x, y = patch % 2 * 8, patch // 2 * 8
    return samples[0][y : y + 8, x : x + 8]


def satd(difference: Array) -> int:
    """Half the absolute sum of 4x4 Hadamard transforms."""
    count = len(difference) // 4
    squares = difference.reshape(count, 4, count, 4).swapaxes(1, 2)
    return int(np.abs(_HADAMARD @ squares @ _HADAMARD).sum()) // 2
