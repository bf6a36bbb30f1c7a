"""When to show each frame of a source. This is plain logic: every method is given the time."""

import math
from collections import deque
from statistics import median_low
from typing import NamedTuple

_CATCH_UP = 0.2  # seconds of lateness that playout makes up; beyond them its clock restarts
_MIN_WAIT = 0.004  # seconds; reading what is already buffered takes less
_SEGMENT_GAP = 0.25  # seconds; shorter waits are the network's, within one segment's download
_EVIDENCE_SECONDS = 0.6
_EVIDENCE_BURSTS = 3
# Raw H.264 and MJPEG have no clock and are assumed to be 25 fps, so 60 fps looks 2.4 times as fast.
_FASTEST_LIVE = 3.0
_BURSTS_REMEMBERED = 5
_BURSTS_BUFFERED = 2  # HLS reloads its playlist up to half a segment late


class PlayoutClock:
    """Spaces frames as their times say, but holds none beyond its deadline."""

    def __init__(self) -> None:
        self._origin: float | None = None
        self._last_time = -math.inf

    def due(self, time: float, deadline: float, now: float) -> float:
        if self._origin is None or time < self._last_time:
            self._origin = now - time
        due = max(min(self._origin + time, deadline), now - _CATCH_UP)
        self._origin = due - time
        self._last_time = time
        return due


class _BurstStart(NamedTuple):
    arrived: float
    media_time: float


class JitterEstimator:
    """Finds out from packets' arrival whether a source is live, and how much to buffer it.

    A file in a pipe comes as fast as it is read, while a live source makes its reader wait. Packets
    with no wait between them form a burst. A camera's bursts are single frames, which need no
    buffer, and those of HLS are whole segments. The buffer follows the median burst, so the one
    long burst after a hiccup adds no delay.
    """

    def __init__(self, live: bool, segmented: bool = False) -> None:
        self.live = live
        self._least_wait = _SEGMENT_GAP if segmented else _MIN_WAIT
        self._time_at_last_wait = 0.0
        self._starts: deque[_BurstStart] = deque()
        self._burst_seconds = deque([0.0] * live, maxlen=_BURSTS_REMEMBERED)
        self._media_time = 0.0

    @property
    def buffer_seconds(self) -> float:
        """The longest that a packet may wait to be shown."""
        return _BURSTS_BUFFERED * median_low(self._burst_seconds) if self.live else math.inf

    def arrive(self, now: float, waited: float, media_time: float) -> None:
        """Notes a packet that the reader waited for."""
        if waited >= self._least_wait:
            # A wait that is short beside the video before it is only the download's own pace.
            if _FASTEST_LIVE * waited >= media_time - self._time_at_last_wait:
                self._start_burst(now, media_time)
            self._time_at_last_wait = media_time
        self._media_time = media_time

    def overflow(self) -> None:
        """Notes that the reader is held back, so what follows says nothing of the source's pace."""
        self._starts.clear()

    def _start_burst(self, now: float, media_time: float) -> None:
        if self._starts:
            self._burst_seconds.append(self._media_time - self._starts[-1].media_time)
        last = _BurstStart(now, media_time)
        self._starts.append(last)
        while len(self._starts) >= _EVIDENCE_BURSTS:
            first = self._starts[0]
            seconds = last.arrived - first.arrived
            if seconds < _EVIDENCE_SECONDS:
                return
            self.live |= last.media_time - first.media_time < _FASTEST_LIVE * seconds
            self._starts.popleft()
