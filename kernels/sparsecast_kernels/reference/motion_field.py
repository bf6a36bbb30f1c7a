"""A block's neighbours' vectors, and the rate of its own; the twin of common/motion_field.h."""

from collections.abc import Callable
from typing import NamedTuple

from ..layout import BACKGROUND_VECTOR, BIT
from .block import Grid
from .motion import MotionVector

# common/motion_field.h gives the reasons for these.
MERGE_RATE = 28
NEW_RATE = 72
SPLIT_RATE = 72


def delta_rate(v: MotionVector, near: MotionVector) -> int:
    return (abs(v[0] - near[0]).bit_length() + abs(v[1] - near[1]).bit_length()) * 2 * BIT


def rate_given(v: MotionVector, a: MotionVector, b: MotionVector) -> int:
    if v in (a, b):
        return 0 if a == b else MERGE_RATE
    if v == BACKGROUND_VECTOR:
        return NEW_RATE
    return NEW_RATE + min(delta_rate(v, a), delta_rate(v, b))


class Neighbours(NamedTuple):
    left: MotionVector
    up: MotionVector
    right: MotionVector
    down: MotionVector

    @classmethod
    def by(
        cls, grid: Grid, column: int, row: int, vector_of: Callable[[int, int, int], MotionVector]
    ) -> "Neighbours":
        """`vector_of` takes a column, a row and a quarter. At the edges, others stand in."""
        left = vector_of(column - 1, row, 1) if column else (0, 0)
        up = vector_of(column, row - 1, 2) if row else left
        left = left if column else up
        right = vector_of(column + 1, row, 0) if column + 1 < len(grid[0]) else left
        return cls(left, up, right, vector_of(column, row + 1, 0) if row + 1 < len(grid) else up)

    @classmethod
    def of(cls, grid: Grid, column: int, row: int) -> "Neighbours":
        return cls.by(grid, column, row, lambda x, y, quarter: grid[y][x].vectors[quarter])

    def of_quarter(self, vectors: list[MotionVector], quarter: int) -> "Neighbours":
        left = vectors[quarter - 1] if quarter & 1 else self.left
        up = vectors[quarter - 2] if quarter & 2 else self.up
        return Neighbours(
            left, up, self.right if quarter & 1 else left, self.down if quarter & 2 else up
        )

    def rate(self, v: MotionVector) -> int:
        return 4 * rate_given(v, self.left, self.up) + 5 * rate_given(v, self.right, self.down) >> 3

    def motion_rate(self, vectors: list[MotionVector]) -> int:
        if len(set(vectors)) == 1:
            return self.rate(vectors[0])
        return SPLIT_RATE + sum(self.of_quarter(vectors, q).rate(v) for q, v in enumerate(vectors))
