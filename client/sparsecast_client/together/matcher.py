"""Pairs frames by their timestamps, as ROS's approximate time policy does. It reads no clock."""

import math
from collections import deque

from sparsecast import Frame

from ..protocol import StreamError

_MAX_FRAMES = 64  # of one stream: two seconds, by which another may be late
_MAX_PIXELS = 128 << 20  # of those frames
_ROUNDING = 1e-6  # of timestamps
_APART_SECONDS = 60  # no link delays a live stream so long, so the clocks differ


def _time(frame: Frame) -> float:
    assert frame.timestamp is not None
    return frame.timestamp


class Matcher:
    def __init__(self, names: list[str], tolerance: float) -> None:
        self._names = names
        self._tolerance = tolerance
        self._waiting = [deque[Frame]() for _ in names]
        self._arrivals = [-math.inf] * len(names)
        self._unmatched = [0] * len(names)
        self._has_matched = False

    def add(self, index: int, frame: Frame, now: float) -> tuple[Frame, ...] | None:
        """Returns the set that the frame completes. Raises StreamError."""
        if frame.timestamp is None:
            raise StreamError(
                "protocol", f"the frames of {self._names[index]} have no timestamps to match"
            )
        waiting = self._waiting[index]
        waiting.append(frame)
        while len(waiting) > min(_MAX_FRAMES, _MAX_PIXELS // (frame.width * frame.height)):
            waiting.popleft()
        self._arrivals[index] = now
        self._unmatched[index] += 1
        if not all(self._waiting):
            return None
        frames = self._nearest(frame)
        if self._spread(frames) <= self._tolerance + _ROUNDING:
            self._use_up(frames)
            return frames
        is_hopeless = not self._has_matched and min(self._unmatched) > _MAX_FRAMES
        if is_hopeless and self._spread(frames) > _APART_SECONDS:
            raise StreamError("protocol", self.mismatch())
        return None

    def _nearest(self, frame: Frame) -> tuple[Frame, ...]:
        def distance(other: Frame) -> float:
            return abs(_time(other) - _time(frame))

        return tuple(min(reversed(waiting), key=distance) for waiting in self._waiting)

    @staticmethod
    def _spread(frames: tuple[Frame, ...]) -> float:
        return max(map(_time, frames)) - min(map(_time, frames))

    def _use_up(self, frames: tuple[Frame, ...]) -> None:
        self._has_matched = True
        for waiting, frame in zip(self._waiting, frames, strict=True):
            while waiting.popleft() is not frame:
                pass

    def silent_since(self, time: float) -> int | None:
        """Returns a stream that has given no frame since then."""
        return next((n for n, arrival in enumerate(self._arrivals) if arrival < time), None)

    def mismatch(self) -> str:
        """Says why frames that do come are not paired."""
        sets = map(self._nearest, self._waiting[0]) if all(self._waiting) else ()
        spread = min(map(self._spread, sets), default=None)
        if spread is None:
            return ""
        return (
            f"the timestamps of {' and '.join(self._names)} are {spread:.6g} s apart at best, "
            f"and the tolerance is {self._tolerance:g} s; stamp their frames from one clock"
        )
