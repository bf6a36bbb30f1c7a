"""The boxes in which a caller wants the bits spent."""

from collections.abc import Iterable, Sequence

import numpy as np

from sparsecast_kernels.layout import Array

Boxes = Iterable[Sequence[float]]
"""Each is (x0, y0, x1, y1) in pixels, with x1 and y1 just outside it."""


def checked_boxes(focus: Boxes | None) -> list[Array]:
    """Raises ValueError."""
    if focus is None:
        return []
    return [_corners(box) for box in (focus if isinstance(focus, Iterable) else [focus])]


def _corners(box: Sequence[float]) -> Array:
    try:
        corners = np.array([float(value) for value in box])
    except (TypeError, ValueError):
        corners = np.empty(0)
    if isinstance(box, str | bytes) or len(corners) != 4 or not np.isfinite(corners).all():
        raise ValueError(f"focus takes a list of boxes, each (x0, y0, x1, y1), but has {box!r}")
    if (corners[2:] < corners[:2]).any():
        raise ValueError(f"the focus box {box!r} ends before it starts; give (x0, y0, x1, y1)")
    return corners


def focused_blocks(boxes: list[Array], width: int, height: int) -> Array | None:
    """Marks the blocks that a box touches, or gives None if there are none."""
    marks = np.zeros((-(-height // 16), -(-width // 16)), np.float32)
    for box in boxes:
        start, end = box.reshape(2, 2).clip(0, (width, height))
        if (start < end).all():
            left, top = (start // 16).astype(int)
            right, bottom = np.ceil(end / 16).astype(int)
            marks[top:bottom, left:right] = 1
    return marks if marks.any() else None
