"""How a block is cut, and how a pattern is stretched from one shape to another."""

from functools import cache, lru_cache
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

    def union(self, other: "Rect") -> "Rect":
        """Returns the union with a rectangle that shares a whole side."""
        top, left = min(self, other)[:2]
        if self.top == other.top:
            return Rect(top, left, self.height, self.width + other.width)
        return Rect(top, left, self.height + other.height, self.width)


@lru_cache(maxsize=1024)
def _sides(rect: Rect) -> tuple[Rect, Rect, Rect, Rect]:
    """Returns the sides: left, upper, right and lower, as rectangles with no width or no height."""
    top, left, height, width = rect
    return (
        *(Rect(top, left, height, 0), Rect(top, left, 0, width)),
        *(Rect(top, left + width, height, 0), Rect(top + height, left, 0, width)),
    )


class Leaves:
    """A set of leaves that finds those with which another shares a whole side."""

    def __init__(self) -> None:
        self._by_side: tuple[dict[Rect, Rect], ...] = {}, {}, {}, {}

    def add(self, leaf: Rect) -> None:
        for owners, side in zip(self._by_side, _sides(leaf), strict=True):
            owners[side] = leaf

    def remove(self, leaf: Rect) -> None:
        for owners, side in zip(self._by_side, _sides(leaf), strict=True):
            del owners[side]

    def __contains__(self, leaf: Rect) -> bool:
        return self._by_side[0].get(_sides(leaf)[0]) == leaf

    def beside(self, rect: Rect) -> list[Rect]:
        """Returns the areas to its left, above it, to its right and below it, in that order."""
        found = (self._by_side[i - 2].get(side) for i, side in enumerate(_sides(rect)))
        return [leaf for leaf in found if leaf]


def _resampler(old: int, new: int) -> Array:
    """Returns (old, new) whole weights, 256 a column. It enlarges linearly, and shrinks by area."""
    sources = np.arange(old + 1)[:, None]
    targets = np.arange(new)
    # The share of each new sample that comes from before each old one, as a fraction.
    if new > old:
        above = (new - 1) * sources - (old - 1) * targets
        below = new - 1
    else:
        above = new * sources - old * targets
        below = old
    before = (512 * np.clip(above, 0, below) + below) // (2 * below)
    before[0] = 0
    before[-1] = 256
    return np.asarray(np.diff(before, axis=0))


def _windows(height: int, width: int) -> list[Rect]:
    """Returns five windows that straddle the lines along which a pattern would be cut."""
    if width < 4:
        return []
    tall = height // 2
    wide = width // 2
    top = height // 4
    left = width // 4
    corners = (top, left), (top, 0), (top, wide), (0, left), (tall, left)
    return [Rect(*corner, tall, wide) for corner in corners]


@cache
def _stretcher(shape: Shape, shapes: tuple[Shape, ...]) -> Array:
    parts = [np.kron(_resampler(shape[0], h), _resampler(shape[1], w)) for h, w in shapes]
    return np.hstack(parts).astype(np.float32)


def stretched(patterns: Array, shapes: tuple[Shape, ...]) -> Array:
    """Makes (n, height, width) patterns n uint8 rows, each holding every shape's pixels in turn."""
    # Every partial sum is a whole number under 2^24, so float32 is exact in any order.
    flat = patterns.reshape(len(patterns), -1).astype(np.float32)
    sums = flat @ _stretcher(patterns.shape[1:], shapes)
    return np.asarray((sums.astype(np.int32) + 32768 >> 16).astype(np.uint8))


def displaced(pattern: Array) -> Array:
    return np.array([window.of(pattern) for window in _windows(*pattern.shape)])
