"""Decides what one viewer is sent next. It knows no socket and no clock.

A viewer whose window is open gets every packet. One that has fallen behind gets only what the
newest picture depends on, which sheds the upper temporal layers by itself. If that is still
too much it moves to a smaller rendition, and back when large packets show room on its link.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from itertools import islice
from typing import NamedTuple

from .history import Cursor, Entry, History

QUEUEING = 0.15  # seconds beyond the round trip that a packet may wait unacknowledged
FRESH = 0.15  # a frame older than this is skipped where it can be
BEHIND = 0.7  # a viewer this late needs a smaller rendition
SHOWN = 1.0  # no older frame is painted, unless it is the newest
_FARTHEST = 0.5  # seconds of a round trip that are put down to distance, at most
_SMALLEST_WINDOW = 16_000
_ACK_INTERVAL = 0.15  # for a viewer that is keeping up, when acknowledgements are spared
_EVIDENCE = 5.0
_FIRST_HOLD, _LONGEST_HOLD = 3.0, 60.0


class Flight(NamedTuple):
    sent: float
    size: int
    arrived: float | None
    """When its frame reached the server; None for one that is not shown."""
    covers: int = 1
    """The messages that its acknowledgement stands for, itself the last."""
    carried: int = 0
    """The bytes of the others among them."""


class Sending(NamedTuple):
    entry: Entry
    show: bool
    ack: bool


class Delivery(NamedTuple):
    acknowledged: float
    size: int
    seconds: float
    carried: int


class Pacer:
    def __init__(self, now: float, handshake: float) -> None:
        """`handshake` is the round trip that the viewer's hello took.

        On a thin link the first packets are too large to show one. It is trusted only until
        smaller ones have had time to, because a gateway that ends the WebSocket shortens it.
        """
        self.rendition, self.delay, self.skipped = 0, 0.0, 0
        self._cursor = Cursor()
        self._history: History | None = None
        self._flights: deque[Flight] = deque()
        self._deliveries: deque[Delivery] = deque()
        self._acknowledged, self._last_ack = 0, now
        self._round_trip, self._quickest = min(handshake, _FARTHEST), _FARTHEST
        self._handshake_lapses = now + 2 * _EVIDENCE
        self._barrier = self._showing = False
        self._joined = self._troubled = self._asked = now
        self._unasked: list[int] = []  # the sizes of packets that the next flight will cover
        self._hold, self._climbed = _FIRST_HOLD, -_LONGEST_HOLD

    def rejoin(self, now: float) -> None:
        """Forgets lateness that is not the link's doing, as after a pause."""
        self._joined, self._showing = now, False

    def hold_for_ack(self, now: float) -> None:
        """Counts a message that has to be acknowledged before any packet follows."""
        self._launch(Flight(now, 0, None))
        self._barrier = True

    def _launch(self, flight: Flight) -> None:
        covers, carried = 1 + len(self._unasked), sum(self._unasked)
        self._flights.append(flight._replace(covers=covers, carried=carried))
        self._asked, self._unasked = flight.sent, []

    def acknowledge(self, count: int, now: float) -> list[float]:
        """Returns the delays of the frames now shown. Raises ValueError for a wrong count."""
        waiting = sum(flight.covers for flight in self._flights) + len(self._unasked)
        if not 0 <= count - self._acknowledged <= waiting:
            raise ValueError(f"an acknowledgement of {count} messages does not match what was sent")
        delays = []
        while self._flights and self._acknowledged + self._flights[0].covers <= count:
            flight = self._flights.popleft()
            self._acknowledged += flight.covers
            if not flight.size:
                self._barrier = False
                self.rejoin(now)
                continue
            self._quickest = min(self._quickest, now - flight.sent)
            if now > self._handshake_lapses or self._quickest < self._round_trip:
                self._round_trip = self._quickest
            # Its time on the wire: not the round trip, nor its wait behind earlier packets.
            start = max(flight.sent + self._round_trip, self._last_ack)
            self._deliveries.append(Delivery(now, flight.size, now - start, flight.carried))
            self._last_ack = now
            if flight.arrived is not None:
                self.delay = now - flight.arrived - self._round_trip / 2
                delays.append(self.delay)
        while self._deliveries and self._deliveries[0].acknowledged < now - _EVIDENCE:
            self._deliveries.popleft()
        return delays

    def is_open(self, now: float) -> bool:
        if not self._flights:
            return True
        if self._barrier or now - self._flights[0].sent > self._round_trip + QUEUEING:
            return False
        later = islice(self._flights, 1, None)
        behind_first = sum(flight.size + flight.carried for flight in later) + sum(self._unasked)
        if behind_first < _SMALLEST_WINDOW:
            return True
        delivered = sum(d.size + d.carried for d in self._deliveries if d.acknowledged > now - 1)
        return behind_first < delivered * (0.3 + 1.5 * self._round_trip)

    def _capacity(self, seconds: float = _EVIDENCE) -> float:
        """Bits per second, from the largest packets in the last seconds of acknowledgements."""
        recent = (d for d in self._deliveries if d.acknowledged > self._last_ack - seconds)
        largest = sorted(recent, key=lambda delivery: -delivery.size)[:4]
        return 8 * sum(d.size for d in largest) / (sum(d.seconds for d in largest) + 0.002)

    def _busy(self) -> float:
        """Seconds that the link has spent on packets since joining. Distance adds nothing."""
        return sum(d.seconds for d in self._deliveries if d.acknowledged > self._joined)

    def _switch(self, rendition: int, now: float) -> None:
        self.rendition, self._cursor, self._history = rendition, Cursor(), None
        self._troubled = now
        self.rejoin(now)

    def _steer(self, now: float, waiting_since: float, ladder: Sequence[float]) -> None:
        lower = range(self.rendition + 1, len(ladder))
        # Joining takes a few round trips on any link, but only a thin one is busy for long.
        grace = BEHIND + self._round_trip * (1 if self._showing else 5)
        choked = not self._showing and self._busy() > SHOWN
        if lower and (choked or now - max(waiting_since, self._joined) > grace):
            if now - self._climbed < 2 * _EVIDENCE:
                self._hold = min(2 * self._hold, _LONGEST_HOLD)
            fitting = (n for n in lower if ladder[n] * 0.7 < self._capacity(BEHIND / 2))
            self._switch(next(fitting, lower[-1]), now)
        elif self.rendition >= max(len(ladder), 1):
            self._switch(max(len(ladder) - 1, 0), now)
        elif (
            self.rendition
            and now - self._troubled > self._hold
            and self._capacity() > 1.3 * ladder[self.rendition - 1]
        ):
            self._switch(self.rendition - 1, now)
            self._climbed = now

    def _next(self, now: float, history: History) -> tuple[History, int] | None:
        for known in (self._history, history):  # the old history's last frames come first
            if self._showing and known and known.follows(self._cursor):
                arrived = known.entries[self._cursor.position + 1].arrived
                if now - arrived < FRESH + self._round_trip:
                    return known, self._cursor.position + 1
        path = history.path(self._cursor)
        return (history, path[0]) if path else None

    def take(
        self,
        now: float,
        histories: Mapping[int, History],
        ladder: Sequence[float],
        spare_acks: bool = False,
    ) -> Sending | None:
        """What to send now, counted as sent; or None.

        `ladder` gives each rendition's bit rate. This may change `rendition`.
        """
        if not self.is_open(now):
            return None
        if not (history := histories.get(self.rendition)):
            self._steer(now, now, ladder)
            self.rejoin(now)
            return None
        if not (found := self._next(now, history)):
            return None
        (source, index), before = found, self.rendition
        entry, oldest = (
            source.entries[index],
            next((f.arrived for f in self._flights if f.arrived), now),
        )
        self._steer(now, min(entry.arrived, oldest, now - self.delay * self._showing), ladder)
        if self.rendition != before:
            return self.take(now, histories, ladder, spare_acks)

        passed = (
            index - self._cursor.position - 1 if source.serial == self._cursor.serial else index
        )
        if passed and self._showing:
            self.skipped, self._troubled = self.skipped + passed, now
        newest = entry is history.entries[-1]
        show = newest or ((self._showing or self._busy() > BEHIND) and now - entry.arrived < SHOWN)
        if show and not self._showing:
            self._showing, self.delay = True, 0.0
        self._cursor, self._history = Cursor(source.serial, index), source
        calm = newest and not passed and not entry.packet.key and self.delay < BEHIND / 2
        if spare_acks and calm and now - self._asked < _ACK_INTERVAL:
            self._unasked.append(len(entry.packet))
            return Sending(entry, show, ack=False)
        self._launch(
            Flight(now, len(entry.packet), max(entry.arrived, self._joined) if show else None)
        )
        return Sending(entry, show, ack=True)
