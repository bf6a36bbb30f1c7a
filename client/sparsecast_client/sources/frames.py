"""What every kind of source yields."""

import math
from collections.abc import Callable, Generator
from typing import NamedTuple

from sparsecast import Frame

LazyFrame = Callable[[], Frame]
"""Converts a frame only if someone wants it."""


class SourceFrame(NamedTuple):
    convert: LazyFrame
    time: float = 0.0
    """Seconds on the source's own timeline."""
    deadline: float = math.inf
    """For a live source, the latest moment to show it, by `time.monotonic`."""
    stored_fps: float | None = None
    """The frame rate of a source that can be slowed down without loss, such as a file."""


SourceFrames = Generator[SourceFrame | None, None, None]
"""None says that the source is offline until its next frame."""
