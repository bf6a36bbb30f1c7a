"""A window and its trackbars."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from sparsecast import Frame

from . import constants as cv

MouseCallback = Callable[[int, int, int, int, Any], object]


@dataclass
class Trackbar:
    maximum: int
    on_change: Callable[[int], object] | None
    minimum: int = 0
    position: int = 0

    def move_to(self, position: int) -> bool:
        """Returns whether it has moved."""
        before = self.position
        self.position = min(max(position, self.minimum), self.maximum)
        return self.position != before


@dataclass
class Window:
    """OpenCV knows it by its name, and the server by its stream's.

    Attributes:
        image_size: Of the picture that was shown, which may be larger than `frame`.
        size: What `resizeWindow` has asked for.
        shown: When `frame` last went to the server, by `time.monotonic`.
    """

    title: str
    stream: str
    frame: Frame
    image_size: tuple[int, int]
    properties: dict[int, float]
    size: tuple[int, int] | None = None
    place: tuple[int, int] = (0, 0)
    status: str = ""
    shown: float = 0.0
    on_mouse: tuple[MouseCallback, Any] | None = None
    trackbars: dict[str, Trackbar] = field(default_factory=dict)

    def description(self) -> dict[str, Any]:
        """Returns it as the page gets it."""
        trackbars = [
            {"name": name, "min": bar.minimum, "max": bar.maximum, "value": bar.position}
            for name, bar in self.trackbars.items()
        ]
        return {
            "title": self.title,
            "stream": self.stream,
            "size": self.image_size,
            "status": self.status,
            "fullscreen": self.properties[cv.WND_PROP_FULLSCREEN] == cv.WINDOW_FULLSCREEN,
            "trackbars": trackbars,
        }


def first_properties(flags: int) -> dict[int, float]:
    return {
        cv.WND_PROP_FULLSCREEN: 0.0,
        cv.WND_PROP_AUTOSIZE: float(flags & cv.WINDOW_AUTOSIZE),
        cv.WND_PROP_ASPECT_RATIO: float(flags & cv.WINDOW_FREERATIO),
        cv.WND_PROP_OPENGL: 0.0,
        cv.WND_PROP_VISIBLE: 1.0,
        cv.WND_PROP_TOPMOST: 0.0,
    }
