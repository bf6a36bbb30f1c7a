"""A shape's colour and caption, as style.js gives them."""

import math
from contextlib import suppress
from functools import lru_cache
from typing import Any

import av

from ..shapes import is_row, unwrapped

Colour = tuple[int, ...]

WHITE = 255, 255, 255

_COLOURS = "5eead4", "ffc440", "f472b6", "a3e635", "7db4ff", "fb923c", "c9a7ff"


def text_of(value: Any) -> str:
    value = unwrapped(value)
    if type(value) is float and value.is_integer():
        value = int(value)
    return str(value) if type(value) in (str, int, float) else ""


@lru_cache(maxsize=256)
def _css_colour(text: str) -> Colour | None:
    """Reads a name or a hexadecimal colour. FFmpeg knows CSS's names."""
    digits = text.removeprefix("#")
    if not (digits.isascii() and digits.isalnum()):
        return None
    if text.startswith("#") and len(digits) == 3:
        text = "#" + "".join(2 * digit for digit in digits)
    with suppress(av.FFmpegError):
        graph = av.filter.Graph()
        nodes = (
            graph.add("color", f"{text}:2x2"),
            graph.add("format", "rgb24"),
            graph.add("buffersink"),
        )
        graph.link_nodes(*nodes).configure()
        return tuple(graph.vpull().to_ndarray()[0, 0].tolist())
    return None


def colour_of(item: dict[str, Any]) -> Colour:
    """Returns its own colour, or one that stays with its track or its label."""
    own = unwrapped(item.get("color"))
    if isinstance(own, str) and (colour := _css_colour(own)):
        return colour
    channels = own[:3] if is_row(own) else []
    if len(channels) == 3 and all(type(n) in (int, float) and 0 <= n <= 255 for n in channels):
        scale = 255 if max(channels) <= 1 else 1
        return tuple(round(scale * channel) for channel in channels)
    keys = (item.get(key) for key in ("id", "track_id", "label"))
    code = 0
    for letter in text_of(next((key for key in keys if key is not None), None)):
        code = (31 * code + ord(letter)) % 2**32
    return tuple(bytes.fromhex(_COLOURS[code % len(_COLOURS)]))


def caption_of(item: dict[str, Any]) -> str:
    track = text_of(item.get("id", item.get("track_id")))
    score = unwrapped(item.get("score"))
    has_score = type(score) in (int, float) and math.isfinite(score)
    parts = track and f"#{track}", text_of(item.get("label")), f"{score:.2f}" if has_score else ""
    return " ".join(filter(None, parts))
