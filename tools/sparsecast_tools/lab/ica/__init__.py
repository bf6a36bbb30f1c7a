"""Block coding with a few functions of a basis that was learned from faces."""

import math

import numpy as np

from sparsecast_kernels.layout import Array

from ..entropy import Coder
from ..fit import Dial
from ..planes import Shape, as_bytes, from_tiles, tiles_of, whole_blocks
from .bases import SIDE, shipped
from .selection import Terms, select
from .syntax import code_blocks

PUBLISHED_LEVELS = 32


def encode_fixed(plane: Array, basis: Array, count: int, shared: bool) -> bytes:
    """Encodes as published: `count` five-bit weights in every block."""
    coder = Coder.writer(plane.size)
    terms = select(tiles_of(plane, SIDE), basis, count, 0, shared)
    code_blocks(coder, basis, terms, lambda weights: PUBLISHED_LEVELS)
    return coder.finish()


def dial(planes: list[Array], size: int) -> Dial:
    """A block takes the terms that are worth their bits, and the quantisers follow suit."""
    basis = shipped()["ica"]
    tilings = [tiles_of(plane, SIDE) for plane in planes]

    def code(setting: float) -> bytes:
        coder = Coder.writer(sum(blocks.size for blocks in tilings))
        step = 2**-setting

        def resolution(weights: Array) -> int:
            return min(math.floor(np.ptp(weights) / step) + 1, 256)

        for blocks in tilings:
            code_blocks(coder, basis, select(blocks, basis, SIDE**2, 1.5 * step**2), resolution)
        return coder.finish()

    return Dial(code, low=-12, start=-5, high=1, slope=0.6)


def decode(data: bytes, shapes: list[Shape], basis: Array | None = None) -> list[Array]:
    coder = Coder.reader(data)
    planes = []
    for shape in shapes:
        blank = np.zeros((math.prod(whole_blocks(shape, SIDE)) // SIDE**2, 1), np.int32)
        terms = Terms(blank[:, 0] + 1, blank, blank)
        blocks = code_blocks(coder, shipped()["ica"] if basis is None else basis, terms)
        planes.append(from_tiles(as_bytes(blocks), SIDE, shape))
    return planes
