"""Line plots as SVG, so that a benchmark needs no plotting library."""

import math
from collections.abc import Mapping, Sequence
from html import escape

from .text import printable

Lines = Mapping[str, Sequence[tuple[float, float]]]

_COLOURS = (
    "#222",
    "#888",
    "#7b61c4",
    "#2f9e44",
    "#b08900",
    "#f08c00",
    "#e03131",
    "#1971c2",
    "#0c8599",
    "#c2255c",
)
_LEFT = 60
_TOP = 40
_WIDTH = 520
_HEIGHT = 340


def _ticks(low: float, high: float, log: bool) -> list[float]:
    if log:
        decades = range(math.floor(low), math.ceil(high) + 1)
        return [m * 10.0**d for d in decades for m in (1, 2, 5) if low <= d + math.log10(m) <= high]
    unit = 10.0 ** math.floor(math.log10((high - low) / 3))
    step = unit * next(m for m in (1, 2, 5, 10) if (high - low) / (unit * m) <= 8)
    return [step * i for i in range(math.ceil(low / step), math.floor(high / step) + 1)]


def svg_plot(
    lines: Lines,
    title: str,
    x_label: str,
    y_label: str,
    log_x: bool = False,
    notes: Mapping[tuple[float, float], str] | None = None,
) -> bytes:
    """`notes` are written above their points."""
    scale = math.log10 if log_x else float
    xs, ys = zip(*((scale(x), y) for points in lines.values() for x, y in points), strict=True)
    (x0, x1), (y0, y1) = (
        (min(v) - (pad := (max(v) - min(v)) / 25 or 1), max(v) + pad) for v in (xs, ys)
    )

    def across(x: float) -> str:
        return f"{_LEFT + _WIDTH * (scale(x) - x0) / (x1 - x0):.1f}"

    def down(y: float) -> str:
        return f"{_TOP + _HEIGHT * (y1 - y) / (y1 - y0):.1f}"

    def text(x: object, y: object, words: str, anchor: str = "middle", more: str = "") -> str:
        words = escape(printable(words))
        return f'<text x="{x}" y="{y}" text-anchor="{anchor}" {more}>{words}</text>'

    parts = [
        '<rect width="100%" height="100%" fill="#fff"/>',
        text(_LEFT, 24, title, "start", 'font-weight="bold"'),
        text(_LEFT + _WIDTH / 2, _TOP + _HEIGHT + 38, x_label),
        text(-_TOP - _HEIGHT / 2, 16, y_label, more='transform="rotate(-90)"'),
    ]
    for x in _ticks(x0, x1, log_x):
        parts += [
            f'<path d="M{across(x)} {_TOP}v{_HEIGHT}" stroke="#ddd"/>',
            text(across(x), _TOP + _HEIGHT + 18, f"{x:g}"),
        ]
    for y in _ticks(y0, y1, False):
        parts += [
            f'<path d="M{_LEFT} {down(y)}h{_WIDTH}" stroke="#ddd"/>',
            text(_LEFT - 6, down(y), f"{y:g}", "end"),
        ]
    for index, (label, points) in enumerate(lines.items()):
        colour = _COLOURS[index % len(_COLOURS)]
        places = [(across(x), down(y)) for x, y in sorted(points)]
        parts.append(
            f'<polyline points="{" ".join(map(",".join, places))}" '
            f'fill="none" stroke="{colour}" stroke-width="2"/>'
        )
        parts += [f'<circle cx="{x}" cy="{y}" r="3" fill="{colour}"/>' for x, y in places]
        parts.append(
            text(_LEFT + _WIDTH + 14, _TOP + 14 + 22 * index, label, "start", f'fill="{colour}"')
        )
    for (x, y), words in (notes or {}).items():
        parts.append(text(across(x), down(y), words, more='dy="-8"'))
    head = (
        '<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 820 430" '
        'font-family="sans-serif" font-size="13">'
    )
    return "\n".join([head, *parts, "</svg>\n"]).encode()
