"""Draws a frame's data and masks into its pixels, for an export. client/web/drawing is its twin."""

from typing import Any

import numpy as np

from sparsecast_kernels.layout import Array

from ..errors import DecodeError
from ..frame import Frame
from .canvas import Canvas
from .reading import Shape, shapes_in, texts_in
from .style import WHITE, caption_of, colour_of, text_of

_MASK_OPACITY = 0.45
_FILL_OPACITY = 0.35
_MAX_CAPTIONS = 40
_MAX_CLASSES = 256


def _draw_masks(canvas: Canvas, masks: Array, data: dict[str, Any]) -> None:
    if masks.ndim > 2 and masks.shape[-1] == 1:
        masks = masks[..., 0]
    if masks.ndim < 2 or not masks.size:
        return
    planes = masks.reshape(-1, *masks.shape[-2:])
    boxes = data["boxes"] if isinstance(data.get("boxes"), list) else []
    is_paired = masks.ndim > 2 and len(boxes) == len(planes)
    if len(planes) == 1 and masks.dtype.kind in "iu" and not is_paired:
        classes = data.get("classes")
        names = dict(enumerate(classes)) if isinstance(classes, list) else {}
        for number in np.unique(planes[planes > 0])[:_MAX_CLASSES].tolist():
            colour = colour_of({"label": names.get(number) or number})
            canvas.tint(planes[0] == number, colour, _MASK_OPACITY)
        return
    for index, plane in enumerate(planes):
        item = boxes[index] if index < len(boxes) else None
        canvas.tint(
            plane > 0.5, colour_of(item if isinstance(item, dict) else {"id": index}), _MASK_OPACITY
        )


def _draw_shapes(canvas: Canvas, data: dict[str, Any]) -> list[Shape]:
    polygons, lines, boxes, points = (
        shapes_in(data, kind) for kind in ("polygons", "lines", "boxes", "points")
    )
    for shape in polygons:
        corners = [point for point in shape.path if point]
        canvas.fill(corners, colour_of(shape.item), _FILL_OPACITY)
        canvas.stroke([*corners, corners[0]], colour_of(shape.item))
    for shape in lines:
        canvas.stroke(shape.path, colour_of(shape.item))
    for shape in boxes:
        if (start := shape.path[0]) and (end := shape.path[1]):
            outline = [start, (end[0], start[1]), end, (start[0], end[1]), start]
            canvas.stroke(outline, colour_of(shape.item))
    for shape in points:
        canvas.stroke(shape.path, colour_of(shape.item), weight=3)
    return [*polygons, *lines, *boxes, *points]


def drawn(frame: Frame) -> Frame:
    """Returns the frame with all that a player would draw. What is malformed is left out."""
    try:
        data = frame.data or {}
        masks = frame.arrays.get("masks")
    except DecodeError:
        return frame
    canvas = Canvas(frame.to_rgb(), frame.data_size or (frame.width, frame.height))
    if masks is not None:
        _draw_masks(canvas, masks, data)
    shapes = [shape for shape in _draw_shapes(canvas, data) if shape.is_first]
    corner_lines = 0
    for item, place in texts_in(data):
        colour = colour_of(item) if item.get("color") else WHITE
        for row, line in enumerate(text_of(item.get("text")).splitlines()):
            corner_lines += not place
            canvas.write(line, place or (0, 0), row if place else corner_lines, colour)
    captioned = [shape for shape in shapes if caption_of(shape.item)]
    for shape in captioned[:_MAX_CAPTIONS]:
        anchor = next(filter(None, shape.path))
        canvas.write(caption_of(shape.item), anchor, 0, colour_of(shape.item))
    return Frame.from_rgb(canvas.pixels, frame.timestamp, frame.look)
