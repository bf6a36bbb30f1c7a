"""Decides which packet one viewer is sent next. docs/delivery.md explains how."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from sparsecast import Packet

from ..streams.gop_cache import Cursor, Entry, GopCache
from .bandwidth import BandwidthEstimator
from .congestion_window import CongestionWindow
from .packet_pair import DISTANT, PROBES, PacketPair
from .rendition_choice import BEHIND, RenditionChooser, needed_bitrates
from .states import TRANSITIONS, Event, State

_FRESH = 0.15  # seconds, a cycle of layers at 30 fps; an older frame is skipped where it can be
_OLDEST_SHOWN = 1.0  # seconds; no older frame is painted, unless it is the newest
_JOINING_RTTS = 5  # for the window to grow until it holds a GOP's base layer

_UNPROBED_BITRATE = 250e3  # the first frame of such a stream is quick on nearly any link
_THINNEST_LINK = 64e3  # assumed until the probes are back

KEY_TIMEOUT = 0.6
"""Seconds that a viewer waits for a key frame that it has asked for."""
_TIMER_SLACK = 0.01  # a timer may fire a little early
_MAX_CATCH_UP = 0.2  # seconds on the wire after the key frame; beyond it a new one is quicker
_STRUGGLE_MEMORY = 8.0  # seconds for which a viewer that fell behind keeps its layers


class Delivery(NamedTuple):
    entry: Entry
    show: bool
    ack: bool
    skipped: int
    """The frames that were passed over to reach it."""


class InStep(NamedTuple):
    last_sent: Packet
    until: float


class Pacer:
    """It does no I/O and reads no clock.

    Attributes:
        delay: Seconds from a recent frame's arrival at the server to its decoding by the viewer.
        arrays: The names of those that go with each frame that is shown.
        yields_to_sound: Whether sound shares the link, and would wait behind any queue.
    """

    def __init__(
        self, now: float, handshake_rtt: float, can_probe: bool = False, preview: bool = True
    ) -> None:
        self.state = State.JOINING
        self.delay = 0.0
        self.arrays = frozenset[str]()
        self.yields_to_sound = False
        self._has_large_arrays = False  # one frame's may fill a thin link for seconds
        self._preview = preview
        self._bandwidth = BandwidthEstimator(now, handshake_rtt)
        self._window = CongestionWindow(now, self._bandwidth)
        self._chooser = RenditionChooser(now, self._bandwidth)
        self._pair = PacketPair(self._bandwidth, can_probe)
        self._cursor = Cursor()
        self._gop: GopCache | None = None  # the one that the cursor is in
        self._joined = now
        self._deadline = now  # for a key frame that it awaits, or for its next acknowledgement
        self._needs_key = False
        self._struggled = -math.inf

    def _on(self, event: Event) -> None:
        self.state = TRANSITIONS[event].get(self.state, self.state)

    @property
    def _showing(self) -> bool:
        return self.state is State.KEEPING_UP or self.state is State.SHOWING

    @property
    def rendition(self) -> int:
        return self._chooser.rendition

    @property
    def wants_video(self) -> bool:
        """Is false while paused, and while the choice of `rendition` waits for the probes."""
        previews = self._preview and self._bandwidth.rtt >= DISTANT
        return self.state is not State.PAUSED and (previews or not self._pair.is_in_flight)

    def is_open(self, now: float) -> bool:
        return not self._pair.is_in_flight and self._window.is_open(now)

    def needs_layers(self, now: float, gop: GopCache | None) -> bool:
        """Returns whether it has lately had frames to skip, or a long way to the newest picture."""
        if gop and self._is_behind(now, gop):
            self._struggled = now
        return self._chooser.is_held_down or now - self._struggled < _STRUGGLE_MEMORY

    def _is_behind(self, now: float, gop: GopCache) -> bool:
        if not self._showing:
            return gop.is_long_and_plain
        following = self._cursor.position + 1 if gop is self._gop else 0
        waited = now - gop.entries[following].arrived if following < len(gop.entries) else 0
        return max(waited, self.delay) > BEHIND / 2 + self._bandwidth.rtt

    def start_probing(self, now: float, ladder: Sequence[float]) -> bool:
        """Returns whether to send the PROBES now. They are counted as sent."""
        has_choice = len(ladder) > self.rendition + 1
        if not (self._pair.is_due and has_choice and self._window.is_open(now)):
            return False
        if ladder[self.rendition] <= _UNPROBED_BITRATE:
            self._pair.cancel()
            return False
        self._pair.send(ladder)
        for size in PROBES:
            self._window.send_probe(now, size)
        if self.wants_video:
            self._chooser.start_at(0, ladder, now)
        return True

    def _on_probe_ack(self, now: float, size: int) -> None:
        bandwidth = self._pair.acknowledge(now, size)
        if bandwidth is None:
            return
        if self._chooser.start_at(bandwidth, self._pair.ladder, now) or not self._showing:
            self._start_afresh(now)

    def take_key_request(self) -> bool:
        """Returns whether `take` has begun to wait for a key frame of `rendition`."""
        needed = self._needs_key
        self._needs_key = False
        return needed

    def set_paused(self, paused: bool, now: float) -> None:
        self._on(Event.PAUSE if paused else Event.RESUME)
        self._joined = now

    def _rejoin(self, now: float) -> None:
        """Forgets lateness that is not the link's doing."""
        self._on(Event.REJOIN)
        self._joined = now

    def limit_to(self, largest: int, now: float) -> None:
        """Keeps the viewer to this rendition and smaller ones."""
        if self._chooser.limit_to(largest):
            self._start_afresh(now)

    def set_arrays(self, names: frozenset[str], now: float) -> None:
        """The newest frame is sent again if the viewer now wants more of it."""
        if names - self.arrays:
            self._start_afresh(now)
        self.arrays = names

    def _array_bytes(self, entry: Entry) -> int:
        return sum(map(len, entry.packet.arrays_among(self.arrays).values())) if self.arrays else 0

    def _start_afresh(self, now: float) -> None:
        self._cursor = Cursor()
        self._gop = None
        self._rejoin(now)

    def hold_for_ack(self, now: float) -> None:
        """Counts a message that has to be acknowledged before any packet follows."""
        self._window.send_barrier(now)
        self._on(Event.SEND_BARRIER)

    def acknowledge(self, count: int, now: float) -> list[float]:
        """Returns the delays of the frames now shown. Raises ValueError for a wrong count."""
        delays = []
        for message in self._window.acknowledge(count):
            if message.is_probe:
                self._on_probe_ack(now, message.size)
                continue
            if not message.size:
                self._rejoin(now)
                continue
            self._bandwidth.add(now, message.sent, message.size, message.covered_bytes)
            if message.arrived is not None:
                self.delay = now - message.arrived - self._bandwidth.rtt / 2
                delays.append(self.delay)
        return delays

    def in_step(self, now: float) -> InStep | None:
        """Says until when the viewer may be sent each new packet without a call of `take`."""
        if self.state is not State.KEEPING_UP or now >= self._deadline or not self._gop:
            return None
        return InStep(self._gop.entries[self._cursor.position].packet, self._deadline)

    def count_unacknowledged(self, last_sent: int) -> None:
        """Counts the packets that were sent while the viewer was `in_step`, up to this index."""
        assert self._gop
        for entry in self._gop.entries[self._cursor.position + 1 : last_sent + 1]:
            self._window.send_without_request(len(entry.packet.data))
        self._cursor = Cursor(self._gop.serial, last_sent)

    def take(
        self,
        now: float,
        gops: Mapping[int, GopCache],
        ladder: Sequence[float],
        ack_interval: float = 0,
    ) -> Delivery | None:
        """Returns what to send now, counted as sent; or None.

        `ladder` gives each rendition's bit rate. This may change `rendition`.
        A viewer that keeps up is asked for an acknowledgement only every `ack_interval` seconds.
        """
        if not (self.wants_video and self._window.is_open(now)):
            return None
        current = gops.get(self.rendition)
        if not current:
            self._adapt(now, now, ladder)
            self._rejoin(now)
            return None
        if self._awaits_key(now, current):
            return None
        found = self._next(now, current)
        if not found:
            return None
        gop, index = found
        waiting_since = min(
            gop.entries[index].arrived,
            self._window.oldest_arrival or now,
            now - self.delay if self._showing else now,
        )
        if self._chooser.is_held_down:
            ladder = needed_bitrates(ladder, gops, self.rendition)
        if self._adapt(now, waiting_since, ladder):
            return self.take(now, gops, ladder, ack_interval)
        newest = gop.entries[index] is current.entries[-1]
        return self._send(now, gop, index, newest, ack_interval)

    def _is_slow_to_catch_up(self, gop: GopCache) -> bool:
        """A viewer that has moved down may take too long over the GOP so far."""
        if not self._chooser.is_held_down:
            return False
        bits = 8 * sum(len(gop.entries[index].packet) for index in gop.path(Cursor())[1:])
        bandwidth = self._bandwidth.bits_per_second(BEHIND / 2) or _THINNEST_LINK
        return bits >= _MAX_CATCH_UP * bandwidth

    def _awaits_key(self, now: float, gop: GopCache) -> bool:
        if self._gop or not (gop.is_long_and_plain or self._is_slow_to_catch_up(gop)):
            return False
        if self.state is State.JOINING:
            self._on(Event.ASK_FOR_KEY)
            self._deadline = now + KEY_TIMEOUT - _TIMER_SLACK
            self._needs_key = True
        self._joined = now
        return now < self._deadline

    def _next(self, now: float, current: GopCache) -> tuple[GopCache, int] | None:
        following = self._cursor.position + 1
        for gop in (self._gop, current):  # the old GOP's last frames come first
            if not (self._showing and gop and gop.follows(self._cursor)):
                continue
            if now - gop.entries[following].arrived < _FRESH + self._bandwidth.rtt:
                return gop, following
        path = current.path(self._cursor)
        return (current, path[0]) if path else None

    def _adapt(self, now: float, waiting_since: float, ladder: Sequence[float]) -> bool:
        """Returns whether the rendition has changed."""
        # Joining takes a few round trips on any link, but only a thin one is busy for long.
        round_trips = 1 if self._showing else _JOINING_RTTS
        late = now - max(waiting_since, self._joined) > BEHIND + round_trips * self._bandwidth.rtt
        choked = not self._showing and self._bandwidth.busy_since(self._joined) > _OLDEST_SHOWN
        if self._pair.is_in_flight or not self._chooser.update(now, late or choked, ladder):
            return False
        self._start_afresh(now)
        return True

    def _send(
        self, now: float, gop: GopCache, index: int, newest: bool, ack_interval: float
    ) -> Delivery:
        entry = gop.entries[index]
        same_gop = gop.serial == self._cursor.serial
        passed = index - self._cursor.position - 1 if same_gop else index
        skipped = passed if self._showing else 0
        if skipped:
            self._chooser.note_trouble(now)
        self._cursor = Cursor(gop.serial, index)
        self._gop = gop

        show = newest or self._shows_late_frame(now, entry)
        if show and not self._showing:
            self.delay = 0.0
        array_bytes = self._array_bytes(entry) if show else 0
        size = len(entry.packet) + array_bytes
        if show:
            self._has_large_arrays = array_bytes > len(entry.packet)
        self._window.is_strict = self._has_large_arrays or self.yields_to_sound

        # A key frame's acknowledgement shows whether there is room for a larger rendition.
        measures = entry.packet.key and self._chooser.is_held_down
        keeping_up = newest and not passed and not measures and self.delay < BEHIND / 2
        ack = not keeping_up or now - self._window.last_request >= ack_interval
        if ack:
            arrived = max(entry.arrived, self._joined) if show else None
            self._window.send(now, size, arrived)
        else:
            self._window.send_without_request(size)
        self._deadline = self._window.last_request + ack_interval
        if keeping_up:
            self._on(Event.SEND_IN_STEP)
        else:
            self._on(Event.SEND_SHOWN if show else Event.SEND_HIDDEN)
        return Delivery(entry, show, ack, skipped)

    def _shows_late_frame(self, now: float, entry: Entry) -> bool:
        """A newcomer sees no fast replay, unless its link is too thin ever to reach the newest."""
        has_arrays = self.arrays and self._gop and self._array_bytes(self._gop.entries[-1])
        if now - entry.arrived >= (_FRESH + self._bandwidth.rtt if has_arrays else _OLDEST_SHOWN):
            return False
        return self._showing or self._bandwidth.busy_since(self._joined) > BEHIND
