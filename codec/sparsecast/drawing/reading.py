"""Finds the shapes in a frame's data, as shapes.js does, and under the same tests."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ..shapes import MAIN_KEYS, is_row, unwrapped

Point = tuple[float, float]
Path = list[Point | None]

_FAR = 2 * 8192  # pixels; beyond any picture's corners


class Shape(NamedTuple):
    path: Path
    """Has None for each missing point."""
    item: dict[str, Any]
    is_first: bool
    """An item's later shapes get no caption."""


def _point_of(row: Any, at: int = 0) -> Point | None:
    pair = row[at : at + 2] if isinstance(row, list) else []
    is_sound = len(pair) == 2 and all(type(n) in (int, float) and math.isfinite(n) for n in pair)
    return (pair[0], pair[1]) if is_sound else None


def _are_points(rows: list[Any], max_columns: int) -> bool:
    fits = (row is None or (is_row(row) and 1 < len(row) <= max_columns) for row in rows)
    return any(rows) and all(fits)


def _closed(path: Path) -> Path:
    return [*path, path[0]]


def _polar_line(rho: float, theta: float) -> Path:
    cosine, sine = math.cos(theta), math.sin(theta)
    return [(rho * cosine - along * sine, rho * sine + along * cosine) for along in (-_FAR, _FAR)]


def _read_lines(value: list[Any], is_top: bool) -> list[Path] | None:
    if is_row(value):
        if len(value) in (4, 5):
            return [[_point_of(value), _point_of(value, 2)]]
        is_polygon = len(value) >= 6 and len(value) % 2 == 0
        return (
            [_closed([_point_of(value, at) for at in range(0, len(value), 2)])]
            if is_polygon
            else []
        )
    if _are_points(value, 3 if is_top or len(value) == 1 else 4):
        return [[_point_of(row) for row in value]]
    if not all(isinstance(row, list) and len(row) == 1 for row in value):
        return None
    rows = [row[0] for row in value]
    if not _are_points(rows, 3):
        return None
    points = [_point_of(row) for row in rows]
    if is_top and all(point and 0 <= point[1] < 3.1416 for point in points):
        return [_polar_line(*point) for point in points if point]
    return [_closed(points)]


def _read(kind: str, value: list[Any], is_top: bool) -> list[Path] | None:
    """Returns None if the shapes lie deeper."""
    if kind in ("lines", "polygons"):
        return _read_lines(value, is_top and kind == "lines")
    if not is_row(value):
        return None
    return [[_point_of(value), _point_of(value, 2)] if kind == "boxes" else [_point_of(value)]]


def shapes_in(data: dict[str, Any], kind: str) -> list[Shape]:
    shapes: list[Shape] = []

    def walk(value: Any, item: dict[str, Any], is_top: bool) -> None:
        if isinstance(value, dict):
            walk(value.get(MAIN_KEYS[kind]), value, False)
        elif isinstance(value, list):
            paths = _read(kind, value, is_top)
            for part in value if paths is None else ():
                walk(part, item, False)
            for path in filter(any, paths or ()):
                shapes.append(Shape(path, item, not shapes or shapes[-1].item is not item))

    walk(data.get(kind), {}, True)
    return shapes


def texts_in(data: dict[str, Any]) -> Iterator[tuple[dict[str, Any], Point | None]]:
    value = data.get("text")
    if isinstance(value, list):
        for part in value:
            yield from texts_in({"text": part})
    elif isinstance(value, dict):
        yield value, _point_of(unwrapped(value.get("xy")))
    else:
        yield {"text": value}, None
