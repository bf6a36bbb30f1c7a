"""Motion search for one block; the twin of common/search.h."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..layout import BIT, MAX_VECTOR
from .block import Grid
from .context import BlockContext, FrameContext
from .motion import MotionVector, area, predict_luma, satd

# common/search.h gives the reasons for these.
MAX_DIAMOND_STEPS = 16
MERGE_RATE = 24
NEW_RATE = 64
SPLIT_RATE = 32
UNTRIED = 1 << 30


def _delta_rate(v: MotionVector, near: MotionVector) -> int:
    return (abs(v[0] - near[0]).bit_length() + abs(v[1] - near[1]).bit_length()) * 2 * BIT


def _price_beside(v: MotionVector, a: MotionVector, b: MotionVector) -> int:
    if v in (a, b):
        return 0 if a == b else MERGE_RATE
    return NEW_RATE + min(_delta_rate(v, a), _delta_rate(v, b))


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
        return (
            6 * _price_beside(v, self.left, self.up) + 5 * _price_beside(v, self.right, self.down)
            >> 3
        )

    def motion_rate(self, vectors: list[MotionVector]) -> int:
        if len(set(vectors)) == 1:
            return self.rate(vectors[0])
        return SPLIT_RATE + sum(self.of_quarter(vectors, q).rate(v) for q, v in enumerate(vectors))


@dataclass
class Match:
    measure: Callable[[MotionVector], int]
    vector: MotionVector
    cost: int = UNTRIED

    def attempt(self, near: MotionVector, x: int = 0, y: int = 0) -> bool:
        vector = near[0] + x, near[1] + y
        if better := (cost := self.measure(vector)) < self.cost:
            self.vector = vector
            self.cost = cost
        return better

    def diamond_search(self) -> None:
        for _ in range(MAX_DIAMOND_STEPS):
            centre = self.vector
            for step in ((-4, 0), (4, 0), (0, -4), (0, 4)):
                self.attempt(centre, *step)
            if self.vector == centre:
                break

    def wide_search(self) -> None:
        centre = self.vector
        for reach in (12, 24, 48, 96):
            for y, x in np.ndindex(3, 3):
                self.attempt(centre, (x - 1) * reach, (y - 1) * reach)
        if self.vector != centre:
            self.diamond_search()

    def refine(self, reach: int) -> bool:
        start = self.vector
        for x, y in ((reach, 0), (0, reach)):
            if not self.attempt(self.vector, -x, -y):
                self.attempt(self.vector, x, y)
        return self.vector != start


def _search(
    bc: BlockContext, size: int, at: MotionVector, near: Neighbours, own: MotionVector
) -> Match:
    params = bc.params
    reference = bc.fc.reference[0]
    source = area(bc.fc.source[0], *at, size)
    speed = params.speed

    def sub_pel_cost(v: MotionVector, rate: int | None = None) -> int:
        if max(map(abs, v)) > MAX_VECTOR:
            return UNTRIED
        penalty = params.motion_lambda * (near.rate(v) if rate is None else rate) >> 8
        return penalty + satd(
            source - predict_luma(reference, *at, v, size, bc.fc.geometry.version)
        )

    def full_pel_cost(v: MotionVector) -> int:
        if max(map(abs, v)) > MAX_VECTOR:
            return UNTRIED
        moved = area(reference, at[0] + (v[0] >> 2), at[1] + (v[1] >> 2), size)
        return int(np.abs(source - moved).sum()) + (
            params.motion_lambda * _delta_rate(v, near.left) >> 9
        )

    best = Match(sub_pel_cost, own)
    early_exit = speed.early_exit_satd * size * size >> 8
    for candidate in dict.fromkeys([own, *near, (0, 0)]):
        if best.cost >= early_exit >> 1:
            best.attempt(candidate)
    for shift in params.shifts if size == 16 else ():
        if (cost := sub_pel_cost(shift, MERGE_RATE)) < best.cost:
            best = Match(sub_pel_cost, shift, cost)
    if best.cost < early_exit:
        return best

    start = best.vector[0] + 2 & ~3, best.vector[1] + 2 & ~3
    full_pel = Match(full_pel_cost, start, full_pel_cost(start))
    full_pel.diamond_search()
    if size == 16 and full_pel.cost > speed.wide_search_sad:
        full_pel.wide_search()
    if full_pel.vector != start:
        moved_match = Match(sub_pel_cost, full_pel.vector, sub_pel_cost(full_pel.vector))
        if moved_match.cost < best.cost + (best.cost >> 2):
            moved_match.refine(2)
        best = moved_match if moved_match.cost < best.cost else best
    elif speed.sub_pel_rounds > 1:
        best.refine(2)
    for _ in range(speed.sub_pel_rounds):
        if not best.refine(1):
            break
    return best


def search_block(fc: FrameContext, column: int, row: int, parity: int) -> None:
    def hint(x: int, y: int, quarter: int = 0) -> MotionVector:
        across, down = fc.hints[y, x]["vector"].tolist()
        return across, down

    bc = BlockContext(fc, column, row)
    params = bc.params
    block = fc.grid[row][column]
    near = (
        Neighbours.of(fc.grid, column, row) if parity else Neighbours.by(fc.grid, column, row, hint)
    )
    x, y = 16 * column, 16 * row
    unsplit = _search(bc, 16, (x, y), near, hint(column, row))
    block.vectors = [unsplit.vector] * 4
    if unsplit.cost <= params.speed.split_satd:
        return
    vectors = list(block.vectors)
    cost = params.motion_lambda * SPLIT_RATE >> 8
    for quarter in range(4):
        at = (x + quarter % 2 * 8, y + quarter // 2 * 8)
        beside = near.of_quarter(vectors, quarter)
        part = _search(bc, 8, at, beside, unsplit.vector)
        vectors[quarter] = part.vector
        cost = cost + part.cost
    if cost < unsplit.cost:
        block.vectors = vectors
