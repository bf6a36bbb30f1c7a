"""Paces a publisher by the server's acknowledgements."""

from collections import deque

_QUEUEING = 0.15
_MOST_FPS = 60


class Window:
    """Allows a round trip's worth of frames in flight, while none of them is queueing."""

    def __init__(self, round_trip: float) -> None:
        self._round_trip = min(round_trip, 1.0)
        self._sent: deque[float] = deque()
        self._acknowledged = 0

    @property
    def in_flight(self) -> int:
        return len(self._sent)

    def is_open(self, now: float) -> bool:
        if not self._sent:
            return True
        few = len(self._sent) < 2 + self._round_trip * _MOST_FPS
        return few and now - self._sent[0] < self._round_trip + _QUEUEING

    def sent(self, now: float) -> None:
        self._sent.append(now)

    def acknowledge(self, count: int) -> None:
        while self._acknowledged < count and self._sent:
            self._sent.popleft()
            self._acknowledged += 1
