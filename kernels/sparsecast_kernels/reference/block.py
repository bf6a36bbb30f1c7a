"""A block as plain Python, and its place in the BLOCK and TERM records."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..layout import BLOCK, CHROMA, FILTER_STATE, PATCHES, TERM, Array, Symbols
from .intra_prediction import MODES, PLANAR
from .motion import MotionVector


class SparseCode(NamedTuple):
    """A patch's bank, and its (atom, level) terms by rising atom."""

    bank: int = 0
    terms: tuple[tuple[int, int], ...] = ()


@dataclass
class Block:
    vectors: list[MotionVector] = field(default_factory=lambda: [(0, 0)] * 4)
    codes: list[SparseCode] = field(default_factory=lambda: [SparseCode()] * PATCHES)
    modes: list[int] = field(default_factory=lambda: [PLANAR] * 4)
    chroma_mode: int = 0
    intra: bool = False
    split: bool = False
    large: bool = False
    step_offset: int = 0
    cost: int = 0
    still: bool = False
    merged: int = 0
    skipped: int = 0

    @property
    def counts(self) -> list[int]:
        return [len(code.terms) for code in self.codes]

    @property
    def is_background(self) -> bool:
        return not (self.intra or self.split or any(self.vectors[0]) or any(self.counts[:4]))

    def kind(self, patch: int) -> int:
        return CHROMA if patch >= 4 else 2 * self.intra + self.large

    def mode_pair(self, left: "Block | None", up: "Block | None", quarter: int) -> int:
        """Returns the modes left of and above a quarter, as one number."""
        a = self if quarter & 1 else left if left and left.intra else Block()
        b = self if quarter & 2 else up if up and up.intra else Block()
        return a.modes[quarter ^ 1] * MODES + b.modes[quarter ^ 2]


Grid = list[list[Block]]


def to_symbols(grid: Grid, gains: list[int], coarse: Array) -> Symbols:
    records = np.zeros((len(grid), len(grid[0])), BLOCK)
    terms: list[tuple[int, int]] = []
    for row, column in np.ndindex(records.shape):
        block = grid[row][column]
        record = records[row, column]
        for name in ("vectors", "counts", "modes", "chroma_mode", "intra", "split", "large"):
            record[name] = getattr(block, name)
        record["step_offset"] = block.step_offset
        record["banks"] = [code.bank for code in block.codes]
        record["first_term"] = len(terms)
        terms += [term for code in block.codes for term in code.terms]
    state = np.zeros(1, FILTER_STATE)
    state["gains"] = gains
    return Symbols(records, np.array(terms, TERM), state, coarse)
