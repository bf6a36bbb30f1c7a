"""The boxes in which a caller wants the bits spent."""

import math
import reprlib
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from itertools import chain, islice
from numbers import Number
from typing import Any

import numpy as np

from sparsecast_kernels.layout import Array

Boxes = Iterable[Sequence[float]]
"""Each is (x0, y0, x1, y1) in pixels, with x1 and y1 just outside it."""


_MAX_AXES = 4  # a batch, its boxes, OpenCV's spare axis, and the corners


def checked_boxes(focus: Boxes | None, limit: float = math.inf) -> list[Array]:
    """Returns the boxes' corners, without the boxes that are missing, NaN or inside out.

    Raises:
        ValueError: Something in `focus` is no box, or it has over `limit` of them.
    """
    boxes = []
    for count, row in enumerate(_rows(focus, limit, _MAX_AXES), 1):
        _check_count(count, limit)
        corners = np.array(row, float)
        if np.isfinite(corners).all() and (corners[:2] <= corners[2:]).all():
            boxes.append(corners)
    return boxes


def _check_count(boxes: float, limit: float) -> None:
    if boxes > limit:
        raise ValueError(f"focus takes up to {limit} boxes, but has {boxes} or more")


def _rows(value: Any, limit: float, axes: int) -> Iterator[list[Any]]:
    """Yields each row's first four numbers, in any nesting of lists, arrays and mappings."""
    if isinstance(value, Mapping):
        value = value.get("xyxy", "a mapping without xyxy")
    if value is None:
        return
    if hasattr(value, "tolist"):
        _check_count(math.prod(getattr(value, "shape", ())[:-1]), limit)
        value = value[..., :4].tolist() if _is_table(value) else value.tolist()
    if isinstance(value, str | bytes) or not (axes and isinstance(value, Iterable)):
        raise _not_a_box(value)
    items = iter(value)
    head = list(islice(items, 4))
    if not any(map(_is_number, head)):
        _check_count(len(value) if isinstance(value, Sized) else 0, limit)
        for item in chain(head, items):
            yield from _rows(item, limit, axes - 1)
    elif len(head) == 4 and all(item is None or _is_number(item) for item in head):
        yield [math.nan if item is None else _plain(item) for item in head]
    else:
        raise _not_a_box(head)


def _is_table(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.ndim > 0 and array.dtype != object


def _plain(number: Any) -> Any:
    return number.tolist() if hasattr(number, "tolist") else number


def _is_number(item: Any) -> bool:
    return isinstance(item, Number) or getattr(item, "shape", None) == ()


def _not_a_box(value: object) -> ValueError:
    return ValueError(f"focus takes boxes, each (x0, y0, x1, y1), but has {reprlib.repr(value)}")


def focused_blocks(boxes: list[Array], width: int, height: int) -> Array | None:
    """Marks the blocks that a box touches, or gives None if there are none."""
    marks = np.zeros((-(-height // 16), -(-width // 16)), np.uint8)
    for box in boxes:
        start, end = box.reshape(2, 2).clip(0, (width, height))
        if (start < end).all():
            left, top = (start // 16).astype(int)
            right, bottom = np.ceil(end / 16).astype(int)
            marks[top:bottom, left:right] = 1
    return marks if marks.any() else None
