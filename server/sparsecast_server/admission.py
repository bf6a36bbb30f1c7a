"""Admission control: a newcomer is let in only while those who are watching would not suffer."""

import math
from typing import NamedTuple

CROWD = 32
"""Viewers. Fewer cannot load a server, so they are always let in."""

_MOST_LOAD = 0.7  # of the event loop's time; beyond it, a key frame makes every viewer late
_SMOOTHING = 0.3  # the weight of the latest tick, so that about three count
_GROWTH = 0.3  # of a crowd that may join in one tick, since its cost shows only in the next
_LEAST_GROWTH = 100
_MOST_DROPPED = 0.1  # of the frames, while the encoders count as keeping up
_MANY_ENCODERS = 4  # with fewer, dropped frames are one source's doing and not the machine's


class Usage(NamedTuple):
    """A server's state at one time. Seconds and frames are totals so far."""

    now: float
    loop_seconds: float
    """Processor time of the event loop's thread."""
    frames: int
    """That came for the streams now being encoded."""
    dropped: int
    encoders: int


class Admission:
    """Call `tick` a few times a second. It reads no clock itself."""

    def __init__(self, max_viewers: int) -> None:
        self.viewers = 0
        self.load = 0.0
        """The share of the event loop's time that is in use."""
        self._max_viewers = max_viewers
        self._last: Usage | None = None
        self._fan_out_seconds = 0.0
        self._capacity = math.inf
        self._tick_limit = _LEAST_GROWTH
        self._dropped_share = 0.0

    def count_fan_out(self, seconds: float) -> None:
        """By the wall clock, which also shows the time that other processes took."""
        self._fan_out_seconds += seconds

    def tick(self, usage: Usage) -> None:
        if last := self._last:
            busy = max(usage.loop_seconds - last.loop_seconds, self._fan_out_seconds)
            load = busy / (usage.now - last.now)
            self.load += _SMOOTHING * (load - self.load)
            self._capacity = self.viewers * _MOST_LOAD / max(load, self.load, 1e-6)
            share = (usage.dropped - last.dropped) / max(usage.frames - last.frames, 1)
            share = min(max(share, 0), 1) if usage.encoders >= _MANY_ENCODERS else 0
            self._dropped_share += _SMOOTHING * (share - self._dropped_share)
        self._last = usage
        self._fan_out_seconds = 0.0
        self._tick_limit = self.viewers + max(round(_GROWTH * self.viewers), _LEAST_GROWTH)

    @property
    def must_wait(self) -> bool:
        """Whether a newcomer should wait for a later tick."""
        return self.viewers >= max(min(self._tick_limit, self._capacity), CROWD)

    def refusal(self, needs_encoder: bool = False) -> str | None:
        """Why there is no room for another viewer."""
        if self.viewers >= self._max_viewers:
            return f"the server is at its limit of {self._max_viewers} viewers"
        if needs_encoder and self._dropped_share > _MOST_DROPPED:
            return "the server has no processor time left to encode another stream; try again later"
        return None

    @property
    def overload(self) -> str:
        """What to tell a newcomer that has waited in vain."""
        return f"the server is too busy for more than its {self.viewers} viewers; try again later"
