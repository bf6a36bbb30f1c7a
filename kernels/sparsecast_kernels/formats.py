"""What differs between the format's versions: their coding tools, and their dictionaries."""

import math
from enum import IntFlag, auto
from functools import cache
from typing import NamedTuple

from .layout import (
    COARSE,
    CONTEXTS,
    FILTERS_SHAPE,
    FORMAT_1_CONTEXTS,
    FORMAT_2_CONTEXTS,
    KINDS,
    TILE_COLUMNS,
    Geometry,
)
from .library import load


class Tool(IntFlag):
    """A coding tool. common/formats.h explains each, and says which version has it."""

    SOFT_LUMA_TAPS = auto()
    BILINEAR_CHROMA = auto()
    STEP_OFFSETS = auto()
    LOOP_FILTER = auto()
    INHERITED_CDFS = auto()
    ANY_DISTANCE = auto()
    SIDE_DATA = auto()
    LIGHT_COMPENSATION = auto()
    QUADTREE = auto()
    COARSE_LAYER = auto()
    LONG_TERM_REFERENCE = auto()
    GENTLE_DEBLOCKING = auto()
    STORED_SCENE = auto()
    INTRA_TILES = auto()


class Format(NamedTuple):
    """The shape of a dictionary. formats.js has the same."""

    kinds: int
    """Kinds of patch, each with banks of its own."""
    contexts: int
    """Probability tables."""
    filter_taps: int
    """Of all the loop filters together."""


FORMATS = {
    1: Format(COARSE, FORMAT_1_CONTEXTS, 0),
    2: Format(COARSE, FORMAT_2_CONTEXTS, math.prod(FILTERS_SHAPE)),
    3: Format(len(KINDS), CONTEXTS, math.prod(FILTERS_SHAPE)),
}
NEWEST = max(FORMATS)


@cache
def tools_of(version: int) -> Tool:
    if version not in FORMATS:
        raise ValueError(f"there is no format version {version}")
    return Tool(load("processor").sc_tools_of(version))


def tile_of(geometry: Geometry, column: int) -> range:
    """Returns the columns of blocks that intra prediction can reach from this one."""
    width = TILE_COLUMNS if geometry.tools & Tool.INTRA_TILES else geometry.columns
    first = column - column % width
    return range(first, min(first + width, geometry.columns))
