"""Motion search for one block; the twin of common/search.h."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..layout import BIT, Array, Plan
from .block import Grid
from .motion import Vector, area, predict_luma, satd

MAX_VECTOR, MAX_DESCENT = 1024, 16
SHARED_PRICE, NEW_PRICE, SPLIT_PRICE = 24, 64, 32
UNTRIED = 1 << 30


def _delta_price(v: Vector, near: Vector) -> int:
    return (abs(v[0] - near[0]).bit_length() + abs(v[1] - near[1]).bit_length()) * 2 * BIT


def _price_beside(v: Vector, a: Vector, b: Vector) -> int:
    if v in (a, b):
        return 0 if a == b else SHARED_PRICE
    return NEW_PRICE + min(_delta_price(v, a), _delta_price(v, b))


class Neighbours(NamedTuple):
    left: Vector
    up: Vector
    right: Vector
    down: Vector

    @classmethod
    def of(cls, grid: Grid, column: int, row: int) -> "Neighbours":
        left = grid[row][column - 1].vectors[1] if column else (0, 0)
        up = grid[row - 1][column].vectors[2] if row else left
        left = left if column else up
        right = grid[row][column + 1].vectors[0] if column + 1 < len(grid[0]) else left
        return cls(left, up, right, grid[row + 1][column].vectors[0] if row + 1 < len(grid) else up)

    def of_quarter(self, vectors: list[Vector], quarter: int) -> "Neighbours":
        left = vectors[quarter - 1] if quarter & 1 else self.left
        up = vectors[quarter - 2] if quarter & 2 else self.up
        return Neighbours(
            left, up, self.right if quarter & 1 else left, self.down if quarter & 2 else up
        )

    def price(self, v: Vector) -> int:
        return (
            6 * _price_beside(v, self.left, self.up) + 5 * _price_beside(v, self.right, self.down)
            >> 3
        )

    def motion_price(self, vectors: list[Vector]) -> int:
        if len(set(vectors)) == 1:
            return self.price(vectors[0])
        return SPLIT_PRICE + sum(
            self.of_quarter(vectors, q).price(v) for q, v in enumerate(vectors)
        )


@dataclass
class Match:
    measure: Callable[[Vector], int]
    vector: Vector
    cost: int = UNTRIED

    def attempt(self, near: Vector, x: int = 0, y: int = 0) -> bool:
        vector = near[0] + x, near[1] + y
        if better := (cost := self.measure(vector)) < self.cost:
            self.vector, self.cost = vector, cost
        return better

    def descend(self) -> None:
        for _ in range(MAX_DESCENT):
            centre = self.vector
            for step in ((-4, 0), (4, 0), (0, -4), (0, 4)):
                self.attempt(centre, *step)
            if self.vector == centre:
                break

    def look_far(self) -> None:
        centre = self.vector
        for reach in (12, 24, 48, 96):
            for y, x in np.ndindex(3, 3):
                self.attempt(centre, (x - 1) * reach, (y - 1) * reach)
        if self.vector != centre:
            self.descend()

    def refine(self, reach: int) -> bool:
        start = self.vector
        for x, y in ((reach, 0), (0, reach)):
            if not self.attempt(self.vector, -x, -y):
                self.attempt(self.vector, x, y)
        return self.vector != start


def _search(
    plan: Plan, reference: Array, source: Array, at: Vector, near: Neighbours, own: Vector
) -> Match:
    size, effort = len(source), plan.effort

    def fine(v: Vector) -> int:
        if max(map(abs, v)) > MAX_VECTOR:
            return UNTRIED
        penalty = plan.motion_lambda * near.price(v) >> 8
        return penalty + satd(source - predict_luma(reference, *at, v, size))

    def coarse(v: Vector) -> int:
        if max(map(abs, v)) > MAX_VECTOR:
            return UNTRIED
        moved = area(reference, at[0] + (v[0] >> 2), at[1] + (v[1] >> 2), size)
        return int(np.abs(source - moved).sum()) + (
            plan.motion_lambda * _delta_price(v, near.left) >> 9
        )

    best, still = Match(fine, own), effort.still * size * size >> 8
    for candidate in dict.fromkeys([own, *near, (0, 0)]):
        if best.cost >= still >> 1:
            best.attempt(candidate)
    if best.cost < still:
        return best

    start = best.vector[0] + 2 & ~3, best.vector[1] + 2 & ~3
    whole = Match(coarse, start, coarse(start))
    whole.descend()
    if size == 16 and whole.cost > effort.far:
        whole.look_far()
    if whole.vector != start:
        fresh = Match(fine, whole.vector, fine(whole.vector))
        if fresh.cost < best.cost + (best.cost >> 2):
            fresh.refine(2)
        best = fresh if fresh.cost < best.cost else best
    elif effort.refinements > 1:
        best.refine(2)
    for _ in range(effort.refinements):
        if not best.refine(1):
            break
    return best


def search_block(
    plan: Plan, reference: Array, source: Array, grid: Grid, column: int, row: int
) -> None:
    block, near = grid[row][column], Neighbours.of(grid, column, row)
    x, y = 16 * column, 16 * row
    whole = _search(plan, reference, area(source, x, y, 16), (x, y), near, block.vectors[0])
    block.vectors = [whole.vector] * 4
    if whole.cost <= plan.effort.splittable:
        return
    vectors, cost = list(block.vectors), plan.motion_lambda * SPLIT_PRICE >> 8
    for quarter in range(4):
        at, beside = (x + quarter % 2 * 8, y + quarter // 2 * 8), near.of_quarter(vectors, quarter)
        part = _search(plan, reference, area(source, *at, 8), at, beside, whole.vector)
        vectors[quarter], cost = part.vector, cost + part.cost
    if cost < whole.cost:
        block.vectors = vectors
