"""Turns a container's timestamps into times that start at zero and always rise."""

import math

# For formats that allow jumps, these are the limits of FFmpeg's own command line, in seconds.
_JUMP_FORWARD = 10.0
_JUMP_BACK = 0.1
_RESTART = 1.0  # seconds; in other formats a smaller step back is taken for jitter
_NUDGE = 0.001  # seconds between frames of one timestamp: the finest step that Matroska keeps


class Timeline:
    """Closes the gap at a discontinuity. A repeated or late timestamp moves no later frame."""

    def __init__(self, fps: float, has_jumps: bool) -> None:
        self._nominal_duration = 1 / fps
        self._most_forward = _JUMP_FORWARD if has_jumps else math.inf
        self._most_back = _JUMP_BACK if has_jumps else _RESTART
        self._offset: float | None = None
        self._last = -math.inf
        self._expected = 0.0

    @property
    def offset(self) -> float | None:
        """Is what is added to timestamps, once there has been one."""
        return self._offset

    def place(self, timestamp: float | None, duration: float | None) -> float:
        """Returns the next frame's time in display order, from its timestamp and duration."""
        time = self._expected
        if timestamp is not None:
            if self._offset is None or self._is_jump(timestamp + self._offset):
                self._offset = self._expected - timestamp
            time = timestamp + self._offset
        self._last = time if time > self._last else self._last + _NUDGE
        self._expected = self._last + (duration or self._nominal_duration)
        return self._last

    def _is_jump(self, time: float) -> bool:
        return time < self._last - self._most_back or time > self._expected + self._most_forward
