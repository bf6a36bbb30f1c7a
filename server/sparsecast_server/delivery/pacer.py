"""Decides what one viewer is sent next.

A viewer whose window is open gets every packet. One that has fallen behind gets only what the
newest frame depends on, which sheds the upper temporal layers by itself. If that is still too
much it moves to a smaller rendition, and back when large packets show room on its link.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ..streams.gop_cache import Cursor, Entry, GopCache
from .bandwidth import BandwidthEstimator
from .congestion_window import CongestionWindow
from .rendition_choice import BEHIND, RenditionChooser

_FRESH = 0.15  # seconds, a cycle of layers at 30 fps; an older frame is skipped where it can be
_OLDEST_SHOWN = 1.0  # seconds; no older frame is painted, unless it is the newest
_JOINING_RTTS = 5  # for the window to grow until it holds a GOP's base layer
_ACK_INTERVAL = 0.15  # seconds, for a viewer that keeps up while acknowledgements are spared


class Delivery(NamedTuple):
    entry: Entry
    show: bool
    ack: bool
    skipped: int
    """The frames that were passed over to reach it."""


class Pacer:
    def __init__(self, now: float, handshake_rtt: float) -> None:
        self.delay = 0.0
        """Seconds from a recent frame's arrival at the server to its decoding by the viewer."""
        self._bandwidth = BandwidthEstimator(now, handshake_rtt)
        self._window = CongestionWindow(now, self._bandwidth)
        self._chooser = RenditionChooser(now, self._bandwidth)
        self._cursor = Cursor()
        self._gop: GopCache | None = None  # the one that the cursor is in
        self._joined = now
        self._showing = False  # whether a frame has been shown since joining

    @property
    def rendition(self) -> int:
        return self._chooser.rendition

    def is_open(self, now: float) -> bool:
        return self._window.is_open(now)

    def rejoin(self, now: float) -> None:
        """Forgets lateness that is not the link's doing, as after a pause."""
        self._joined = now
        self._showing = False

    def limit_to(self, largest: int, now: float) -> None:
        """Keeps the viewer to this rendition and smaller ones."""
        if self._chooser.limit_to(largest):
            self._start_afresh(now)

    def _start_afresh(self, now: float) -> None:
        self._cursor = Cursor()
        self._gop = None
        self.rejoin(now)

    def hold_for_ack(self, now: float) -> None:
        """Counts a message that has to be acknowledged before any packet follows."""
        self._window.send_barrier(now)

    def acknowledge(self, count: int, now: float) -> list[float]:
        """Returns the delays of the frames now shown. Raises ValueError for a wrong count."""
        delays = []
        for message in self._window.acknowledge(count):
            if not message.size:
                self.rejoin(now)
                continue
            self._bandwidth.add(now, message.sent, message.size, message.covered_bytes)
            if message.arrived is not None:
                self.delay = now - message.arrived - self._bandwidth.rtt / 2
                delays.append(self.delay)
        return delays

    def take(
        self,
        now: float,
        gops: Mapping[int, GopCache],
        ladder: Sequence[float],
        spare_acks: bool = False,
    ) -> Delivery | None:
        """What to send now, counted as sent; or None.

        `ladder` gives each rendition's bit rate. This may change `rendition`.
        """
        if not self._window.is_open(now):
            return None
        current = gops.get(self.rendition)
        if not current:
            self._adapt(now, now, ladder)
            self.rejoin(now)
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
        if self._adapt(now, waiting_since, ladder):
            return self.take(now, gops, ladder, spare_acks)
        newest = gop.entries[index] is current.entries[-1]
        return self._send(now, gop, index, newest, spare_acks)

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
        """Whether the rendition has changed."""
        # Joining takes a few round trips on any link, but only a thin one is busy for long.
        round_trips = 1 if self._showing else _JOINING_RTTS
        late = now - max(waiting_since, self._joined) > BEHIND + round_trips * self._bandwidth.rtt
        choked = not self._showing and self._bandwidth.busy_since(self._joined) > _OLDEST_SHOWN
        if not self._chooser.update(now, late or choked, ladder):
            return False
        self._start_afresh(now)
        return True

    def _send(
        self, now: float, gop: GopCache, index: int, newest: bool, spare_acks: bool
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
            self._showing = True
            self.delay = 0.0

        keeping_up = newest and not passed and not entry.packet.key and self.delay < BEHIND / 2
        if spare_acks and keeping_up and now - self._window.last_request < _ACK_INTERVAL:
            self._window.send_without_request(len(entry.packet))
            return Delivery(entry, show, False, skipped)
        arrived = max(entry.arrived, self._joined) if show else None
        self._window.send(now, len(entry.packet), arrived)
        return Delivery(entry, show, True, skipped)

    def _shows_late_frame(self, now: float, entry: Entry) -> bool:
        """A newcomer sees no fast replay, unless its link is too thin ever to reach the newest."""
        if now - entry.arrived >= _OLDEST_SHOWN:
            return False
        return self._showing or self._bandwidth.busy_since(self._joined) > BEHIND
