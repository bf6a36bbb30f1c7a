"""One block's bits: its tree, then its joins, then an entry for each region."""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..entropy import Coder
from ..planes import Shape
from .book import Shelf, Surface
from .shapes import SCALES, UNIONS, Leaves, Rect

UNKNOWN = -1


class Tools(NamedTuple):
    join: bool = True
    displace: bool = True
    side_match: bool = True


class Choices(NamedTuple):
    """What an encoder decided for a block. A decoder passes the defaults."""

    splits: frozenset[Rect] = frozenset()
    joins: dict[Rect, Rect] = {}
    """From the later leaf of each pair to the earlier."""
    entry_for: Callable[[Rect], int] = lambda rect: 0


class Flag:
    """An adaptive yes or no."""

    def __init__(self) -> None:
        self._counts = [1, 1]
        self.bits = [1.0, 1.0]

    def code(self, coder: Coder, value: bool) -> bool:
        value = coder.flag(self._counts[0], self._counts[1], value)
        self._counts[value] += 2
        if sum(self._counts) > 1024:
            self._counts = [(count + 1) // 2 for count in self._counts]
        self.bits = [math.log2(sum(self._counts) / count) for count in self._counts]
        return value


def walk(node: Rect, is_split: Callable[[Rect], bool]) -> tuple[list[Rect], list[Rect]]:
    """Returns the leaves from first to last, and the split nodes with children before parents."""
    if node.shape == (1, 1) or not is_split(node):
        return [node], []
    (leaves, splits), (more_leaves, more_splits) = (walk(half, is_split) for half in node.halves())
    return leaves + more_leaves, [*splits, *more_splits, node]


class Model:
    """All that encoder and decoder both know about one plane."""

    def __init__(self, shape: Shape, tools: Tools, grain: int, capacity: int) -> None:
        self.tools = tools
        self.shelf = Shelf(SCALES + UNIONS * tools.join, tools.side_match, grain, capacity)
        self.canvas = Surface(np.full(shape, UNKNOWN, np.int16), UNKNOWN)
        self.split_flags, self.join_flags = (defaultdict[Shape, Flag](Flag) for _ in range(2))

    def code_block(self, coder: Coder, block: Rect, choices: Choices) -> None:
        leaves, splits = walk(
            block, lambda node: self.split_flags[node.shape].code(coder, node in choices.splits)
        )
        if self.tools.join:
            leaves = self._code_joins(coder, leaves, frozenset(splits), choices.joins)
        block.of(self.canvas.pixels)[:] = UNKNOWN
        for region in leaves:
            book = self.shelf[region.shape]
            book.sort(self.canvas, region)
            book.paint(book.code(coder, choices.entry_for(region)), self.canvas, region)
        for node in splits:
            self.shelf.learn(node.of(self.canvas.pixels), self.tools.displace)

    def _code_joins(
        self, coder: Coder, leaves: list[Rect], splits: frozenset[Rect], joins: dict[Rect, Rect]
    ) -> list[Rect]:
        """Returns the regions. A union takes the place of its earlier leaf."""
        regions = dict[Rect, Rect]()
        free = Leaves()
        for leaf in leaves:
            for other in free.beside(leaf):
                if (union := other.union(leaf)) in splits:
                    continue
                if self.join_flags[union.shape].code(coder, joins.get(leaf) == other):
                    regions[other] = union
                    free.remove(other)
                    break
            else:
                regions[leaf] = leaf
                free.add(leaf)
        return list(regions.values())
