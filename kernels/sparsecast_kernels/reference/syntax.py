"""The symbols of a slice, in packet order. Reading fills fresh blocks; writing leaves them."""

from .. import layout
from ..errors import MalformedSlice
from ..formats import Tool
from .block import Block, Grid
from .context import FrameContext
from .motion_syntax import INTRA, SPLIT, MotionSyntax
from .quadtree import Quadtree
from .range_coder import Coder
from .steps import code_step_offset
from .term_syntax import code_sparse, neighbours_class


def _activity(block: Block | None) -> int:
    return 0 if not block else 3 if block.intra else 2 if block.split else any(block.counts)


def _luma_layout(block: Block | None) -> int:
    return 0 if not block else 1 if block.large else 2 * any(block.counts[:4])


def _count_in(block: Block | None, patch: int) -> int:
    if not block:
        return 0
    return (block.counts[0] + 1) // 2 if block.large and patch < 4 else block.counts[patch]


def code_tier(coder: Coder, fc: FrameContext) -> int:
    if fc.params.key or not fc.geometry.tools & Tool.QUADTREE:
        return 0
    tier = coder.symbol(layout.TIER_CONTEXT + fc.params.layer, fc.params.tier)
    if tier >= layout.TIERS:
        raise MalformedSlice
    fc.params.tier = tier
    return tier


def code_blocks(coder: Coder, fc: FrameContext, top: int, tier: int) -> None:
    """Codes the slice whose first row is `top`."""
    rows = fc.grid[top : top + fc.geometry.slice_rows]
    tree = Quadtree(coder, rows, top, tier, fc.geometry.tools)
    step_offset = 0
    for row, blocks in enumerate(rows):
        for column, block in enumerate(blocks):
            syntax = BlockSyntax(coder, fc, rows, column, row)
            if fc.geometry.tools & Tool.QUADTREE and not fc.params.key:
                tree.code(column, row)
            else:
                syntax.code_mode()
            if not block.skipped:
                syntax.code_residual()
            if fc.params.has_step_offsets and any(block.counts):
                step_offset = code_step_offset(coder, block, syntax.left, syntax.up, step_offset)


class BlockSyntax:
    def __init__(self, coder: Coder, fc: FrameContext, rows: Grid, column: int, row: int) -> None:
        self.coder = coder
        self.fc = fc
        self.block = rows[row][column]
        self.motion = MotionSyntax(coder, rows, column, row)
        self.left = self.motion.left
        self.up = self.motion.up

    def code_mode(self) -> None:
        """Without a quadtree, one symbol gives a block's motion and whether it has atoms."""
        block = self.block
        key = self.fc.params.key
        distinct = self.motion.distinct
        if key:
            context = layout.KEY_MODE_CONTEXT + sum(b.split for b in (self.left, self.up) if b)
        else:
            context = (distinct - 1) * 16 + _activity(self.left) * 4 + _activity(self.up)
        motion = SPLIT if block.split else self.motion.motion_of(block.vectors[0])
        mode = 2 * INTRA + block.split if block.intra else 2 * motion + any(block.counts)
        motion, odd = divmod(self.coder.symbol(context, mode), 2)
        if motion > INTRA or (key and motion != INTRA):
            raise MalformedSlice
        block.intra = motion == INTRA
        block.split = bool(odd) if block.intra else motion == SPLIT
        block.skipped = not (block.intra or odd)
        if motion == SPLIT:
            self.motion.code_quarter_vectors(block, self.fc.geometry.tools)
        elif motion < SPLIT:
            context = layout.DELTA_CONTEXT + distinct - 1
            block.vectors = [self.motion.code_vector(context, motion, block.vectors[0])] * 4

    def code_residual(self) -> None:
        if self.block.intra:
            self._intra_modes()
        self._patches()

    def _intra_modes(self) -> None:
        block = self.block
        for quarter in range(4 if block.split else 1):
            context = layout.LUMA_MODE_CONTEXT + block.mode_pair(self.left, self.up, quarter)
            block.modes[quarter] = self.coder.symbol(context, block.modes[quarter])
        if not block.split:
            block.modes = block.modes[:1] * 4
        context = layout.CHROMA_MODE_CONTEXT + block.modes[0]
        block.chroma_mode = self.coder.symbol(context, block.chroma_mode)

    def _patches(self) -> None:
        block = self.block
        left = self.left
        up = self.up
        context = layout.LAYOUT_CONTEXT + (block.intra * 2 + block.split) * 27
        context += _luma_layout(left) * 9 + _luma_layout(up) * 3
        context += sum(any(b.counts[4:]) for b in (left, up) if b)
        shape = _luma_layout(block) * 4 + (block.counts[4] > 0) * 2 + (block.counts[5] > 0)
        luma, chroma = divmod(self.coder.symbol(context, shape), 4)
        if luma == 3 or (luma == 1 and block.intra and block.split):
            raise MalformedSlice
        block.large = luma == 1
        for patch in [*range((0, 1, 4)[luma]), *[4] * (chroma >> 1), *[5] * (chroma & 1)]:
            contexts = block.kind(patch), block.modes[patch & 3], self._count_class(patch)
            banks = self.fc.tables.bank_counts
            block.codes[patch] = code_sparse(self.coder, banks, *contexts, block.codes[patch])

    def _count_class(self, patch: int) -> int:
        counts = self.block.counts
        if patch >= 4:
            near = (
                _count_in(self.left, patch) + _count_in(self.up, patch) + (patch == 5) * counts[4]
            )
        elif patch == 3 and not any(counts[:3]):
            return 9
        else:
            near = counts[patch - 1] if patch & 1 else _count_in(self.left, patch + 1)
            near += counts[patch - 2] if patch & 2 else _count_in(self.up, patch + 2)
        return neighbours_class(near)
