"""Estimates a link's round trip and bandwidth from when its packets were sent and delivered."""

from collections import deque
from typing import NamedTuple

WINDOW = 5.0
"""Seconds of samples kept: more than a GOP, so that a key frame is among them."""

_MAX_RTT = 0.5  # seconds; more is put down to queueing, not to distance
_PROBES = 4  # the largest packets, whose time on the wire stands out from the jitter
_TIMER_NOISE = 0.002  # seconds; keeps the estimate finite on loopback


class _Sample(NamedTuple):
    acknowledged: float
    size: int
    seconds: float
    """Its time on the wire: not the round trip, nor its wait behind earlier packets."""
    covered_bytes: int
    """Of earlier packets that asked for no acknowledgement of their own."""


class BandwidthEstimator:
    """Delivery-rate sampling with a minimum-RTT filter, as in TCP BBR.

    On a thin link the first packets are too large to show the round trip, so the handshake's is
    used. It is trusted only until smaller packets have had time to show it, because a gateway that
    ends the WebSocket shortens the handshake.
    """

    def __init__(self, now: float, handshake_rtt: float) -> None:
        self.rtt = min(handshake_rtt, _MAX_RTT)
        self._min_rtt = _MAX_RTT
        self._handshake_lapses = now + 2 * WINDOW
        self._samples: deque[_Sample] = deque()
        self._last_ack = now

    def add(self, now: float, sent: float, size: int, covered_bytes: int) -> None:
        """Notes the acknowledgement of one packet."""
        self._min_rtt = min(self._min_rtt, now - sent)
        if now > self._handshake_lapses or self._min_rtt < self.rtt:
            self.rtt = self._min_rtt
        start = max(sent + self.rtt, self._last_ack)
        self._samples.append(_Sample(now, size, now - start, covered_bytes))
        self._last_ack = now
        while self._samples[0].acknowledged < now - WINDOW:
            self._samples.popleft()

    def add_pair(self, now: float, size: int, seconds: float) -> None:
        """Notes a packet that was acknowledged `seconds` after an empty one just before it."""
        self._samples.append(_Sample(now, size, seconds, 0))
        self._last_ack = now

    def _since(self, start: float) -> list[_Sample]:
        return [sample for sample in self._samples if sample.acknowledged > start]

    def bits_per_second(self, seconds: float = WINDOW) -> float:
        """Estimates it from the largest packets in the last `seconds` of acknowledgements."""
        recent = self._since(self._last_ack - seconds)
        largest = sorted(recent, key=lambda sample: -sample.size)[:_PROBES]
        bits = 8 * sum(sample.size for sample in largest)
        return bits / (sum(sample.seconds for sample in largest) + _TIMER_NOISE)

    def bytes_since(self, start: float) -> int:
        return sum(sample.size + sample.covered_bytes for sample in self._since(start))

    def busy_since(self, start: float) -> float:
        """Returns the seconds that the link has spent carrying packets. Distance adds nothing."""
        return sum(sample.seconds for sample in self._since(start))
