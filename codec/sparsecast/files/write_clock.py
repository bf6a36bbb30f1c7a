"""Gives the frames that are written rising times, whatever their source's clock does."""

import math

_MIN_STEP = 0.001  # seconds: the finest that Matroska keeps
_JUMP = 1.0  # seconds by which a step may exceed the wait for its frame, as jitter
_JUMP_RATIO = 3  # times the excess before it; a clock that is merely fast takes even steps
_MAX_DRIFT = 0.5  # seconds; more than a link's jitter


class WriteClock:
    """Follows the timestamps, step by step, and replaces each step that cannot be true.

    The replacement is the wait between the frames' arrivals, or without those the usual step.

    Args:
        step: The usual seconds between frames.
        max_step: A longer step between frames without arrivals is a jump of the clock.
        real_time: Whether the times must also keep to the arrivals' clock in the long run.
    """

    def __init__(self, step: float, max_step: float = math.inf, real_time: bool = False) -> None:
        self.start = 0.0
        """The first frame's time."""
        self._nominal_step = step
        self._max_step = max_step
        self._real_time = real_time
        self._time: float | None = None
        self._timestamp: float | None = None
        self._arrival: float | None = None
        self._last_lead = 0.0
        self._drift = 0.0  # of the times, against the arrivals

    def place(self, timestamp: float | None, arrival: float | None) -> float:
        """Returns the next frame's time. The first is its timestamp, or 0."""
        if self._time is None:
            self._time = self.start = timestamp or 0.0
        elif arrival is None or self._arrival is None:
            self._time = self._after_stored(self._time, timestamp)
        else:
            self._time += self._live_step(timestamp, arrival - self._arrival)
        self._timestamp = timestamp
        self._arrival = arrival
        return self._time

    def _after_stored(self, last: float, timestamp: float | None) -> float:
        if timestamp is None:
            return last + self._nominal_step
        step = timestamp - (last if self._timestamp is None else self._timestamp)
        return last + (step if 0 < step <= self._max_step else self._nominal_step)

    def _live_step(self, timestamp: float | None, waited: float) -> float:
        step = 0.0 if timestamp is None or self._timestamp is None else timestamp - self._timestamp
        lead = step - waited + min(self._drift, 0)  # a step may make up for a stall of the link
        jumped = lead > max(_JUMP, _JUMP_RATIO * self._last_lead)
        drifted = self._real_time and abs(self._drift + step - waited) > _MAX_DRIFT
        self._last_lead = lead
        if step <= 0 or jumped or drifted:
            step = max(waited, _MIN_STEP)
        self._drift += step - waited
        return step
