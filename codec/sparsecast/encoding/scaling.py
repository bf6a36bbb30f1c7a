"""Smaller pictures, for links that are too thin for the full size."""

from ..frame import Frame

SHORTEST_SIDE = 64
"""Pixels. A smaller picture shows too little to be worth sending."""

_LEAST_BITS_PER_PIXEL = 0.012  # a sixth of the usual ceiling; below it half the size looks better
_GROWTH_MARGIN = 1.4  # each change of size costs a key frame, so it must not flap


def halved(frame: Frame, halvings: int) -> Frame:
    if not halvings:
        return frame
    from ..files.convert import resized  # it imports PyAV, which takes a while

    return resized(frame, max(frame.width >> halvings, 1), max(frame.height >> halvings, 1))


def halvings_for(bitrate: float, width: int, height: int, fps: float, current: int) -> int:
    """How often to halve a source's frames at this bit rate, if they are now halved `current`."""
    halvings = 0
    while min(width, height) >> halvings + 1 >= SHORTEST_SIDE:
        margin = _GROWTH_MARGIN if halvings < current else 1
        if bitrate >= margin * _LEAST_BITS_PER_PIXEL * width * height * fps / 4**halvings:
            break
        halvings += 1
    return halvings
