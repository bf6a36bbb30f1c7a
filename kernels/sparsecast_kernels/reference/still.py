"""Squares of blocks in which nothing has happened; the twin of common/still.h."""

from itertools import product

import numpy as np

from ..layout import STILL_SIZE
from .block import Block
from .context import BlockContext, FrameContext, weighted_error
from .motion import load_block


def _is_still(fc: FrameContext, column: int, row: int) -> bool:
    if any(fc.grid[row][column].vectors[0]):
        return False
    bc = BlockContext(fc, column, row)
    source = load_block(fc.source, column, row)
    before = load_block(fc.references.previous, column, row)
    speed = fc.params.speed
    error = weighted_error(source, before)
    base_error = int(fc.stats[row, column]["base_error"])
    excess = np.float32(error - (base_error >> 4) * speed.still_ratio)
    is_settled = 0 < fc.params.tried_step <= fc.params.luma.step and error == base_error
    if (
        not is_settled
        and excess * np.float32(bc.params.luma.inverse_lambda) >= speed.skip_threshold
    ):
        return False
    bc.store_stats(source, int(((source[0] - before[0]) ** 2).sum()), before)
    return True


def mark_still_square(fc: FrameContext, left: int, top: int) -> None:
    rows = range(top, min(top + STILL_SIZE, fc.geometry.rows))
    columns = range(left, min(left + STILL_SIZE, fc.geometry.columns))
    still = all(_is_still(fc, column, row) for row, column in product(rows, columns))
    for row, column in product(rows, columns):
        if still:
            fc.grid[row][column] = Block()
        fc.grid[row][column].still = still
