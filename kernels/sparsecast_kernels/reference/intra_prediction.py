"""Intra prediction from the decoded pixels left of and above an area."""

import numpy as np

from ..bases import rounded_shift
from ..formats import tile_of
from ..layout import Array, Geometry

PLANAR = 0
DC = 1
VERTICAL = 5
FIRST_HORIZONTAL = 10
HORIZONTAL = 13
MODES = 16
SLOPES = (0, 0, 32, 16, 6, 0, -5, -12, -21, -32, -21, -12, -5, 0, 6, 16)


def load_edge(plane: Array, column: int, row: int, size: int, geometry: Geometry) -> Array:
    """Returns 4 * size + 1 pixels: up the left side, the corner, then along the top."""
    x = column * size
    y = row * size
    steps = np.arange(2 * size)
    tile = tile_of(geometry, column)
    has_top = row % geometry.slice_rows > 0
    has_left = column > tile.start
    stand_in = plane[y - 1, x] if has_top else plane[y, x - 1] if has_left else 128
    edge = np.full(4 * size + 1, stand_in, np.int64)
    if has_top:
        edge[2 * size + 1 :] = plane[y - 1, : tile.stop * size].take(x + steps, mode="clip")
    if has_left:
        edge[: 2 * size] = plane[y + np.minimum(steps, size - 1)[::-1], x - 1]
    if has_top and has_left:
        edge[2 * size] = plane[y - 1, x - 1]
    return edge


def quarter_edge(outer: Array, luma: Array, quarter: int) -> Array:
    """Returns a quarter's edge, from the block's edge and the quarters already in `luma`."""
    x = quarter % 2 * 8
    y = quarter // 2 * 8
    steps = np.arange(16)
    top = luma[7, np.minimum(x + steps, 15)] if y else outer[33 + x + steps]
    left = luma[y + np.minimum(steps, 7), 7] if x else outer[31 - y - steps]
    corner = luma[7, 7] if quarter == 3 else outer[32 + x - y]
    return np.concatenate([left[::-1], [corner], top])


def predict_intra(edge: Array, mode: int) -> Array:
    size = len(edge) // 4
    shift = size.bit_length()
    if mode not in (DC, VERTICAL, HORIZONTAL):
        inner = rounded_shift(edge[:-2] + 2 * edge[1:-1] + edge[2:], 2)
        edge = np.concatenate([edge[:1], inner, edge[-1:]])
    top, left = edge[2 * size :], edge[2 * size :: -1]  # both start at the corner
    y, x = np.mgrid[1 : size + 1, 1 : size + 1]
    if mode == PLANAR:
        across = (size - x) * left[y] + x * top[size + 1]
        return rounded_shift(across + (size - y) * top[x] + y * left[size + 1], shift)
    if mode == DC:
        mean = rounded_shift(top[1 : size + 1].sum() + left[1 : size + 1].sum(), shift)
        return np.full((size, size), mean)

    horizontal = mode >= FIRST_HORIZONTAL
    slope = SLOPES[mode]
    main, other = (left, top) if horizontal else (top, left)
    reciprocal = round(8192 / -slope) if slope < 0 else 0

    def sample(i: Array) -> Array:
        round_the_corner = np.clip(rounded_shift(-i * reciprocal, 8), 0, size)
        return np.where(i < 0, other[round_the_corner], main.take(i, mode="clip"))

    offset, fraction = np.divmod(y * slope, 32)
    near, far = sample(x + offset), sample(x + offset + 1)
    pixels: Array = near + rounded_shift((far - near) * fraction, 5)
    return pixels.T if horizontal else pixels
