"""One vector for a square of blocks; the twin of common/superblock.h, which explains it."""

from itertools import product

from ..layout import STILL_SIZE
from .context import FrameContext
from .motion import MotionVector
from .motion_field import MERGE_RATE, Neighbours, rate_given
from .search import motion_cost

MERGE_GAIN_WEIGHT = 32
SPLIT_BLOCK_RATE = 240


class _Superblock:
    def __init__(self, fc: FrameContext, left: int, top: int, size: int) -> None:
        self._grid = fc.grid
        self.rows = range(top, min(top + size, fc.geometry.rows))
        self.columns = range(left, min(left + size, fc.geometry.columns))
        self.own = {(x, y): fc.grid[y][x].vectors for y, x in product(self.rows, self.columns)}
        self.outer = Neighbours.of(fc.grid, left, top)

    def _next_rate(self, v: MotionVector | None) -> int:
        """Returns the rate beyond the right and bottom edges, given `v` or the blocks' vectors."""
        grid = self._grid
        right, bottom = self.columns.stop, self.rows.stop
        pairs = []
        if right < len(grid[0]):
            pairs += [(grid[y][right], grid[y][right - 1].vectors[1]) for y in self.rows]
        if bottom < len(grid):
            pairs += [(grid[bottom][x], grid[bottom - 1][x].vectors[2]) for x in self.columns]
        return MERGE_RATE * sum(block.vectors[0] != (v or own) for block, own in pairs)

    def own_rate(self) -> int:
        rate = self._next_rate(None)
        for place, vectors in self.own.items():
            near = Neighbours.of(self._grid, *place)
            rate += rate_given(vectors[0], near.left, near.up)
            rate += SPLIT_BLOCK_RATE * (len(set(vectors)) > 1)
        return rate

    def merged_rate(self, v: MotionVector) -> int:
        left, top = self.columns.start, self.rows.start
        beside = [self._grid[y][left - 1].vectors[1] for y in self.rows[1:] if left]
        beside += [self._grid[top - 1][x].vectors[2] for x in self.columns[1:] if top]
        first = rate_given(v, self.outer.left, self.outer.up)
        return first + MERGE_RATE * sum(other != v for other in beside) + self._next_rate(v)


def merge_superblock(fc: FrameContext, left: int, top: int, size: int) -> None:
    square = _Superblock(fc, left, top, size)
    corners = product(square.rows[::STILL_SIZE], square.columns[::STILL_SIZE])
    still = sum(fc.grid[row][column].still for row, column in corners)
    own_rate = square.own_rate()
    if still * STILL_SIZE**2 >= size**2 or not own_rate:
        return
    last = square.own[square.columns[-1], square.rows[-1]][0]
    best_gain = 0
    best = None
    for v in dict.fromkeys([square.outer.left, square.outer.up, square.own[left, top][0], last]):
        if still and any(v):
            continue
        gain = (own_rate - square.merged_rate(v)) * MERGE_GAIN_WEIGHT >> 4
        for place, vectors in square.own.items():
            if gain > best_gain and vectors != [v] * 4:
                gain += motion_cost(fc, *place, vectors) - motion_cost(fc, *place, [v] * 4)
        if gain > best_gain:
            best_gain = gain
            best = v
    if best:
        for column, row in square.own:
            fc.grid[row][column].vectors = [best] * 4
