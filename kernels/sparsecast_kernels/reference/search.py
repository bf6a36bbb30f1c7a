"""Motion search for one block, and its merge refinement; the twin of common/search.h."""

from typing import NamedTuple

import numpy as np

from ..formats import Tool
from ..layout import BACKGROUND_VECTOR, MAX_VECTOR, Array
from .context import BlockContext, FrameContext
from .estimates import residual_cost
from .motion import MotionVector, area, displacement, interpolate_luma
from .motion_field import MERGE_RATE, NEW_RATE, SPLIT_RATE, Neighbours, delta_rate

f32 = np.float32

# common/search.h gives the reasons for these.
MAX_DIAMOND_STEPS = 16
MAX_STEP_MOVE = 8
MERGE_SLACK = 40
UNTRIED = 1 << 30


class Match(NamedTuple):
    vector: MotionVector
    cost: int = UNTRIED


def _moved(v: MotionVector, x: int, y: int) -> MotionVector:
    return v[0] + x, v[1] + y


class _Area:
    """A block's luma, or one quarter of it."""

    def __init__(self, bc: BlockContext, quarter: int | None = None) -> None:
        self.bc = bc
        self.size = 16 if quarter is None else 8
        down, across = divmod(quarter or 0, 2)
        self._corner = 16 * bc.place[0] + 8 * across, 16 * bc.place[1] + 8 * down
        self.source = area(bc.fc.source[0], *self._corner, self.size)

    def predict(self, v: MotionVector) -> Array:
        fc = self.bc.fc
        picture, v = fc.references.origin_of(v)
        return interpolate_luma(picture[0], *self._corner, v, self.size, fc.geometry.tools)

    def cost(self, v: MotionVector) -> int:
        return residual_cost(self.source - self.predict(v), self.bc.params.luma.inverse_lambda)

    def gradient_sums(self, v: MotionVector) -> list[int]:
        """Returns xx, yy, xy, xr, yr and rr."""
        prediction = self.predict(v).clip(0, 255)
        shape = self.size // 2, 2, self.size // 2, 2
        cells = (self.source + prediction).reshape(shape)
        x = np.diff(cells, axis=3).sum(axis=(1, 3))
        y = np.diff(cells, axis=1).sum(axis=(1, 3))
        r = (self.source - prediction).reshape(shape).sum(axis=(1, 3))
        return [int((a * b).sum()) for a, b in ((x, x), (y, y), (x, y), (x, r), (y, r), (r, r))]


def motion_cost(fc: FrameContext, column: int, row: int, vectors: list[MotionVector]) -> int:
    """Returns the estimated cost of the luma residual that these four vectors leave."""
    bc = BlockContext(fc, column, row)
    return sum(_Area(bc, quarter).cost(v) for quarter, v in enumerate(vectors))


