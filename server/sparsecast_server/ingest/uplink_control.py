"""Tells a publisher what its link can carry: receiver-side estimation, as with WebRTC's REMB.

A publisher stamps each message with its own clock. The least one-way delay of late stands for the
clocks' offset and the distance, and any more is time on the wire or in a queue. The estimator that
serves viewers turns those times into a bandwidth.
"""

import math
from collections import deque

from sparsecast.encoding.live import FrameRate
from sparsecast_client.protocol import Estimate

from ..delivery.bandwidth import BandwidthEstimator

_PROBES = (2_000, 8_000, 32_000)  # bytes; the last shows 2.5 Mbit/s in a tenth of a second
_SLOW_PROBE = 0.1  # seconds on the wire, which stand out from jitter and end the probing
_RAW_BITRATE = 1e9  # beyond any ordinary network, so raw frames crowd nobody out
_RAW_PROBES = (128_000, *[1_000_000] * 8)  # several tries, as a busy processor slows any one
_SLOW_RAW_PROBE = 0.04  # seconds; no further try would be fast enough
_NEAR = 0.005  # seconds of round trip; a link that is longer gets no raw probe

_SHARE = 0.75  # of the link, for video. The rest drains the queue behind a key frame.
_MIN_BITRATE = 16e3
_HEADER_BYTES = 90  # around each packet: IP, TCP, WebSocket and the message's own
_BASE_SECONDS = 20  # the least delay is forgotten after this, since clocks drift and routes change
_RECENT_SECONDS = 1.5

_QUEUEING = 0.1  # seconds of delay that mark a queue
_STANDING_SECONDS = 0.3  # a queue that lasts less may be a lost segment's doing
_VERY_LATE = 0.7  # seconds; no packet within the encoder's buffer takes this long
_HOLD_SECONDS = 1.0  # after a queue, before the rate rises
# Growth per second. It is slow near the rate at which the link was last full, as in GCC.
_SLOW_GROWTH = 1.15
_FAST_GROWTH = 3.5
_NEAR_CAPACITY = 1.2
_MIN_CHANGE = 0.05  # of the bit rate; less is not worth a message


class _WindowedMinimum:
    """Keeps the minimum by a monotonic queue."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._candidates: deque[tuple[float, float]] = deque()

    def add(self, now: float, value: float) -> float:
        while self._candidates and self._candidates[-1][1] >= value:
            self._candidates.pop()
        self._candidates.append((now, value))
        while self._candidates[0][0] < now - self._seconds:
            self._candidates.popleft()
        return self._candidates[0][1]


class UplinkControl:
    """One for each connection. `sent` is in seconds on the publisher's clock."""

    def __init__(self, now: float) -> None:
        self._base_delay = _WindowedMinimum(_BASE_SECONDS)
        self._bandwidth = BandwidthEstimator(now, handshake_rtt=0)
        self._frames = FrameRate()
        self._probes = [*_PROBES, *_RAW_PROBES]
        self._round_trip = math.inf
        self._probing = True
        self._bitrate = 0.0
        self._told = 0.0
        self._capacity = 0.0  # when the link was last full
        self._last_arrival = now
        self._queue_began: float | None = None
        self._queue_ended = -math.inf

    def _delay(self, now: float, sent: float) -> float:
        return now - sent - self._base_delay.add(now, now - sent)

    def _video_share(self, capacity: float) -> float:
        headers = 8 * _HEADER_BYTES * self._frames.fps
        return max(_SHARE * (capacity - headers), _MIN_BITRATE)

    def _estimate(self, raw: bool = False) -> Estimate:
        self._told = self._bitrate
        return Estimate(round(self._bitrate), raw=raw)

    def on_probe(self, now: float, sent: float, size: int) -> Estimate:
        """Asks for ever larger probes, until one is slow enough to measure. The first is empty."""
        if not self._probing:
            raise ValueError("a probe came that the server had not asked for")
        delay = self._delay(now, sent)
        self._round_trip = min(self._round_trip, now - self._last_arrival if size else math.inf)
        self._last_arrival = now
        capacity = 8 * size / max(delay, 1e-3)  # the clock counts milliseconds
        self._bitrate = self._video_share(capacity)
        raw = size >= _RAW_PROBES[-1] and capacity >= _RAW_BITRATE
        following = self._probes.pop(0) if self._probes else 0
        if following in _RAW_PROBES:
            goes_on = delay < _SLOW_RAW_PROBE and self._round_trip < _NEAR and not raw
        else:
            goes_on = following in _PROBES and delay < _SLOW_PROBE
        if goes_on:
            return Estimate(probe=following)
        self._probing = False
        return self._estimate(raw)

    def on_packet(self, now: float, sent: float, size: int) -> Estimate | None:
        """Returns a new estimate, if it has changed enough."""
        if self._probing:
            return None
        delay = self._delay(now, sent)
        self._frames.tick(now)
        self._bandwidth.add(now, now - delay, size + _HEADER_BYTES, 0)
        if delay > _QUEUEING:
            self._on_queue(now, delay)
        else:
            self._queue_began = None
            self._grow(now)
        self._last_arrival = now
        changed = abs(self._bitrate / self._told - 1) > _MIN_CHANGE
        return self._estimate() if changed else None

    def _on_queue(self, now: float, delay: float) -> None:
        """While packets follow each other without a gap, they arrive at the link's own rate."""
        link_was_idle = now - delay > self._last_arrival
        if self._queue_began is None or link_was_idle:
            self._queue_began = now
        seconds = now - self._queue_began
        if seconds >= _STANDING_SECONDS:
            self._capacity = 8 * self._bandwidth.bytes_since(self._queue_began) / seconds
            self._bitrate = min(self._bitrate, self._video_share(self._capacity))
            self._queue_began = self._queue_ended = now
        elif link_was_idle and delay > _VERY_LATE:
            self._bitrate = min(self._bitrate, self._measured_share())

    def _measured_share(self) -> float:
        return self._video_share(self._bandwidth.bits_per_second(_RECENT_SECONDS))

    def _grow(self, now: float) -> None:
        if now - self._queue_ended < _HOLD_SECONDS:
            return
        cautious = self._bitrate < self._video_share(_NEAR_CAPACITY * self._capacity)
        growth = _SLOW_GROWTH if cautious else _FAST_GROWTH
        grown = self._bitrate * growth ** min(now - self._last_arrival, 1)
        self._bitrate = max(self._bitrate, min(grown, self._measured_share()))
