"""A named stream on one server. Only its own methods change it, on the event loop."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

from sparsecast import Dictionary, Packet
from sparsecast.arrays import MAX_ARRAYS
from sparsecast_client.protocol import Input
from sparsecast_kernels.formats import NEWEST

from ..encoding.frame_queue import Arrival
from .gop_cache import GopCache
from .tracks import MessageTrack, Track, VideoTrack

_STALLED_SECONDS = 2.0  # a new stream also has no frame rate, but for less long
_OWN_DICTIONARIES = 4  # of a publisher
# With the server's for each format, and its newest without a scene.
_MAX_DICTIONARIES = NEWEST + 1 + _OWN_DICTIONARIES


@dataclass(frozen=True)
class StreamInfo:
    """What a live stream's source is like."""

    width: int = 0
    height: int = 0
    fps: float = 0.0
    ladder: tuple[float, ...] = ()
    """The most bits per second that each rendition takes, the largest first."""
    sources: tuple[str, ...] = ()
    """The streams that it is processed from, the nearest first. Their watch tokens guard it."""
    full_size: tuple[int, ...] = ()
    """Its width and height before a publisher on a thin link halved them."""
    has_audio: bool = False


@dataclass
class StreamStats:
    frames: int = 0
    dropped: int = 0
    coded_bytes: int = 0
    sent_bytes: int = 0
    skipped: int = 0
    stage_seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))


class Demand(NamedTuple):
    """What a viewer, a recorder or another node wants of a stream."""

    tracks: Collection[Track] = ()
    viewers: int = 0
    frames: bool = False
    """Whether it takes the source's frames as they are."""
    keeps_up: bool = False
    """Whether it takes every packet as it comes, and so needs no layers and no key frames."""


class NewPacket(NamedTuple):
    track: VideoTrack
    gop: GopCache
    """Its last entry is the packet."""


class NewMessage(NamedTuple):
    track: MessageTrack
    payload: bytes


class KeyRequest(NamedTuple):
    track: VideoTrack


class Change(Enum):
    FRAME = auto()
    INFO = auto()
    VERSION = auto()
    WANTED = auto()
    LAYERS = auto()


Event = NewPacket | NewMessage | KeyRequest | Input | Change
Observer = Callable[[Event], None]


