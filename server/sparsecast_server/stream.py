"""A named stream on one server: its packets, and who wants them. Used from the event loop only."""

import asyncio
from collections import defaultdict
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from sparsecast import Dictionary, Packet

from .history import History


@dataclass(frozen=True)
class Facts:
    """What a live stream's source is like."""

    width: int = 0
    height: int = 0
    fps: float = 0.0
    ladder: tuple[float, ...] = ()
    """The most bits per second that each rendition takes, the largest first."""


@dataclass
class Tally:
    frames: int = 0
    dropped: int = 0
    coded_bytes: int = 0
    sent_bytes: int = 0
    skipped: int = 0
    stage_seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))


class Stream:
    def __init__(self, name: str) -> None:
        self.name = name
        self.facts: Facts | None = None
        """None while offline."""
        self.histories: dict[int, History] = {}
        self.dictionaries: dict[str, Dictionary] = {}
        self.tally = Tally()
        self.viewers: set[asyncio.Event] = set()
        """Each viewer's event, set whenever there may be something to send it."""
        self.listeners: list[Callable[[int, Packet, float], None]] = []
        """Called with each packet's rendition, the packet, and when its frame arrived."""
        self.on_change: list[Callable[[], None]] = []
        """Called when `facts` or `wanted` has changed."""
        self.snapshot: Callable[[], Awaitable[bytes | None]] | None = None
        self._wishes: dict[object, int] = {}

    @property
    def wanted(self) -> set[int]:
        return set(self._wishes.values())

    @property
    def bitrate(self) -> float:
        """Of the full-size rendition, since its last key frame; 0 while it is not encoded."""
        history = self.histories.get(0)
        seconds = history.entries[-1].arrived - history.entries[0].arrived if history else 0
        return 8 * history.size / max(seconds, 1) if history else 0.0

    def want(self, who: object, rendition: int | None) -> None:
        if self._wishes.get(who) == rendition:
            return
        before = self.wanted
        if rendition is None:
            del self._wishes[who]
        else:
            self._wishes[who] = rendition
        if self.wanted != before:
            self._changed()

    def describe(self, facts: Facts | None) -> None:
        if facts != self.facts:
            self.facts = facts
            self._changed()
            self._wake()

    def deliver(self, rendition: int, packet: Packet, arrived: float) -> None:
        """Raises ValueError for a packet that does not follow the last one."""
        if packet.key:
            self.histories[rendition] = History(packet, arrived)
        elif history := self.histories.get(rendition):
            history.append(packet, arrived)
        else:
            raise ValueError("the stream must start with a key frame")
        self.tally.coded_bytes += len(packet)
        self._wake()
        for listener in self.listeners:
            listener(rendition, packet, arrived)

    def _changed(self) -> None:
        for callback in list(self.on_change):
            callback()

    def _wake(self) -> None:
        for viewer in self.viewers:
            viewer.set()
