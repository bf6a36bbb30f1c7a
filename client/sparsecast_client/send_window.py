"""Paces a publisher by the server's acknowledgements."""

from collections import deque

_QUEUEING = 0.15  # seconds beyond the RTT after which a frame counts as queueing
_MOST_FPS = 60  # the frame rate that a full window can carry


class SendWindow:
    """Allows a round trip's worth of frames in flight, while none of them is queueing."""

    def __init__(self, rtt: float) -> None:
        self._rtt = min(rtt, 1.0)
        self._sent: deque[float] = deque()
        self._acknowledged = 0

    @property
    def in_flight(self) -> int:
        return len(self._sent)

    def is_open(self, now: float) -> bool:
        if not self._sent:
            return True
        few = len(self._sent) < 2 + self._rtt * _MOST_FPS
        return few and now - self._sent[0] < self._rtt + _QUEUEING

    def sent(self, now: float) -> None:
        self._sent.append(now)

    def acknowledge(self, count: int) -> None:
        while self._acknowledged < count and self._sent:
            self._sent.popleft()
            self._acknowledged += 1
