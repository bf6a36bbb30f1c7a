"""Warns of the boxes, points, lines, polygons and text in a frame's data that a player cannot draw.

The player has its own reading, in shapes.js. tests/web/shapes.py holds both to the same cases.
"""

import logging
import math
from collections.abc import Iterator
from typing import Any

MAIN_KEYS = {
    "boxes": "xyxy",
    "points": "xy",
    "lines": "points",
    "polygons": "points",
    "text": "text",
}
_FORMS = {
    "boxes": '[x0, y0, x1, y1] or {"xyxy": [x0, y0, x1, y1]}',
    "points": '[x, y] or {"xy": [x, y]}',
    "lines": '[[x, y], ...], [x0, y0, x1, y1, ...] or {"points": [[x, y], ...]}',
    "polygons": '[[x, y], ...], [x0, y0, x1, y1, ...] or {"points": [[x, y], ...]}',
    "text": 'a string or {"text": "...", "xy": [x, y]}',
}
_CAPTION_KEYS = ("label", "score", "id", "track_id")
_MAX_COLUMNS = 7  # a tracker's row; a longer one holds several shapes, of which one would be drawn
_MAX_SHARE = 1.5  # landmarks that are shares of the picture stray a little outside it

logger = logging.getLogger("sparsecast")
_warned: set[tuple[str, str]] = set()


class _Undrawable(Exception):
    """Its arguments are what is wrong, and the fix."""


def is_row(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(part, list | dict) for part in value)


def unwrapped(value: Any) -> Any:
    while isinstance(value, list) and len(value) == 1:
        value = value[0]
    return value


def _is_number(value: Any) -> bool:
    return type(value) in (int, float)


def _columns(kind: str, length: int, is_point: bool) -> int:
    """Returns how many of a row's numbers are coordinates, or 0 if it has no such length."""
    if kind not in ("lines", "polygons"):
        needed = 4 if kind == "boxes" else 2
        return needed if needed <= length <= _MAX_COLUMNS else 0
    if length in (2, 3):
        return 2 if is_point else 0
    return 4 if length in (4, 5) else length * (length % 2 == 0)


def _check_style(item: dict[str, Any]) -> None:
    for name in _CAPTION_KEYS:
        value = unwrapped(item.get(name))
        if isinstance(value, list | dict) or (name == "score" and isinstance(value, str)):
            raise _Undrawable(f"a {name} that is not one value", "give each shape its own mapping")
    colour = unwrapped(item.get("color"))
    is_tuple = is_row(colour) and len(colour) in (3, 4) and all(map(_is_number, colour))
    if not (is_tuple or isinstance(colour, str | None)):
        raise _Undrawable("a color of no known form", "give a CSS name, or (red, green, blue)")


def _coordinates(kind: str, value: Any, is_point: bool = False) -> Iterator[float]:
    """Raises _Undrawable. `is_point` says that a row may be one point of a line."""
    fix = f"give each as {_FORMS[kind]}"
    if isinstance(value, dict):
        if MAIN_KEYS[kind] not in value:
            raise _Undrawable(f"a mapping without {MAIN_KEYS[kind]!r}", fix)
        _check_style(value)
        if kind == "text":
            yield from _text_coordinates(value, fix)
        else:
            yield from _coordinates(kind, value[MAIN_KEYS[kind]])
    elif isinstance(value, list) and (kind == "text" or not is_row(value)):
        are_points = all(part is None or (is_row(part) and len(part) <= 4) for part in value)
        for part in value:
            yield from _coordinates(kind, part, are_points)
    elif kind != "text" and value is not None:
        yield from _row_coordinates(kind, value, is_point, fix)


def _text_coordinates(item: dict[str, Any], fix: str) -> Iterator[float]:
    if isinstance(unwrapped(item["text"]), list | dict | bool):
        raise _Undrawable("a text that is no string", fix)
    if item.get("xy") is not None:
        yield from _row_coordinates("points", unwrapped(item["xy"]), False, fix)


def _row_coordinates(kind: str, row: Any, is_point: bool, fix: str) -> list[float]:
    if not is_row(row):
        raise _Undrawable(f"a {type(row).__name__} in place of coordinates", fix)
    if all(part is None for part in row):
        return []
    columns = _columns(kind, len(row), is_point)
    if not columns:
        raise _Undrawable("a row of the wrong length", fix)
    given = [part for part in row[:columns] if part is not None]
    if not all(map(_is_number, given)):
        raise _Undrawable("a coordinate that is no number", fix)
    return given


def problem_in(kind: str, value: Any) -> tuple[str, str] | None:
    """Returns what is wrong with the plain data under one of the drawn keys, and the fix."""
    try:
        sizes = [abs(each) for each in _coordinates(kind, value) if math.isfinite(each)]
    except _Undrawable as error:
        return error.args[0], error.args[1]
    if 0 < max(sizes, default=0) <= _MAX_SHARE:
        return "only coordinates from 0 to 1", "multiply them by the picture's width and height"
    return None


def warn_of_undrawable(data: dict[str, Any]) -> None:
    """Logs each kind of problem under each key once in a program's life."""
    for kind in MAIN_KEYS.keys() & data.keys():
        if (problem := problem_in(kind, data[kind])) and (kind, problem[0]) not in _warned:
            _warned.add((kind, problem[0]))
            logger.warning(
                "the data under %r has %s, so it is not drawn as meant; %s", kind, *problem
            )
