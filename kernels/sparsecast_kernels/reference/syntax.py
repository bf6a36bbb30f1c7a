"""The symbols of a slice, in packet order. Reading fills fresh blocks; writing leaves them."""

from .. import layout
from ..contexts import (
    NUMBER_BITS,
    NUMBER_STARTS,
    PLACE_CLASS,
    bank_context,
    gap_context,
    level_context,
    number_symbol,
)
from ..errors import MalformedSlice
from .block import Block, Grid, SparseCode
from .motion import MotionVector
from .range_coder import Coder
from .steps import code_step_offset

NEAR_FIRST = 3
NEAR_SECOND = 4
QUARTERS = 5
INTRA = 6


def _nearer_second(v: MotionVector, first: MotionVector, second: MotionVector) -> bool:
    a, b = (abs(v[0] - x) + abs(v[1] - y) for x, y in (first, second))
    return b < a


def _activity(block: Block | None) -> int:
    return 0 if not block else 3 if block.intra else 2 if block.split else any(block.counts)


def _luma_layout(block: Block | None) -> int:
    return 0 if not block else 1 if block.large else 2 * any(block.counts[:4])


def _count_in(block: Block | None, patch: int) -> int:
    if not block:
        return 0
    return (block.counts[0] + 1) // 2 if block.large and patch < 4 else block.counts[patch]


def code_slice(
    coder: Coder, bank_counts: tuple[int, ...], rows: Grid, params: layout.FrameParams
) -> None:
    step_offset = 0
    for row, blocks in enumerate(rows):
        for column, block in enumerate(blocks):
            syntax = BlockSyntax(coder, bank_counts, rows, column, row)
            syntax.code(params.key)
            if params.has_step_offsets and any(block.counts):
                step_offset = code_step_offset(coder, block, syntax.left, syntax.up, step_offset)


class BlockSyntax:
    def __init__(
        self, coder: Coder, bank_counts: tuple[int, ...], rows: Grid, column: int, row: int
    ) -> None:
        """`rows` are one slice's blocks; nothing outside them is a neighbour."""
        self.coder = coder
        self.bank_counts = bank_counts
        self.block = rows[row][column]
        self.left = rows[row][column - 1] if column else None
        self.up = rows[row - 1][column] if row else None
        beside = column + 1 if column + 1 < len(rows[0]) else column - 1
        diagonal = rows[row - 1][beside] if row and beside >= 0 else None
        seen = ((self.left, 1), (self.up, 2), (diagonal, 2))
        found = list(dict.fromkeys(b.vectors[q] for b, q in seen if b and not b.intra))
        self.distinct = max(len(found), 1)
        self.candidates = [*found, (0, 0), (0, 0), (0, 0)][:3]

    def code(self, key: bool) -> None:
        block = self.block
        neighbours = (self.left, self.up)
        if key:
            context = layout.KEY_MODE_CONTEXT + sum(b.split for b in neighbours if b)
        else:
            context = (self.distinct - 1) * 16 + _activity(self.left) * 4 + _activity(self.up)
        flag = block.split if block.intra else any(block.counts)
        motion, odd = divmod(self.coder.symbol(context, 2 * self._motion() + flag), 2)
        if motion > INTRA or (key and motion != INTRA):
            raise MalformedSlice
        block.intra = motion == INTRA
        block.split = bool(odd) if block.intra else motion == QUARTERS
        if block.intra:
            self._intra_modes()
        elif block.split:
            self._quarter_vectors()
        elif motion < NEAR_FIRST:
            block.vectors = [self.candidates[motion]] * 4
        else:
            near = self.candidates[motion - NEAR_FIRST]
            block.vectors = [self._delta(self.distinct - 1, block.vectors[0], near)] * 4
        if block.intra or odd:
            self._patches()

    def _motion(self) -> int:
        vector = self.block.vectors[0]
        if self.block.intra or self.block.split:
            return INTRA if self.block.intra else QUARTERS
        if vector in self.candidates:
            return self.candidates.index(vector)
        return NEAR_FIRST + _nearer_second(vector, *self.candidates[:2])

    def _number(self, context: int, value: int) -> int:
        symbol = self.coder.symbol(context, int(number_symbol(max(value, 0))))
        start = NUMBER_STARTS[symbol]
        rest = 0
        for i in reversed(range(NUMBER_BITS[symbol])):
            rest = 2 * rest + self.coder.bit(value - start >> i & 1)
        return start + rest

    def _delta(self, context: int, vector: MotionVector, near: MotionVector) -> MotionVector:
        parts = [vector[0] - near[0], vector[1] - near[1]]
        sizes = min(abs(parts[0]), 3) * 4 + min(abs(parts[1]), 3)
        sizes = self.coder.symbol(layout.DELTA_CONTEXT + context, sizes)
        for axis, size in enumerate(divmod(sizes, 4)):
            if size == 3:
                size += self._number(
                    layout.LONG_DELTA_CONTEXT + (sizes == 15), abs(parts[axis]) - 3
                )
            delta = -size if size and self.coder.bit(parts[axis] < 0) else size
            parts[axis] = (near[axis] + delta + 32768) % 65536 - 32768
        return parts[0], parts[1]

    def _quarter_vectors(self) -> None:
        block = self.block
        for quarter, vector in enumerate(block.vectors):
            owners = block if quarter & 1 else self.left, block if quarter & 2 else self.up
            a, b = (
                owner.vectors[quarter ^ side] if owner and not owner.intra else self.candidates[0]
                for owner, side in zip(owners, (1, 2), strict=True)
            )
            choice = (a, b).index(vector) if vector in (a, b) else 2 + _nearer_second(vector, a, b)
            choice = self.coder.symbol(layout.QUARTER_CONTEXT + quarter * 2 + (a == b), choice)
            near = b if choice & 1 else a
            block.vectors[quarter] = near if choice < 2 else self._delta(3, vector, near)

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
            block.codes[patch] = self._patch(patch)

    def _count_context(self, patch: int) -> int:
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
        return 1 + int(PLACE_CLASS[min(near - 1, 64)]) if near else 0

    def _patch(self, patch: int) -> SparseCode:
        kind = self.block.kind(patch)
        (bank, known) = self.block.codes[patch]
        least = patch >= 4 or self.block.large
        context = layout.COUNT_CONTEXT + kind * 10 + self._count_context(patch)
        count = least + self._number(context, len(known) - least)
        if count > layout.ATOMS:
            raise MalformedSlice
        if count and self.bank_counts[kind] > 1:
            bank = self.coder.symbol(bank_context(kind, self.block.modes[patch & 3], count), bank)
            if bank >= self.bank_counts[kind]:
                raise MalformedSlice
        terms = []
        start = 0
        size = 0
        for i, (atom, level) in enumerate(known or [(0, 0)] * count):
            later = count - 1 - i
            atom = start + self._number(gap_context(kind, bank, later, start), atom - start)
            if atom >= layout.ATOMS:
                raise MalformedSlice
            size = 1 + self._number(level_context(kind, later, atom, size), abs(level) - 1)
            terms.append((atom, -size if self.coder.bit(level < 0) else size))
            start = atom + 1
        return SparseCode(bank, tuple(terms))
