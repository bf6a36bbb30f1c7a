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
from .steering import Steering, forecast
from .syntax import Choices, Model, Tools

__all__ = ["Tools", "decode", "dial"]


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


def _encode(planes: list[Array], forecasts: Array, bits: float, tools: Tools) -> bytes:
    samples = sum(plane.size for plane in planes)
    coder, steering = Coder.writer(samples), Steering(forecasts, bits)
    grain = min(max(round(1.2 * math.sqrt(steering.trade)), 1), 24)
    # More bits mean more searches, so the books shrink to keep the time down.
    size = sum(bits / samples < bpp for bpp in (0.7, 1.2, 2))
    settings = _code_settings(coder, tools, grain, size)
    for plane in planes:
        model = Model(plane.shape, *settings)
        search = Search(model, plane)
        for block in _blocks(*plane.shape):
            model.code_block(coder, block, search.decide(block, steering.trade))
            steering.advance(coder.bits_written())
    return coder.finish()


def dial(planes: list[Array], size: int, tools: Tools = Tools()) -> Dial:
    """The setting moves the size that a pass steers for."""
    planes = [padded(plane, BLOCK) for plane in planes]
    forecasts = np.concatenate([forecast(plane) for plane in planes])

    def code(setting: float) -> bytes:
        return _encode(planes, forecasts, 8 * max(size, 1) * math.exp(setting), tools)

    return Dial(code, low=-12, start=-0.002, high=3, slope=1, slack=TOLERANCE)


def decode(data: bytes, shapes: list[Shape]) -> list[Array]:
    coder, planes = Coder.reader(data), []
    settings = _code_settings(coder)
    for height, width in shapes:
        model = Model(whole_blocks((height, width), BLOCK), *settings)
        for block in _blocks(*model.canvas.pixels.shape):
            model.code_block(coder, block, Choices())
        planes.append(model.canvas.pixels[:height, :width].astype(np.uint8))
    return planes
