"""One vector for a square of blocks; the twin of common/superblock.h, which explains it."""

from itertools import product

from .context import FrameContext
from .inter import estimate_motion
from .motion import MotionVector
from .search import Neighbours

MERGE_GAIN_WEIGHT = 18


def _merged_rate(fc: FrameContext, rows: range, columns: range, v: MotionVector) -> int:
    rate = 0
    for row, column in product(rows, columns):
        near = Neighbours.of(fc.grid, column, row)
        inside_left = column > columns.start
        inside_top = row > rows.start
        rate += Neighbours(
            v if inside_left or (not column and inside_top) else near.left,
            v if inside_top or (not row and inside_left) else near.up,
            v if column + 1 in columns or column + 1 == fc.geometry.columns else near.right,
            v if row + 1 in rows or row + 1 == fc.geometry.rows else near.down,
        ).rate(v)
    return rate


def merge_superblock(fc: FrameContext, left: int, top: int, size: int) -> None:
    rows = range(top, min(top + size, fc.geometry.rows))
    columns = range(left, min(left + size, fc.geometry.columns))
    own = {(x, y): fc.grid[y][x].vectors for y, x in product(rows, columns)}
    own_rate = sum(Neighbours.of(fc.grid, *place).motion_rate(own[place]) for place in own)
    outer = Neighbours.of(fc.grid, left, top)
    candidates = outer.left, outer.up, own[left, top][0], own[columns[-1], rows[-1]][0]
    best_gain = 0
    best = None
    for v in dict.fromkeys(candidates):
        gain = (own_rate - _merged_rate(fc, rows, columns, v)) * MERGE_GAIN_WEIGHT >> 4
        for place, vectors in own.items():
            if gain > best_gain and vectors != [v] * 4:
                gain += estimate_motion(fc, *place, vectors) - estimate_motion(fc, *place, [v] * 4)
        if gain > best_gain:
            best_gain = gain
            best = v
    if best:
        for column, row in own:
            fc.grid[row][column].vectors = [best] * 4
