"""Measures a newcomer's link by the packet-pair method.

One large key frame would block a thin link for seconds, so two probes go first. The time between
their acknowledgements is the second one's on the wire.
"""

import math
from collections.abc import Sequence
from enum import Enum, auto

from .bandwidth import BandwidthEstimator

PROBES = (0, 4000)
"""Bytes of padding."""
DISTANT = 0.2
"""Seconds of round trip, from which waiting for the probes costs too much."""

_SLOW = 0.05  # seconds, or 640 kbit/s; less may be jitter, and leaves the full size a try
_SURELY_SLOW = 0.3  # seconds; less may be a busy viewer, so the pair is sent once more


class Phase(Enum):
    DUE = auto()
    SENT = auto()
    DUE_AGAIN = auto()
    SENT_AGAIN = auto()
    OVER = auto()


class PacketPair:
    def __init__(self, bandwidth: BandwidthEstimator, is_possible: bool) -> None:
        self.phase = Phase.DUE if is_possible else Phase.OVER
        self.ladder: Sequence[float] = ()
        """The renditions' bit rates, as they were when the pair was sent."""
        self._bandwidth = bandwidth
        self._first_ack: float | None = None

    @property
    def is_due(self) -> bool:
        return self.phase is Phase.DUE or self.phase is Phase.DUE_AGAIN

    @property
    def is_in_flight(self) -> bool:
        return self.phase is Phase.SENT or self.phase is Phase.SENT_AGAIN

    def cancel(self) -> None:
        self.phase = Phase.OVER

    def send(self, ladder: Sequence[float]) -> None:
        self.phase = Phase.SENT if self.phase is Phase.DUE else Phase.SENT_AGAIN
        self.ladder = ladder
        self._first_ack = None

    def acknowledge(self, now: float, size: int) -> float | None:
        """Returns the link's bits per second, once they are known."""
        if self._first_ack is None:
            self._first_ack = now
            return None
        seconds = now - self._first_ack
        in_doubt = _SLOW < seconds < _SURELY_SLOW and self._bandwidth.rtt < DISTANT
        if in_doubt and self.phase is Phase.SENT:
            self.phase = Phase.DUE_AGAIN
            return None
        self.phase = Phase.OVER
        self._bandwidth.add_pair(now, size, seconds)
        return 8 * size / seconds if seconds > _SLOW else math.inf
