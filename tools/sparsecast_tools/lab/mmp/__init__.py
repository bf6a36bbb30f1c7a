"""The multidimensional multiscale parser: blocks are cut until known patterns match the parts."""

import math
from collections.abc import Iterator

import numpy as np

from sparsecast_kernels.layout import Array

from ..entropy import Coder
from ..fit import TOLERANCE, Dial
from ..planes import Shape, padded, whole_blocks
from .search import Search
from .shapes import BLOCK, Rect
from .steering import Steering
from .syntax import Choices, Model, Tools

__all__ = ["Tools", "decode", "dial"]

_EVEN_ENOUGH = 0.8  # octaves of lambda
_REPEATED_BPP = 1.2
"""Limits the time that goes on passes which only even out the lambda."""


def _blocks(height: int, width: int) -> Iterator[Rect]:
    for top in range(0, height, BLOCK):
        for left in range(0, width, BLOCK):
            yield Rect(top, left, BLOCK, BLOCK)


def _code_settings(
    coder: Coder, tools: Tools = Tools(), grain: int = 1, size: int = 0
) -> tuple[Tools, int, int]:
    """Returns a Model's tools, grain and capacity."""
    *flags, grain, size = coder.bits([1, 1, 1, 6, 2], [*tools, grain - 1, size]).tolist()
    return Tools(*map(bool, flags)), grain + 1, 2048 << size


def _encode(planes: list[Array], steering: Steering, bits: float, tools: Tools) -> bytes:
    samples = sum(plane.size for plane in planes)
    coder = Coder.writer(samples)
    steering.start(bits)
    grain = min(max(round(1.2 * math.sqrt(steering.lambda_)), 1), 24)
    # More bits mean more searches, so the books shrink to keep the time down.
    size = sum(bits / samples < bpp for bpp in (0.7, 1.2, 2))
    settings = _code_settings(coder, tools, grain, size)
    for plane in planes:
        model = Model(plane.shape, *settings)
        search = Search(model, plane)
        for block in _blocks(*plane.shape):
            model.code_block(coder, block, search.decide(block, steering.lambda_))
            steering.advance(coder.bits_written())
    return coder.finish()


def dial(planes: list[Array], size: int, tools: Tools = Tools()) -> Dial:
    """The setting moves the size that a pass steers for."""
    planes = [padded(plane, BLOCK) for plane in planes]
    steering = Steering(planes)
    samples = sum(plane.size for plane in planes)
    repeats = min(int(_REPEATED_BPP * max(samples, 512**2) / (8 * max(size, 1))), 2)

    def code(setting: float) -> bytes:
        nonlocal repeats
        while True:
            data = _encode(planes, steering, 8 * max(size, 1) * math.exp(setting), tools)
            if not repeats or steering.unevenness < _EVEN_ENOUGH:
                return data
            repeats -= 1

    # A pass that missed has taught the next, which therefore needs only part of the correction.
    return Dial(code, low=-12, start=-0.002, high=3, slope=3, slack=TOLERANCE)


def decode(data: bytes, shapes: list[Shape]) -> list[Array]:
    coder = Coder.reader(data)
    planes = []
    settings = _code_settings(coder)
    for height, width in shapes:
        model = Model(whole_blocks((height, width), BLOCK), *settings)
        for block in _blocks(*model.canvas.pixels.shape):
            model.code_block(coder, block, Choices())
        planes.append(model.canvas.pixels[:height, :width].astype(np.uint8))
    return planes
