"""How a block is cut, and how a pattern is stretched from one shape to another."""

from functools import cache
from typing import NamedTuple

import numpy as np

from sparsecast_kernels.layout import Array

from ..planes import Shape

BLOCK = 16
SCALES = ((16, 16), (8, 16), (8, 8), (4, 8), (4, 4), (2, 4), (2, 2), (1, 2), (1, 1))
UNIONS = (
    *((1, 3), (1, 4), (2, 6), (2, 8), (4, 12), (4, 16)),
    *((2, 1), (3, 2), (4, 2), (6, 4), (8, 4), (12, 8), (16, 8)),
)
"""The other rectangles that two leaves of one block can make."""


class Rect(NamedTuple):
    top: int
    left: int
    height: int
    width: int

    @property
    def shape(self) -> Shape:
        return self.height, self.width

    def of(self, plane: Array) -> Array:
        return plane[self.top : self.top + self.height, self.left : self.left + self.width]

    def halves(self) -> tuple["Rect", "Rect"]:
        top, left, height, width = self
        if height >= width:
            height //= 2
            return Rect(top, left, height, width), Rect(top + height, left, height, width)
        width //= 2
        return Rect(top, left, height, width), Rect(top, left + width, height, width)

    def union(self, later: "Rect") -> "Rect | None":
        """With a rectangle that continues this one rightwards or downwards."""
        top, left, height, width = self
        if later[:3] == (top, left + width, height):
            return Rect(top, left, height, width + later.width)
        if (later.top, later.left, later.width) == (top + height, left, width):
            return Rect(top, left, height + later.height, width)
        return None


def _resampler(old: int, new: int) -> Array:
    """(old, new) whole weights; each column sums to 256. Enlarges linearly, shrinks by area."""
    sources, targets = np.arange(old + 1)[:, None], np.arange(new)
    # The share of each new sample that comes from before each old one, as a fraction.
    if new > old:
        above, below = (new - 1) * sources - (old - 1) * targets, new - 1
    else:
        above, below = new * sources - old * targets, old
    before = (512 * np.clip(above, 0, below) + below) // (2 * below)
    before[0], before[-1] = 0, 256
    return np.asarray(np.diff(before, axis=0))


def _windows(height: int, width: int) -> list[Rect]:
    """Five windows that straddle the lines along which a pattern would be cut."""
    if width < 4:
        return []
    tall, wide, top, left = height // 2, width // 2, height // 4, width // 4
    corners = (top, left), (top, 0), (top, wide), (0, left), (tall, left)
    return [Rect(*corner, tall, wide) for corner in corners]


@cache
def _stretcher(shape: Shape, shapes: tuple[Shape, ...]) -> Array:
    parts = [np.kron(_resampler(shape[0], h), _resampler(shape[1], w)) for h, w in shapes]
    return np.hstack(parts).astype(np.float32)


def stretched(patterns: Array, shapes: tuple[Shape, ...]) -> Array:
    """(n, height, width) patterns as n uint8 rows, each holding every shape's pixels in turn."""
    # Every partial sum is a whole number under 2^24, so float32 is exact in any order.
    flat = patterns.reshape(len(patterns), -1).astype(np.float32)
    sums = flat @ _stretcher(patterns.shape[1:], shapes)
    return np.asarray((sums.astype(np.int32) + 32768 >> 16).astype(np.uint8))


def displaced(pattern: Array) -> Array:
    return np.array([window.of(pattern) for window in _windows(*pattern.shape)])
