"""Paces a publisher by the server's acknowledgements."""

import math
from collections import deque

_QUEUEING = 0.15  # seconds beyond the RTT after which a frame counts as queueing
_MAX_FPS = 60  # the frame rate that a full window can carry
_RETRANSMISSION = 0.1  # seconds more for packets, so that a lost segment drops no frame
_MAX_BACKLOG = 0.6  # seconds; the encoder's buffer
_SLOW_SECONDS = 3.0  # of frames that all queue; a busy moment of the server's is shorter
_MESSAGE_RATE_SHARE = 0.8  # of the server's limit; the rest is for messages that arrive bunched


class SendWindow:
    """Open while no frame is queueing.

    Attributes:
        bitrate: The server's estimate of the link, or 0. With one, a packet is given the time
            that it needs at that rate. Without, a round trip's worth of frames may be in flight.
        next_send: The earliest time for another message, however open the window is.
    """

    def __init__(self, rtt: float, max_message_rate: float = math.inf) -> None:
        self.bitrate = 0
        self.next_send = -math.inf
        self._interval = 1 / (_MESSAGE_RATE_SHARE * max(max_message_rate, 1))
        self._rtt = min(rtt, 1.0)
        self._departures: deque[float] = deque()  # when each message should have left
        self._acknowledged = 0
        self._queueing_since: float | None = None
        self._last_ack = 0.0

    @property
    def in_flight(self) -> int:
        return len(self._departures)

    def _lateness(self, now: float) -> float:
        return now - self._departures[0] - self._rtt if self._departures else 0.0

    def is_open(self, now: float) -> bool:
        if self.bitrate:
            return self._lateness(now) < _QUEUEING + _RETRANSMISSION
        return self.in_flight < 2 + self._rtt * _MAX_FPS and self._lateness(now) < _QUEUEING

    def is_congested(self, now: float) -> bool:
        """Returns whether the link has been too slow for seconds."""
        queueing = 0.0 if self._queueing_since is None else self._last_ack - self._queueing_since
        return max(queueing, self._lateness(now)) > _SLOW_SECONDS

    def hold(self, now: float, seconds: float = 0) -> None:
        """Spaces the next message by `seconds`, and by what the server's limit asks."""
        self.next_send = now + max(seconds, self._interval)

    def sent(self, now: float, size: int) -> None:
        departure = max(now, self._departures[-1]) if self._departures else now
        if self.bitrate:
            departure = min(departure + 8 * size / self.bitrate, now + _MAX_BACKLOG)
        self._departures.append(departure)

    def acknowledge(self, count: int, now: float) -> None:
        self._last_ack = now
        if self._lateness(now) < _QUEUEING:
            self._queueing_since = None
        elif self._queueing_since is None:
            self._queueing_since = now
        while self._acknowledged < count and self._departures:
            self._departures.popleft()
            self._acknowledged += 1
