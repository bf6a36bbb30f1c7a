"""Admission control: a newcomer is let in only while those who are watching would not suffer.

What a viewer costs is measured, and a rush is let in by steps until the cost says stop. If the
encoders drop frames all the same, the latest newcomers are turned away again.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

BUSY = "the server is too busy for another viewer; try again later"
CROWD = 32
"""Viewers. Fewer cannot load a server."""

# Shares of the event loop's time. The rest of it goes to sources, acknowledgements and newcomers.
_MAX_WRITING = 0.6
_MAX_LOAD = 0.95
_COSTLY_WRITING = 0.25  # below it, viewers are not why frames are dropped
_MIN_FPS = 30  # assumed of slower streams, since one long pass holds up every source
_FULL_SECONDS = 3.0  # of no room, after which newcomers are refused without a wait
_SMOOTHING = 0.3  # the weight of the latest tick, so that about three count
_GROWTH = 0.4  # of a crowd that may join in one tick, since its cost shows only in the next
_MIN_GROWTH = 100

# An acknowledgement costs the server as much as ten packets, so a crowd is asked for fewer.
_ACKS_PER_SECOND = 1000
_MIN_ACK_INTERVAL = 0.15
_MAX_ACK_INTERVAL = 0.8  # under the second that the congestion window looks back

_MAX_DROPPED = 0.08  # of the frames, while the encoders count as keeping up
_MANY_ENCODERS = 4  # with fewer, dropped frames are one source's doing and not the machine's
_STARVED_SECONDS = 1.5  # after the last newcomer, since a rush starves the encoders in passing
_SHED_SHARE = 0.1  # of the viewers at a time
_PROBATION = 20.0  # seconds in which a viewer counts as a newcomer


class Usage(NamedTuple):
    """A server's state at one time. Seconds and frames are totals so far."""

    now: float
    loop_seconds: float
    """Processor time of the event loop's thread."""
    frames: int
    """That came for the streams now being encoded."""
    dropped: int
    encoders: int


def _smoothed(average: float, value: float) -> float:
    return average + _SMOOTHING * (value - average)


class Admission:
    """Call `tick` a few times a second. It reads no clock itself."""

    def __init__(self, max_viewers: int, now: float) -> None:
        self.viewers = 0
        self.load = 0.0
        """The share of the event loop's time that is in use."""
        self._max_viewers = max_viewers
        self._last = Usage(now, math.inf, 0, 0, 0)
        self._newcomers: dict[Callable[[], object], float] = {}  # with when each came, in order
        self._writes = 0
        self._write_seconds = 0.0
        self._viewer_share = 0.0  # of the event loop's time, for each viewer
        self._dropped_share = 0.0
        self._tick_limit = _MIN_GROWTH
        self._last_room = now
        self._last_keeping_up = now
        self._last_shedding = -math.inf

    @property
    def ack_interval(self) -> float:
        """Seconds between the acknowledgements that a viewer which keeps up is asked for."""
        if self.viewers < CROWD:
            return 0
        return min(max(self.viewers / _ACKS_PER_SECOND, _MIN_ACK_INTERVAL), _MAX_ACK_INTERVAL)

    @contextmanager
    def admitted(self, turn_away: Callable[[], object]) -> Iterator[None]:
        """Counts a viewer. `turn_away` has to end its session."""
        self.viewers += 1
        self._last_keeping_up = self._last.now
        self._newcomers[turn_away] = self._last.now
        try:
            yield
        finally:
            self.viewers -= 1
            self._newcomers.pop(turn_away, None)

    def count_writes(self, writes: int, seconds: float) -> None:
        """Counts by the wall clock, which also shows the time that other processes took."""
        self._writes += writes
        self._write_seconds += seconds

    def tick(self, usage: Usage) -> None:
        self._measure(usage)
        self._last = usage
        self._tick_limit = self.viewers + max(round(_GROWTH * self.viewers), _MIN_GROWTH)
        if not self._is_full:
            self._last_room = usage.now
        if not self._starves_encoders:
            self._last_keeping_up = usage.now
        elif usage.now - self._last_keeping_up > _STARVED_SECONDS:
            self._shed(usage.now)

    def _measure(self, usage: Usage) -> None:
        last = self._last
        seconds = usage.now - last.now
        self.load = _smoothed(self.load, max(usage.loop_seconds - last.loop_seconds, 0) / seconds)
        if self._writes >= CROWD:
            fps = max(self._writes / seconds / max(self.viewers, 1), _MIN_FPS)
            share = fps * self._write_seconds / self._writes
            self._viewer_share = _smoothed(self._viewer_share, share)
        self._writes = 0
        self._write_seconds = 0.0
        dropped = (usage.dropped - last.dropped) / max(usage.frames - last.frames, 1)
        self._dropped_share = _smoothed(self._dropped_share, min(max(dropped, 0), 1))

    def _shed(self, now: float) -> None:
        self._last_keeping_up = now - _STARVED_SECONDS / 2
        latest = islice(reversed(self._newcomers.items()), round(_SHED_SHARE * self.viewers))
        for turn_away in [each for each, came in latest if now - came < _PROBATION]:
            del self._newcomers[turn_away]
            self._last_shedding = now
            turn_away()

    @property
    def _starves_encoders(self) -> bool:
        costly = self.viewers >= CROWD and self.viewers * self._viewer_share > _COSTLY_WRITING
        return costly and self._dropped_share > _MAX_DROPPED

    @property
    def _is_full(self) -> bool:
        return self.viewers >= CROWD and (
            self.load > _MAX_LOAD
            or self.viewers * self._viewer_share > _MAX_WRITING
            or self._last.now - self._last_shedding < _PROBATION
        )

    @property
    def must_wait(self) -> bool:
        """Whether a newcomer should wait for a later tick."""
        return self._is_full or self.viewers >= self._tick_limit

    def refusal(self, needs_encoder: bool = False) -> str | None:
        """Returns why there is no room for another viewer."""
        if self.viewers >= self._max_viewers:
            return f"the server is at its limit of {self._max_viewers} viewers"
        if self._is_full and self._last.now - self._last_room > _FULL_SECONDS:
            return BUSY
        encoders_are_behind = self._dropped_share > _MAX_DROPPED
        if needs_encoder and encoders_are_behind and self._last.encoders >= _MANY_ENCODERS:
            return "the server has no processor time left to encode another stream; try again later"
        return None
