"""The messages that a viewer has yet to acknowledge, and whether another may follow."""

from collections import deque
from itertools import islice
from typing import NamedTuple

from .bandwidth import BandwidthEstimator

_QUEUEING = 0.15  # seconds beyond the RTT that a packet may wait unacknowledged
_INITIAL_BYTES = 16_000  # about TCP's initial window, which any link takes at once
# The window is the last second's bytes times this: 1.5 bandwidth-delay products, so that the rate
# can grow, and 0.3 s more for a key frame and for acknowledgements that are skipped.
_RTT_GAIN = 1.5
_HEADROOM_SECONDS = 0.3


class InFlight(NamedTuple):
    """A message that asked for an acknowledgement."""

    sent: float
    size: int
    """0 for a barrier."""
    arrived: float | None
    """When its frame reached the server; None for one that is not shown."""
    covers: int
    """The messages that its acknowledgement stands for, itself the last."""
    covered_bytes: int
    """The bytes of the others among them."""
    is_probe: bool = False


class CongestionWindow:
    def __init__(self, now: float, bandwidth: BandwidthEstimator) -> None:
        self.last_request = now
        """When an acknowledgement was last asked for."""
        self.is_strict = False
        """Whether to queue as little as can be, at some cost in throughput."""
        self._bandwidth = bandwidth
        self._in_flight: deque[InFlight] = deque()
        self._unrequested: list[int] = []  # sizes of the packets that the next request will cover
        self._acknowledged = 0

    @property
    def oldest_arrival(self) -> float | None:
        """When the oldest frame that is on its way to be shown reached the server."""
        return next((message.arrived for message in self._in_flight if message.arrived), None)

    def send(self, now: float, size: int, arrived: float | None) -> None:
        covers = 1 + len(self._unrequested)
        self._in_flight.append(InFlight(now, size, arrived, covers, sum(self._unrequested)))
        self._unrequested = []
        self.last_request = now

    def send_without_request(self, size: int) -> None:
        self._unrequested.append(size)

    def send_probe(self, now: float, size: int) -> None:
        self.send(now, size, None)
        self._in_flight[-1] = self._in_flight[-1]._replace(is_probe=True)

    def send_barrier(self, now: float) -> None:
        """Counts a message that has to be acknowledged before any packet follows."""
        self.send(now, 0, None)

    def acknowledge(self, count: int) -> list[InFlight]:
        """Returns the messages that are now acknowledged. Raises ValueError for a wrong count."""
        waiting = sum(message.covers for message in self._in_flight) + len(self._unrequested)
        if not 0 <= count - self._acknowledged <= waiting:
            raise ValueError(f"an acknowledgement of {count} messages does not match what was sent")
        done = []
        while self._in_flight and self._acknowledged + self._in_flight[0].covers <= count:
            message = self._in_flight.popleft()
            self._acknowledged += message.covers
            done.append(message)
        return done

    def is_open(self, now: float) -> bool:
        if not self._in_flight:
            return True
        rtt = self._bandwidth.rtt
        if now - self._in_flight[0].sent > rtt + _QUEUEING:
            return False
        if any(not (message.size or message.is_probe) for message in self._in_flight):
            return False  # a barrier
        if self.is_strict:
            flying = sum(message.size for message in self._in_flight) + sum(self._unrequested)
            return flying < self._bandwidth.bytes_since(now - 1) * (_QUEUEING + _RTT_GAIN * rtt)
        # The oldest message is left out, so that a key frame alone never closes the window.
        later = islice(self._in_flight, 1, None)
        queued = sum(message.size + message.covered_bytes for message in later)
        queued += sum(self._unrequested)
        if queued < _INITIAL_BYTES:
            return True
        return queued < self._bandwidth.bytes_since(now - 1) * (_HEADROOM_SECONDS + _RTT_GAIN * rtt)
