"""Converts between PyAV's frames and ours, and scales ours."""

from fractions import Fraction
from typing import SupportsFloat

import av
import numpy as np
from av.video.reformatter import ColorRange

from ..av_planes import MATRIX_CODES, UPRIGHT, DisplayMatrix, PlaneConverter, plane_views
from ..frame import Frame
from ..look import Look


class Converter:
    """Makes upright frames. Any thread may call it."""

    def __init__(
        self, aspect: SupportsFloat | None = None, matrix: DisplayMatrix = UPRIGHT
    ) -> None:
        self._convert = PlaneConverter(aspect, matrix)

    def __call__(self, picture: av.VideoFrame, timestamp: float | None) -> Frame:
        planes, look = self._convert(picture)
        return Frame.from_planes(*planes, timestamp, look)


def to_av(frame: Frame) -> av.VideoFrame:
    picture = av.VideoFrame(frame.width, frame.height, "yuv420p")
    for view, plane in zip(plane_views(picture), frame.planes, strict=True):
        view[:] = plane
    picture.colorspace = MATRIX_CODES[frame.look.matrix]
    picture.color_range = ColorRange.JPEG if frame.look.full_range else ColorRange.MPEG
    return picture


def resized(frame: Frame, width: int, height: int, look: Look | None = None) -> Frame:
    """Returns the frame stretched to another size, and converted to `look` if one is given."""
    look = look or frame.look
    attachments = frame.attachments
    if (look.matrix, look.full_range) != (frame.look.matrix, frame.look.full_range):
        frame = Frame.from_rgb(frame.to_rgb(), frame.timestamp, look)
    if (width, height) == (frame.width, frame.height):
        return Frame(frame.planes, frame.timestamp, look, attachments)
    y, u, v = plane_views(to_av(frame).reformat(width, height, interpolation="BICUBIC"))
    return Frame.from_planes(y, u, v, frame.timestamp, look).attached(attachments)


def fitted(frame: Frame, like: Frame) -> Frame:
    """Returns the frame at the size and look of `like`, between black bars if its shape differs."""
    stretch = Fraction(*frame.look.aspect) / Fraction(*like.look.aspect)
    scale = min(like.width / (frame.width * stretch), Fraction(like.height, frame.height))
    width, height = (
        max(round(frame.width * stretch * scale), 1),
        max(round(frame.height * scale), 1),
    )
    inner = resized(frame, width, height, like.look)
    if (width, height) == (like.width, like.height):
        return inner
    x, y = (like.width - width) // 4, (like.height - height) // 4
    blacks = 0 if like.look.full_range else 16, 128, 128
    planes = [np.full_like(plane, black) for plane, black in zip(like.planes, blacks, strict=True)]
    for out, part, size in zip(planes, inner.planes, (2, 1, 1), strict=True):
        out[size * y :, size * x :][: part.shape[0], : part.shape[1]] = part
    return Frame((planes[0], planes[1], planes[2]), frame.timestamp, like.look)


def square_pixels(frame: Frame) -> Frame:
    wide, high = frame.look.aspect
    width = min(max(round(frame.width * wide / high), 1), 8192)
    return resized(frame, width, frame.height, Look(frame.look.matrix, frame.look.full_range))
