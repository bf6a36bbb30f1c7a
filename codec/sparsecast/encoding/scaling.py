"""Smaller pictures, for links that are too thin for the full size."""

from collections.abc import Iterable

from ..frame import Frame
from ..look import MAX_SIDE

MIN_SIDE = 64
"""Pixels. A smaller picture shows too little to be worth sending."""

_MIN_BITS_PER_PIXEL = 0.012  # a sixth of the usual ceiling; below it half the size looks better
_GROWTH_MARGIN = 1.4  # each change of size costs a key frame, so it must not flap


Size = tuple[int, int]


def _halved_size(size: Size, halvings: int) -> Size:
    return max(size[0] >> halvings, 1), max(size[1] >> halvings, 1)


def full_size_of(size: Size, candidates: Iterable[Size]) -> Size:
    """Returns the largest of the candidates that `size` was halved from, or `size` itself."""
    halvings = range(MAX_SIDE.bit_length())
    sources = (full for full in candidates if any(_halved_size(full, n) == size for n in halvings))
    return max(sources, default=size)


def halved(frame: Frame, halvings: int) -> Frame:
    if not halvings:
        return frame
    from ..files.convert import resized  # it imports PyAV, which takes a while

    return resized(frame, *_halved_size((frame.width, frame.height), halvings))


def halvings_for(bitrate: float, width: int, height: int, fps: float, current: int) -> int:
    """Returns how often to halve frames at this bit rate, if they are now halved `current`."""
    halvings = 0
    while min(width, height) >> halvings + 1 >= MIN_SIDE:
        margin = _GROWTH_MARGIN if halvings < current else 1
        if bitrate >= margin * _MIN_BITS_PER_PIXEL * width * height * fps / 4**halvings:
            break
        halvings += 1
    return halvings