class _Search:
    """Each method takes the best match so far, and returns the best after its own attempts."""

    def __init__(self, searched: _Area, near: Neighbours) -> None:
        self._area = searched
        self._near = near
        self._params = searched.bc.params
        self._speed = self._params.speed

    def _attempt(self, best: Match, v: MotionVector, rate: int | None = None) -> Match:
        if max(map(abs, v)) > MAX_VECTOR:
            return best
        cost = self._area.cost(v) + (self._near.rate(v) if rate is None else rate)
        return Match(v, cost) if cost < best.cost else best

    def _attempt_full_pel(self, best: Match, v: MotionVector) -> Match:
        return self._attempt(best, v, NEW_RATE + delta_rate(v, self._near.left))

    def _diamond_search(self, best: Match) -> Match:
        for _ in range(MAX_DIAMOND_STEPS):
            centre = best.vector
            for step in ((-4, 0), (4, 0), (0, -4), (0, 4)):
                best = self._attempt_full_pel(best, _moved(centre, *step))
            if best.vector == centre:
                break
        return best

    def _wide_search(self, best: Match) -> Match:
        centre = best.vector
        for reach in (12, 24, 48, 96):
            for y, x in np.ndindex(3, 3):
                v = _moved(centre, (x - 1) * reach, (y - 1) * reach)
                best = self._attempt_full_pel(best, v)
        return best if best.vector == centre else self._diamond_search(best)

    def _refine(self, best: Match) -> Match:
        for x, y in ((1, 0), (0, 1)):
            centre = best.vector
            best = self._attempt(best, _moved(centre, -x, -y))
            if best.vector == centre:
                best = self._attempt(best, _moved(centre, x, y))
        return best

    def _gradient_step(self, best: Match) -> Match:
        sums = self._area.gradient_sums(best.vector)
        xx, yy = (f32(total + (total >> 10) + 16) for total in sums[:2])
        xy, xr, yr, rr = map(f32, sums[2:])
        inverse = f32(1) / (xx * yy - xy * xy)
        across = (yy * xr - xy * yr) * inverse
        down = (xx * yr - xy * xr) * inverse
        step = np.rint(np.clip([4 * across, 4 * down], -MAX_STEP_MOVE, MAX_STEP_MOVE))
        v = _moved(best.vector, *map(int, step))
        added_rate = f32(self._near.rate(v) - self._near.rate(best.vector))
        if not step.any() or (across * xr + down * yr) * f32(2 * best.cost) < added_rate * rr:
            return best
        return self._attempt(best, v)

    def _descend(self, best: Match) -> Match:
        for _ in range(self._speed.gradient_steps):
            best = self._gradient_step(best)
        return best

    def _full_pel_search(self, best: Match) -> Match:
        start = best.vector[0] + 2 & ~3, best.vector[1] + 2 & ~3
        found = self._diamond_search(self._attempt_full_pel(Match(start), start))
        if found.cost > self._speed.wide_search_cost:
            found = self._wide_search(found)
        if found.vector == start or found.cost >= best.cost + (best.cost >> 2):
            return best
        found = self._descend(found)
        return found if found.cost < best.cost else best

    def run(self, own: MotionVector) -> Match:
        best = self._zonal_search(own)
        has_background = self._area.bc.fc.geometry.tools & Tool.LONG_TERM_REFERENCE
        if not has_background or best.cost < self._speed.background_cost:
            return best
        cost = self._area.cost(BACKGROUND_VECTOR) + self._near.rate(BACKGROUND_VECTOR)
        return Match(BACKGROUND_VECTOR, cost) if cost < best.cost else best

    def _zonal_search(self, own: MotionVector) -> Match:
        whole = self._area.size == 16
        best = Match(own)
        early_exit = self._speed.early_exit if whole else self._speed.early_exit >> 2
        for candidate in dict.fromkeys([own, *self._near, (0, 0)]):
            if best.cost >= early_exit >> 1:
                best = self._attempt(best, candidate)
        for shift in self._params.long_vectors if whole else ():
            best = self._attempt(best, shift, MERGE_RATE)
        if best.cost < early_exit:
            return best
        best = self._descend(best)
        if whole and best.cost > self._speed.full_pel_cost:
            best = self._full_pel_search(best)
        for _ in range(self._speed.sub_pel_rounds):
            best = self._refine(best)
        return best


def extrapolated(fc: FrameContext, column: int, row: int) -> MotionVector:
    vector = displacement(fc.grid[row][column].vectors[0])
    scaled = np.rint(np.array(vector, f32) * f32(fc.params.motion_scale))
    across, down = scaled.clip(-MAX_VECTOR, MAX_VECTOR).astype(int).tolist()
    return across, down


def search_block(fc: FrameContext, column: int, row: int, parity: int) -> None:
    bc = BlockContext(fc, column, row)
    block = fc.grid[row][column]
    if parity:
        near = Neighbours.of(fc.grid, column, row)
    else:
        near = Neighbours.by(fc.grid, column, row, lambda x, y, _: extrapolated(fc, x, y))
    unsplit = _Search(_Area(bc), near).run(extrapolated(fc, column, row))
    block.vectors = [unsplit.vector] * 4
    if unsplit.cost <= bc.params.speed.split_cost:
        return
    vectors = list(block.vectors)
    cost = SPLIT_RATE
    for quarter in range(4):
        part = _Search(_Area(bc, quarter), near.of_quarter(vectors, quarter)).run(unsplit.vector)
        vectors[quarter] = part.vector
        cost += part.cost
    if cost < unsplit.cost:
        block.vectors = vectors


def refine_merge_block(fc: FrameContext, column: int, row: int) -> None:
    block = fc.grid[row][column]
    near = Neighbours.of(fc.grid, column, row)

    def cost(vectors: list[MotionVector]) -> int:
        return motion_cost(fc, column, row, vectors) + near.motion_rate(vectors)

    rate = near.motion_rate(block.vectors)
    if rate and not block.still:
        moves = [v for v in dict.fromkeys(near) if v != BACKGROUND_VECTOR]
        others = [[v] * 4 for v in moves if near.rate(v) <= rate + MERGE_SLACK]
        block.vectors = min([block.vectors, *others], key=cost)
