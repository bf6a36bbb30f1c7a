"""The symbols of motion vectors; the twin of cpu/motion_syntax.h."""

from ..formats import Tool
from ..layout import BACKGROUND_VECTOR, DELTA_CONTEXT, LONG_DELTA_CONTEXT, QUARTER_CONTEXT
from .block import Block, Grid
from .motion import MotionVector
from .range_coder import Coder
from .term_syntax import code_number

NEAR_FIRST, NEAR_SECOND, SPLIT, INTRA, INTRA_SPLIT, BACKGROUND = range(3, 9)


def distance(a: MotionVector, b: MotionVector) -> int:
    return abs(a[0] - b[0]) + abs(a[1] - b[1])


def _code_delta(
    coder: Coder, context: int, vector: MotionVector, near: MotionVector
) -> MotionVector:
    parts = [vector[0] - near[0], vector[1] - near[1]]
    sizes = coder.symbol(context, min(abs(parts[0]), 3) * 4 + min(abs(parts[1]), 3))
    for axis, size in enumerate(divmod(sizes, 4)):
        if size == 3:
            size += code_number(coder, LONG_DELTA_CONTEXT + (sizes == 15), abs(parts[axis]) - 3)
        delta = -size if size and coder.bit(parts[axis] < 0) else size
        parts[axis] = (near[axis] + delta + 32768) % 65536 - 32768
    return parts[0], parts[1]


class MotionSyntax:
    """The motion of a square of `size` blocks, given those that have been coded beside it."""

    def __init__(self, coder: Coder, rows: Grid, column: int, row: int, size: int = 1) -> None:
        """`rows` are one slice's blocks; nothing outside them is a neighbour."""
        self._coder = coder
        self.left = rows[row][column - 1] if column else None
        self.up = rows[row - 1][column] if row else None
        beside = column + size if column + size < len(rows[0]) else column - 1
        diagonal = rows[row - 1][beside] if row and beside >= 0 else None
        seen = ((self.left, 1), (self.up, 2), (diagonal, 2))
        found = list(dict.fromkeys(b.vectors[q] for b, q in seen if b and not b.intra))
        self.distinct = max(len(found), 1)
        self.candidates = [*found, (0, 0), (0, 0), (0, 0)][:3]

    def motion_of(self, v: MotionVector) -> int:
        if v in self.candidates:
            return self.candidates.index(v)
        if v == BACKGROUND_VECTOR:
            return BACKGROUND
        return NEAR_FIRST + (distance(v, self.candidates[1]) < distance(v, self.candidates[0]))

    def code_vector(self, context: int, motion: int, v: MotionVector) -> MotionVector:
        if motion < NEAR_FIRST:
            return self.candidates[motion]
        if motion == BACKGROUND:
            return BACKGROUND_VECTOR
        return _code_delta(self._coder, context, v, self.candidates[motion - NEAR_FIRST])

    def code_quarter_vectors(self, block: Block, tools: int) -> None:
        for quarter, v in enumerate(block.vectors):
            owners = block if quarter & 1 else self.left, block if quarter & 2 else self.up
            a, b = (
                owner.vectors[quarter ^ side] if owner and not owner.intra else self.candidates[0]
                for owner, side in zip(owners, (1, 2), strict=True)
            )
            choice = BACKGROUND if v == BACKGROUND_VECTOR else 2 + (distance(v, b) < distance(v, a))
            choice = (a, b).index(v) if v in (a, b) else choice
            choice = self._coder.symbol(QUARTER_CONTEXT + quarter * 2 + (a == b), choice)
            near = b if choice & 1 else a
            if choice == BACKGROUND and tools & Tool.LONG_TERM_REFERENCE:
                v = BACKGROUND_VECTOR
            else:
                v = near if choice < 2 else _code_delta(self._coder, DELTA_CONTEXT + 3, v, near)
            block.vectors[quarter] = v
