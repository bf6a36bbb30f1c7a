"""What every kind of source yields."""

import math
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

from sparsecast import AudioChunk, Frame

LazyFrame = Callable[[], Frame]
"""Converts a frame only if someone wants it."""


class SourceFrame(NamedTuple):
    convert: LazyFrame | None
    """Is None where there is only sound."""
    time: float = 0.0
    """Seconds on the source's own timeline."""
    deadline: float = math.inf
    """For a live source, the latest moment to show it, by `time.monotonic`."""
    stored_fps: float | None = None
    """The frame rate of a source that can be slowed down without loss, such as a file."""
    sound: Sequence[AudioChunk] = ()
    """What is due with it. Timestamps are seconds after `time`, or None on an unrelated clock."""


SourceFrames = Generator[SourceFrame | None, None, None]
"""None says that the source is offline until its next frame."""