class Stream:
    """Others read its properties, call its methods, and learn of changes through `subscribe`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._info: StreamInfo | None = None
        self._problem = ""
        self._newest_frame: Arrival | None = None
        self._last_arrival = 0.0
        self._frame_takers = 0
        self._listeners: set[object] = set()
        self._array_names: list[str] = []
        self._version = NEWEST
        self._gops: dict[VideoTrack, GopCache] = {}
        self._dictionaries: dict[str, Dictionary] = {}
        self._stats = StreamStats()
        self._demands: dict[object, Demand] = {}
        self._wanted = Counter[Track]()
        self._keeping_up = Counter[Track]()
        self._observers: dict[Observer, None] = {}  # an ordered set

    @property
    def info(self) -> StreamInfo | None:
        """Is None while offline."""
        return self._info

    @property
    def sources(self) -> tuple[str, ...]:
        return self._info.sources if self._info else ()

    @property
    def problem(self) -> str:
        """Why its source gives no frames, in words for viewers; usually empty."""
        return self._problem

    @property
    def listens(self) -> bool:
        """Whether a program reads the events that viewers send."""
        return bool(self._listeners)

    @property
    def array_names(self) -> list[str]:
        """Are those of the arrays that its packets have had, the latest last."""
        return self._array_names

    @property
    def newest_frame(self) -> Arrival | None:
        """Is None unless its source is live, and on this node."""
        return self._newest_frame

    @property
    def age(self) -> float:
        """Seconds since its source's newest frame, on whichever node; 0 while offline."""
        return time.monotonic() - self._last_arrival if self._info else 0.0

    @property
    def gops(self) -> Mapping[VideoTrack, GopCache]:
        return self._gops

    @property
    def version(self) -> int:
        """The newest format in which it can be had."""
        return self._version

    @property
    def main_track(self) -> VideoTrack:
        return VideoTrack(0, self._version)

    def renditions(self, version: int) -> dict[int, GopCache]:
        """Returns the GOPs of one format, by rendition."""
        gops = self._gops.items()
        return {track.rendition: gop for track, gop in gops if track.version == version}

    @property
    def dictionaries(self) -> Mapping[str, Dictionary]:
        return self._dictionaries

    @property
    def stats(self) -> StreamStats:
        return self._stats

    @property
    def wanted(self) -> set[Track]:
        """The tracks that anyone wants."""
        return set(self._wanted)

    @property
    def _plain_tracks(self) -> set[Track]:
        return {track for track in self._keeping_up if self._wanted[track] == 1}

    def needs_layers(self, track: VideoTrack) -> bool:
        """Returns False for a track whose only taker keeps up."""
        return track not in self._plain_tracks

    @property
    def is_wanted(self) -> bool:
        return bool(self._wanted or self._frame_takers)

    @property
    def viewers(self) -> int:
        return sum(demand.viewers for demand in self._demands.values())

    @property
    def bitrate(self) -> float:
        """Is the full-size rendition's, over its last few seconds; 0 while nothing is encoded."""
        newest_first = (VideoTrack(0, version) for version in range(self._version, 0, -1))
        gop = next(filter(None, map(self._gops.get, newest_first)), None)
        if not gop or (self._info and not self._info.fps and self.age > _STALLED_SECONDS):
            return 0.0
        return gop.bitrate

    def summary(self, remote_viewers: int = 0) -> dict[str, Any]:
        """Returns a live stream as the JSON API shows it."""
        assert self._info
        processed = {"sources": list(self.sources)} if self.sources else {}
        sounding = {"audio": True} if self._info.has_audio else {}
        return (
            processed
            | sounding
            | {
                "name": self.name,
                "width": self._info.width,
                "height": self._info.height,
                "fps": self._info.fps,
                "viewers": self.viewers + remote_viewers,
                "bitrate": round(self.bitrate),
            }
        )

    def subscribe(self, observer: Observer) -> None:
        self._observers[observer] = None

    def unsubscribe(self, observer: Observer) -> None:
        self._observers.pop(observer, None)

    def _notify(self, event: Event) -> None:
        for observer in list(self._observers):
            observer(event)

    def set_demand(self, who: object, demand: Demand | None) -> None:
        """Replaces what `who` wants. None withdraws it."""
        old = self._demands.get(who)
        if old == demand:
            return
        before = self.wanted, self.is_wanted
        plain_tracks = self._plain_tracks
        if old:
            self._keeping_up -= Counter(old.tracks if old.keeps_up else ())
            self._wanted -= Counter(old.tracks)
            self._frame_takers -= old.frames
            del self._demands[who]
        if demand:
            self._keeping_up += Counter(demand.tracks if demand.keeps_up else ())
            self._wanted += Counter(demand.tracks)
            self._frame_takers += demand.frames
            self._demands[who] = demand
        if (self.wanted, self.is_wanted) != before:
            self._notify(Change.WANTED)
        if self._plain_tracks != plain_tracks:
            self._notify(Change.LAYERS)

    def set_info(self, info: StreamInfo) -> None:
        if info != self._info:
            self._info = info
            self._notify(Change.INFO)

    def set_age(self, seconds: float) -> None:
        """Serves a relay, which sees no frames of a stream that nobody there watches."""
        self._last_arrival = time.monotonic() - seconds

    def set_problem(self, problem: str) -> None:
        if problem != self._problem:
            self._problem = problem
            self._notify(Change.INFO)

    def set_listening(self, who: object, is_listening: bool) -> None:
        before = self.listens
        (self._listeners.add if is_listening else self._listeners.discard)(who)
        if self.listens != before:
            self._notify(Change.INFO)

    def send_input(self, message: Input) -> None:
        """Sends it towards the source. Without one it is lost."""
        self._notify(message)

    def set_version(self, version: int) -> None:
        if version != self._version:
            self._version = version
            self._notify(Change.VERSION)

    def go_offline(self) -> None:
        self._gops.clear()
        self._newest_frame = None
        self._array_names = []
        if self._info:
            self._info = None
            self._notify(Change.INFO)

    def add_dictionary(self, dictionary: Dictionary) -> None:
        """Raises ValueError if the stream has too many."""
        new = dictionary.id not in self._dictionaries
        if new and len(self._dictionaries) >= _MAX_DICTIONARIES:
            raise ValueError(f"a stream has at most {_OWN_DICTIONARIES} dictionaries of its own")
        self._dictionaries[dictionary.id] = dictionary

    def drop_unused_dictionaries(self) -> None:
        used = {gop.sequence.dictionary_id for gop in self._gops.values()}
        self._dictionaries = {name: self._dictionaries[name] for name in used}

    def add_packet(self, track: VideoTrack, packet: Packet, arrived: float) -> None:
        """Raises ValueError for a packet that does not follow the last one."""
        if packet.key:
            self._gops[track] = GopCache(packet, arrived)
        elif track in self._gops:
            self._gops[track].append(packet, arrived)
        else:
            raise ValueError("the stream must start with a key frame")
        self._stats.coded_bytes += len(packet)
        if new := [name for name in packet.arrays if name not in self._array_names]:
            self._array_names = [*self._array_names, *new][-MAX_ARRAYS:]
            self._notify(Change.INFO)
        self._notify(NewPacket(track, self._gops[track]))

    def add_message(self, track: MessageTrack, payload: bytes) -> None:
        self._notify(NewMessage(track, payload))

    def request_key(self, track: VideoTrack) -> None:
        """Asks whoever encodes the track for a key frame."""
        self._notify(KeyRequest(track))

    def drop_track(self, track: VideoTrack) -> None:
        self._gops.pop(track, None)

    def add_frame(self, arrival: Arrival) -> None:
        self._stats.frames += 1
        self._newest_frame = arrival
        self._last_arrival = arrival.time
        self._notify(Change.FRAME)

    def count_encoding(self, dropped: int, stage_seconds: Mapping[str, float]) -> None:
        self._stats.dropped += dropped
        for stage, seconds in stage_seconds.items():
            self._stats.stage_seconds[stage] += seconds

    def count_delivery(self, size: int, skipped: int) -> None:
        self._stats.sent_bytes += size
        self._stats.skipped += skipped
