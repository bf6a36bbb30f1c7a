"""A source's last few frames, from which each rendition's encoder takes its next."""

import threading
from collections import deque

from sparsecast import Frame
from sparsecast_client.sources import LazyFrame

# Four frames at 30 fps: what arrives while a large key frame is encoded.
_LENGTH = 4
_MAX_WAIT = 0.13  # seconds


class Arrival:
    """A frame that is converted at most once, by whichever thread first needs it."""

    def __init__(self, convert: LazyFrame, time: float, number: int) -> None:
        self.time = time
        self.number = number
        self.converted: Frame | None = None
        self._convert = convert
        self._lock = threading.Lock()

    def frame(self) -> Frame:
        with self._lock:
            self.converted = self.converted or self._convert()
            return self.converted


class FrameQueue:
    def __init__(self) -> None:
        self._arrivals = deque[Arrival](maxlen=_LENGTH)
        self._count = 0

    @property
    def newest(self) -> Arrival | None:
        return self._arrivals[-1] if self._arrivals else None

    @property
    def size(self) -> tuple[int, int] | None:
        """The width and height of the newest frame that has been converted."""
        frames = (arrival.converted for arrival in reversed(self._arrivals))
        return next(((frame.width, frame.height) for frame in frames if frame), None)

    def add(self, convert: LazyFrame, now: float) -> Arrival:
        self._count += 1
        self._arrivals.append(Arrival(convert, now, self._count))
        return self._arrivals[-1]

    def clear(self) -> None:
        self._arrivals.clear()

    def after(self, last: Arrival | None, now: float) -> Arrival | None:
        """Returns the next frame if it is fresh, so one slow frame costs no others, or the newest.

        Any thread may call it.
        """
        arrivals = list(self._arrivals)
        waiting = (
            [each for each in arrivals if each.number > last.number] if last else arrivals[-1:]
        )
        if not waiting:
            return None
        return waiting[0] if now - waiting[0].time < _MAX_WAIT else waiting[-1]
