"""`selectROI`'s rubber band."""

from typing import Any

import numpy as np

from sparsecast_kernels.layout import Plane

from . import constants as cv
from .desktop import Desktop

Rect = tuple[int, int, int, int]

ESCAPE = 27
_CONFIRMING_KEYS = ord(" "), 13, ESCAPE
_CANCELLING_KEYS = ord("c"), ord("C")
_COLOUR = 255, 0, 0  # OpenCV's
_LINE_WIDTH = 2
_REDRAW_SECONDS = 0.02


class _RubberBand:
    def __init__(self, pixels: Plane, from_centre: bool) -> None:
        self.rect: Rect = 0, 0, 0, 0
        self._pixels = np.broadcast_to(pixels[..., :3], (*pixels.shape[:2], 3))
        self._from_centre = from_centre
        self._anchor: tuple[int, int] | None = None

    def on_mouse(self, event: int, x: int, y: int, flags: int, parameter: Any) -> None:
        if event == cv.EVENT_LBUTTONDOWN:
            self._anchor = x, y
        if self._anchor:
            height, width = self._pixels.shape[:2]
            left, right = self._span(self._anchor[0], x, width)
            top, bottom = self._span(self._anchor[1], y, height)
            self.rect = left, top, right - left, bottom - top
        if event == cv.EVENT_LBUTTONUP:
            self._anchor = None

    def _span(self, anchor: int, pointer: int, side: int) -> tuple[int, int]:
        if not self._from_centre:
            return min(anchor, pointer), max(anchor, pointer)
        reach = min(abs(pointer - anchor), anchor, side - anchor)
        return anchor - reach, anchor + reach

    def drawn(self, with_crosshair: bool) -> Plane:
        pixels = self._pixels.copy()
        x, y, width, height = self.rect
        inside = pixels[y : y + height, x : x + width]
        for lines in (inside, inside.swapaxes(0, 1)):
            lines[:_LINE_WIDTH] = lines[-_LINE_WIDTH:] = _COLOUR
            if with_crosshair:
                lines[len(lines) // 2 :][:_LINE_WIDTH] = _COLOUR
        return pixels


def select(
    desktop: Desktop, name: str, pixels: Plane, with_crosshair: bool, from_centre: bool
) -> tuple[Rect, int]:
    """Returns the rectangle, and the key that ended the choice. Closing the window cancels it."""
    band = _RubberBand(pixels, from_centre)
    drawn = band.rect
    desktop.show(name, pixels)
    with desktop.changing(name) as window:
        before = window.on_mouse, window.status
        window.on_mouse = band.on_mouse, None
        window.status = "Drag a rectangle, and press Space or Enter. C cancels."
    try:
        while (key := desktop.wait_key(_REDRAW_SECONDS)) not in _CONFIRMING_KEYS:
            if not desktop.find(name):
                return (0, 0, 0, 0), ESCAPE
            if key in _CANCELLING_KEYS:
                return (0, 0, 0, 0), key
            if band.rect != drawn:
                drawn = band.rect
                desktop.show(name, band.drawn(with_crosshair))
        return band.rect, key
    finally:
        if desktop.find(name):
            with desktop.changing(name) as window:
                window.on_mouse, window.status = before
