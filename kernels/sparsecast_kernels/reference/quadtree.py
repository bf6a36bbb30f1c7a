"""The symbols that skip or merge a node of blocks; the twin of cpu/quadtree.h."""

from ..errors import MalformedSlice
from ..layout import MOTION_CONTEXT, NODE_DELTA_CONTEXT, RESIDUAL_CONTEXT, TIERS
from .block import Block, Grid
from .motion_syntax import BACKGROUND, INTRA, INTRA_SPLIT, SPLIT, MotionSyntax, distance
from .range_coder import Coder

ROOT_SIZE = 4


class Quadtree:
    """One slice's. `rows` are its blocks, and `top` is the picture's row of the first."""

    def __init__(self, coder: Coder, rows: Grid, top: int, tier: int, tools: int) -> None:
        self._coder = coder
        self._rows = rows
        self._top = top
        self._tier = tier
        self._tools = tools

    def code(self, column: int, row: int) -> None:
        """Codes the nodes that start at a block, down to the block itself."""
        for size in (ROOT_SIZE, 2, 1):
            if column % size or (row and (self._top + row) % size):
                continue
            lines = self._rows[row : row + size - (self._top + row) % size]
            blocks = [block for line in lines for block in line[column : column + size]]
            for block in blocks if size == ROOT_SIZE else ():
                block.merged = block.skipped = 0
            self._code_node(blocks, column, row, size)

    def _siblings_class(self, column: int, row: int, size: int) -> int:
        """Returns 0 without a parent or after a sibling with a residual, else 1 + the quarter."""
        is_right = bool(column & size)
        above = row - (self._top + row) % size - 1
        is_lower = bool((self._top + row) & size) and above >= 0
        first = column - size * is_right
        earlier = self._rows[above][first : first + 2 * size : size] if is_lower else []
        earlier += [self._rows[row][first]] if is_right else []
        if size == ROOT_SIZE or any(block.skipped < size for block in earlier):
            return 0
        return 1 + is_right + 2 * is_lower

    def _code_node(self, blocks: list[Block], column: int, row: int, size: int) -> None:
        first = blocks[0]
        syntax = MotionSyntax(self._coder, self._rows, column, row, size)
        neighbours = [block for block in (syntax.left, syntax.up) if block]
        family = size // 2 * TIERS + self._tier
        if not first.skipped:
            context = RESIDUAL_CONTEXT + family * 30 + self._siblings_class(column, row, size) * 6
            context += 2 * sum(block.skipped < size for block in neighbours) + (not first.merged)
            if not self._coder.symbol(context, any(b.intra or any(b.counts) for b in blocks)):
                for block in blocks:
                    block.skipped = size
        if first.merged:
            return
        is_last = size < ROOT_SIZE and bool(column & (self._top + row) & size)
        context = MOTION_CONTEXT + family * 36 + (syntax.distinct - 1) * 12
        context += 4 * sum(block.merged < size for block in neighbours)
        context += 2 * (not first.skipped) + is_last
        motion = self._coder.symbol(context, _motion_of(syntax, blocks, size))
        if motion < SPLIT or motion == BACKGROUND:
            context = NODE_DELTA_CONTEXT + family * 4 + _spread_class(syntax)
            vector = syntax.code_vector(context, motion, first.vectors[0])
            for block in blocks:
                block.vectors = [vector] * 4
                block.merged = size
        elif motion != SPLIT and (size > 1 or motion > INTRA_SPLIT or first.skipped):
            raise MalformedSlice
        elif size == 1:
            first.intra = motion != SPLIT
            first.split = motion != INTRA
            if motion == SPLIT:
                syntax.code_quarter_vectors(first, self._tools)


def _motion_of(syntax: MotionSyntax, blocks: list[Block], size: int) -> int:
    first = blocks[0]
    if not any(b.intra or b.split or b.vectors[0] != first.vectors[0] for b in blocks):
        return syntax.motion_of(first.vectors[0])
    return INTRA + first.split if size == 1 and first.intra else SPLIT


def _spread_class(syntax: MotionSyntax) -> int:
    spread = distance(*syntax.candidates[:2])
    return spread > 12 if syntax.distinct == 1 else 1 + (spread > 2) + (spread > 8)
