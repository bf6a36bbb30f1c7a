"""Lines, fills and text on RGB pixels."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise

import av
import numpy as np

from sparsecast_kernels.layout import Array

from .reading import Point
from .style import Colour

_GLYPH_SIZE = 16, 8
_PIXELS_PER_STROKE = 360  # of the picture's height, for each pixel of a line's width
_PIXELS_PER_TEXT_SCALE = 720
_TEXT_SHADE = 0.35  # of the picture behind a text


@cache
def _glyphs() -> Array:
    """Returns code page 437 as masks. FFmpeg has that font for ANSI art, so we ship none."""
    context = av.CodecContext.create("ansi", "r")
    assert isinstance(context, av.VideoCodecContext)
    height, width = _GLYPH_SIZE
    context.width = 256 * width
    context.height = 2 * height
    (picture,) = context.decode(av.Packet(b"?" * 32 + bytes(range(32, 255))))
    line = picture.reformat(format="gray").to_ndarray()[:height] > 0
    return np.asarray(line.reshape(height, -1, width).swapaxes(0, 1))


def _clipped(start: Array, end: Array, size: Array) -> tuple[Array, Array] | None:
    """Returns the part of a segment that lies in the picture, by Liang and Barsky's method."""
    step = end - start
    if np.any((step == 0) & ((start < 0) | (start > size))):
        return None
    moves = step != 0
    bounds = np.stack([-start, size - start])[:, moves] / step[moves]
    first = bounds.min(axis=0).max(initial=0)
    last = bounds.max(axis=0).min(initial=1)
    return (start + first * step, start + last * step) if first <= last else None


class Canvas:
    """Its methods take coordinates in a picture of `data_size`."""

    def __init__(self, pixels: Array, data_size: tuple[int, int]) -> None:
        self.pixels = pixels
        self._size = np.array(pixels.shape[1::-1])
        self._scale = self._size / data_size

    def _blend(self, where: Array, colour: Colour, opacity: float) -> None:
        self.pixels[where] = (1 - opacity) * self.pixels[where] + opacity * np.array(colour)

    def tint(self, mask: Array, colour: Colour, opacity: float) -> None:
        """The mask is stretched over the picture."""
        for axis, (own, side) in enumerate(zip(mask.shape, self.pixels.shape, strict=False)):
            if own != side:
                mask = mask.take(np.arange(side) * own // side, axis)
        self._blend(mask, colour, opacity)

    def fill(self, corners: Sequence[Point], colour: Colour, opacity: float) -> None:
        """Fills by the even-odd rule."""
        width, height = self._size
        crossings = np.zeros((height, width + 1), np.uint8)
        for (x0, y0), (x1, y1) in pairwise(np.array([*corners, corners[0]]) * self._scale):
            rows = np.arange(*np.ceil(np.clip(sorted((y0, y1)), 0, height)).astype(int))
            if rows.size:
                columns = x0 + (rows - y0) / (y1 - y0) * (x1 - x0)
                crossings[rows, np.ceil(columns.clip(0, width)).astype(int)] ^= 1
        self._blend(np.bitwise_xor.accumulate(crossings, axis=1)[:, :-1] > 0, colour, opacity)

    def stroke(self, path: Sequence[Point | None], colour: Colour, weight: int = 1) -> None:
        """A missing point breaks the line, and a point between two gaps is a dot."""
        thickness = weight * max(len(self.pixels) // _PIXELS_PER_STROKE, 2)
        brush = np.indices((thickness, thickness)).reshape(2, 1, -1) - thickness // 2
        for before, point in pairwise([None, *path]):
            ends = np.array([before or point, point]) * self._scale if point else None
            if ends is None or not (inside := _clipped(ends[0], ends[1], self._size)):
                continue
            count = int(np.abs(inside[1] - inside[0]).max()) + 2
            centres = np.linspace(*inside, count).round().astype(int).T[..., None]
            x, y = (centres + brush).clip(0, self._size[:, None, None] - 1)
            self.pixels[y, x] = colour

    def write(self, text: str, place: Point, row: int, colour: Colour) -> None:
        """Writes just above `place`, or `row` lines lower, and inside the picture."""
        if not text:
            return
        width, height = self._size
        codes = list(text[:width].encode("cp437", "replace"))
        scale = 1 + height // (_PIXELS_PER_TEXT_SCALE + 1)
        mask = np.hstack(list(_glyphs()[codes])).repeat(scale, 0).repeat(scale, 1)[:height, :width]
        x, y = np.array(place) * self._scale + (0, (row - 1) * len(mask))
        left = int(np.clip(x, 0, width - mask.shape[1]))
        top = int(np.clip(y, 0, height - len(mask)))
        area = self.pixels[top : top + len(mask), left : left + mask.shape[1]]
        area[:] = np.where(mask[..., None], colour, _TEXT_SHADE * area)
