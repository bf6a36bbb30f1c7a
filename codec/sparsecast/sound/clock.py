"""Keeps a sound card's count of samples on the frames' clock. It reads no clock itself.

It is a first-order phase-locked loop. The count gives each chunk's time, and a small share of its
difference from the measured time is added, which follows drift and ignores jitter.
"""

_LOOP_SECONDS = 2.0  # the time constant; a drift of 100 ppm leaves 0.2 ms
_MAX_SLEW = 0.004  # of the time, which a player stretches unheard
_STAMPED_JUMP = 0.04  # seconds of error from which a timestamp is taken as it is
_UNSTAMPED_JUMP = 0.12  # the same for the time of a call, which has more jitter
_MAX_HICCUP = 1.0  # seconds; a longer wait is a pause, and no backlog follows it


class SampleClock:
    def __init__(self) -> None:
        self._next: float | None = None
        self._hiccup = 0.0  # by how much a late call has just moved the clock on

    def place(self, measured: float, seconds: float, is_stamped: bool) -> tuple[float, bool]:
        """Returns a chunk's start, and whether it goes on from the last one.

        Unstamped chunks that come faster than they play are queued, unless they are the backlog of
        a hiccup.
        """
        expected = measured if self._next is None else self._next
        error = measured - expected
        if is_stamped:
            jump = error * (abs(error) > _STAMPED_JUMP)
        elif error > _UNSTAMPED_JUMP:
            jump = error
            self._hiccup = error * (error < _MAX_HICCUP)
        else:
            jump = max(error, -self._hiccup) * (error < -_STAMPED_JUMP)
            self._hiccup = max(self._hiccup + jump - _MAX_SLEW * seconds, 0)
        slew = min(max(error / _LOOP_SECONDS, -_MAX_SLEW), _MAX_SLEW) * min(seconds, _LOOP_SECONDS)
        start = expected + (jump or slew)
        self._next = start + seconds
        return start, not jump
